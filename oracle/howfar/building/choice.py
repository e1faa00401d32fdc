"""Which method the options ask for, and whether it can honour them."""

from __future__ import annotations

from dataclasses import replace

from howfar.graph.graph import Graph, one_way_words
from howfar.index import AUTO, LIVE, METHODS, method_named
from howfar_model.errors import InvalidInputError
from howfar_model.options import BuildOptions, flag

_TUNING = ("k", "epsilon", "coarse_factor", "compact")
LABELS = ("exact", "separators")
"""The methods whose labels are exact, and full or compact."""


def check_options(options: BuildOptions) -> BuildOptions:
    """The options with their method named. An option that the method would ignore is refused."""
    name = options.method
    if options.live:
        name = _check_live(options)
    elif name is None and options.epsilon is not None:
        name = "wulff-nilsen"
    elif name is None:
        name = "thorup-zwick" if options.k is not None else "exact" if options.compact else AUTO
    used = ("compact",) * options.live if name == AUTO else method_named(name).options
    for option in _TUNING:
        if getattr(options, option) and option not in used:
            takers = " or ".join(each for each in METHODS if option in method_named(each).options)
            raise InvalidInputError(
                f"the {name} method would ignore {flag(option)}. Leave it out, or use --method {takers}."
            )
    options = replace(options, method=name)
    if name != AUTO:
        stretch = method_named(name).stretch(options)
        if options.max_stretch is not None and stretch > options.max_stretch:
            raise InvalidInputError(
                f"{name} with these options guarantees a stretch of {stretch:g}, more than --max-stretch "
                f"{options.max_stretch:g}. Lower --k, "
                f"or leave the choice to {flags_for_method(AUTO, options)}."
            )
    return options


def _check_live(options: BuildOptions) -> str:
    """`auto` stands for the choice that waits for the graph."""
    name = AUTO if options.method is None else options.method
    if name != AUTO:
        method_named(name)
    approximate = [flag(option) for option in _TUNING if option != "compact" and getattr(options, option)]
    if approximate or name not in (AUTO, *LIVE):
        raise InvalidInputError(
            f"--live and {approximate[0] if approximate else f'--method {name}'} contradict each other: "
            f"only {' and '.join(LIVE)}, which are exact, take updates quickly. Give one of the two."
        )
    return name


def accepts(options: BuildOptions, graph: Graph) -> bool:
    try:
        check_graph(check_options(options), graph)
    except InvalidInputError:
        return False
    return True


def flags_for(wanted: BuildOptions, given: BuildOptions) -> str:
    """How to change the one command into the other."""
    added, dropped = [], []
    for name in ("method", *_TUNING):
        if (value := getattr(wanted, name)) == getattr(given, name):
            continue
        if value:
            added.append(flag(name) if value is True else f"{flag(name)} {value}")
        else:
            dropped.append(flag(name))
    return " ".join(added) + f" without {' and '.join(dropped)}" * bool(dropped)


def flags_for_method(name: str, given: BuildOptions) -> str:
    """To change the method, and leave out what that one would refuse."""
    return flags_for(BuildOptions(method=name, compact=given.compact and name == "exact"), given)


def check_graph(options: BuildOptions, graph: Graph) -> None:
    assert options.method is not None
    name, exact = options.method, flags_for_method("exact", options)
    if graph.secondary and not method_named(name).secondary_measure:
        raise InvalidInputError(
            f"{name} cannot keep a second measure, as --also and maps need: its routes are not the shortest. "
            f"Use {exact}, and --compact if it has to be small."
        )
    if graph.zones and not method_named(name).directed:
        raise InvalidInputError(f"{name} cannot keep routes out of the network's zones. Use {exact}.")
    if graph.directed and not method_named(name).directed:
        arcs = one_way_words(graph.one_way_arcs, graph.uneven_arcs)
        raise InvalidInputError(
            f"the graph is directed, with {arcs}, and {name} holds for "
            f"undirected graphs only. Use {exact}, or make every arc two-way with --undirected."
        )

"""Read a graph again as its oracle's build did, and notice when it is another."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import cast

from howfar.building.inputs import FROM_A_FILE, is_map, read_input
from howfar.evaluation.truth import Truth
from howfar.graph.graph import Graph
from howfar.reading.source import File, open_source
from howfar_model.errors import InvalidInputError
from howfar_model.nodes import NAMED_WORDS
from howfar_model.objects import is_file
from howfar_model.options import ReadOptions
from howfar_model.results import Info, Reading

_CURE = "Give the graph that the oracle was built from, with the same reading options."
_WEIGHED_BY = re.compile(r"weight ('.*?'|column \d+)|the profile .*")


def read_as_built(source: object, info: Info, options: ReadOptions) -> Graph:
    """What `options` leave open is taken from what the oracle tells of its build."""
    if isinstance(source, Graph):
        return source
    if not is_file(source):
        return read_input(source, _completed(options, info, given_a_map=False))
    with open_source(cast(File, source)) as opened:
        return read_input(opened, _completed(options, info, given_a_map=is_map(opened, options.format)))


def _completed(options: ReadOptions, info: Info, *, given_a_map: bool) -> ReadOptions:
    if given_a_map != (info.profile is not None):
        raise other_graph("only one of the two is a map")
    if not given_a_map:
        return replace(
            options,
            directed=_direction(info) if options.directed is None else options.directed,
            unweighted=options.unweighted or (options.weight is None and info.reading.weights == "none"),
            ids=options.ids or ("name" if NAMED_WORDS in info.reading.columns else info.id_type),
        )
    if options.profile is None and info.reading.columns.endswith(FROM_A_FILE):
        raise InvalidInputError(
            f"the oracle was built with {info.reading.columns}. Give that file as --profile."
        )
    return replace(
        options,
        profile=options.profile or info.profile,
        weight=options.weight or info.measures[0],
        vehicle=options.vehicle or info.vehicle,
        avoid=options.avoid or info.avoid,
    )


def _direction(info: Info) -> bool | None:
    """Zones make any graph directed, and --directed would override a column that sets each row's way."""
    if info.reading.direction.startswith("undirected") or not info.directed:
        return False
    return None if "column" in info.reading.direction else True


def other_graph(cause: str) -> InvalidInputError:
    """The error for a graph that the oracle was not built from."""
    return InvalidInputError(f"this is not the oracle's graph: {cause}. {_CURE}")


def require_same_shape(truth: Truth, info: Info) -> None:
    def shape(of: Truth | Info) -> str:
        vertices = "vertex" if of.vertices == 1 else "vertices"
        edges = ("arc" if of.directed else "edge") + "s" * (of.edges != 1)
        return f"{of.vertices:,} {vertices} and {of.edges:,} {edges}"

    if shape(truth) != shape(info):
        raise other_graph(f"it has {shape(truth)}, the oracle {shape(info)}")


def require_same_weights(read: Reading, built: Reading) -> None:
    """For answers that differ: the oracle is not to blame if the weights come from another column."""
    ours, theirs = (_WEIGHED_BY.search(each.columns) for each in (read, built))
    if ours and theirs and ours[0] != theirs[0]:
        raise other_graph(f"it was read with {ours[0]}, the oracle with {theirs[0]}")

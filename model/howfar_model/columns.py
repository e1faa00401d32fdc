"""Which columns of a table hold the ends, the weights and the direction: one rule for all input."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from numbers import Integral
from typing import Any

from howfar_model.cells import Sample, is_numeric, units_row
from howfar_model.directions import direction_column, passed_over
from howfar_model.errors import InvalidInputError
from howfar_model.names import (
    are_twins,
    from_osmnx,
    is_made_up,
    labels_rows,
    leaning,
    listed,
    named_ends,
    names_a_weight,
    names_no_weight,
    seldom_a_weight,
    ways_back,
    words,
)
from howfar_model.nodes import named_points, names_degrees
from howfar_model.options import ReadOptions, flag

ROLES = ("source", "target", "weight", "also")
"""The options that name a column."""
_NEGATED = {"header": "--no-header", "directed": "--undirected"}
_CLOSING_WORDS = {"cost", "minutes"}
"""In pairs so called, pgRouting and ArcGIS close a direction by a negative value, whatever the weight is."""


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Positions from 0, and the choice in words."""

    names: Sequence[str] | None = None
    source: int = 0
    target: int = 1
    weight: int | None = None
    also: int | None = None
    direction: int | None = None
    back: Mapping[int, int] = field(default_factory=dict)
    """For a column such as `cost`, its `reverse_cost`. The first such pair says which ways are open."""
    has_units_row: bool = False
    may_hold_keys: bool = False
    """Whether only its position speaks for the weight."""
    words: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def values(self) -> list[int]:
        """The columns to read, beside the ends."""
        used = (self.weight, self.also, *self.back, *self.back.values(), self.direction)
        return [at for at in dict.fromkeys(used) if at is not None]

    @property
    def wanted(self) -> list[int]:
        """All the columns to read."""
        return [self.source, self.target, *self.values]

    def name(self, at: int) -> str:
        """What a column is called, or else its position from 1."""
        return self.names[at] if self.names else f"column {at + 1}"

    def label(self, at: int) -> str:
        """The same, for a message."""
        return repr(self.names[at]) if self.names else self.name(at)


def refuse_options(options: ReadOptions, kind: str, *names: str) -> None:
    """Refuse those of the named options that were given, since input of this kind would ignore them."""
    for name in names:
        if (value := getattr(options, name)) is not None and not (name == "unweighted" and not value):
            given = _NEGATED[name] if name in _NEGATED and not value else flag(name)
            raise InvalidInputError(f"{given} does not apply to {kind}. Leave it out.")


def _find_name(wanted: str, names: Sequence[str], option: str) -> int | None:
    for spelling in (str, str.casefold, lambda name: name.casefold().replace(" ", "_")):
        found = [at for at, name in enumerate(names) if spelling(name.strip()) == spelling(wanted.strip())]
        if len(found) > 1:
            raise InvalidInputError(f"{len(found)} columns are called {wanted!r}. Give {option} a position.")
        if found:
            return found[0]
    return None


def find_column(wanted: object, names: Sequence[str] | None, width: int, option: str) -> int | None:
    """The position from 0 of the column that `option` names, if it was given."""
    if wanted is None:
        return None
    _refuse_function(wanted)
    if isinstance(wanted, str) and (found := _find_name(wanted, names or (), option)) is not None:
        return found
    is_position = re.fullmatch("[0-9]{1,9}", str(wanted)) and isinstance(wanted, str | Integral)
    if is_position and 1 <= int(str(wanted)) <= width:
        return int(str(wanted)) - 1
    choices = f"one of {listed(names)}, or " if names else ""
    raise InvalidInputError(
        f"{option} {wanted!r} names no column. Give {choices}a position from 1 to {width}."
    )


def _refuse_function(wanted: object) -> None:
    if callable(wanted):
        raise InvalidInputError(
            "only the weight of a networkx or rustworkx graph can be a function. "
            "Name a column or an attribute."
        )


def _with_preferred(options: ReadOptions, names: Sequence[str] | None, width: int) -> ReadOptions:
    """Name the preferred columns that the table has. Without a header, a second measure is the fourth."""
    preferred: dict[str, Any] = {
        role: name
        for role, name in (options.preferred or {}).items()
        if getattr(options, role) is None and not (role == "weight" and options.unweighted)
    }
    if names:
        taken = [getattr(options, role) for role in ROLES]
        found = (role for role, name in preferred.items() if _find_name(name, names, flag(role)) is not None)
        return replace(options, **{role: preferred[role] for role in found if preferred[role] not in taken})
    if "also" in preferred and width == len(ROLES) and options.weight is None and not options.unweighted:
        return replace(options, weight=3, also=4)
    return options


def choose_columns(
    names: Sequence[str] | None, width: int, sample: Sample, options: ReadOptions, first_rows: str
) -> Columns:
    """Apply the options, then the usual names, then the usual positions. `names` is None without a header."""
    if width < 2:
        raise InvalidInputError(
            f"an edge needs two columns, one for each end. The first rows are: {first_rows}"
        )
    options = _with_preferred(options, names, width)
    source, target, weight, also = (
        find_column(getattr(options, role), names, width, flag(role)) for role in ROLES
    )
    unclear = InvalidInputError(
        f"it is unclear which of the {width} columns hold the ends and the weight. Say so with --source, "
        "--target and --weight (or --unweighted), by name or by position from 1. "
        f"The first rows are: {first_rows}"
    )
    weight_is_open = weight is None and not options.unweighted
    direction = direction_column(names or (), range(2, len(names or ())), sample)

    def free() -> list[int]:
        return [at for at in range(width) if at not in (source, target, weight, also, direction)]

    # V1 and V2 are usual for the ends, but beside V3 they are R's way to say that the columns have no names.
    if names and (source is None or target is None) and list(names) != ["V1", "V2", "V3"]:
        pairs = [pair for pair in named_ends(names) if weight not in pair]
        pairs = [pair for pair in pairs if {source, target} <= {None, *pair}]
        if len(pairs) > 1:
            raise unclear
        if pairs:
            source, target = pairs[0][::-1] if source == pairs[0][1] or target == pairs[0][0] else pairs[0]
    if source is None or target is None:
        rest = [at for at in free() if not (names and width > 2 and labels_rows(names[at]))]
        ends = [at for at in rest if not (names and names_a_weight(names[at]))]
        spare = len(ends) - (source is None) - (target is None)
        if spare < 0 or spare > (weight is None and ends == rest):
            raise unclear
        # In id, neighbour, value, the id is an end; in id, x, y it is not.
        if names and ends == rest and words(names[0]) == "id" and 0 in set(free()) - set(rest):
            raise unclear
        if names and source is target is None:
            source, target = _likely_ends(names, ends)
            ends = [at for at in ends if at > max(source, target)]
        source = ends.pop(0) if source is None else source
        target = ends.pop(0) if target is None else target
        if names and options.source is options.target is None:
            _refuse_points(names, source, target)
        # Names that say nothing leave the positions to speak, as in a table without a header.
        if names and weight_is_open and ends and is_numeric(sample(ends[0])):
            weight = None if names_no_weight(names[ends[0]]) else ends[0]
    if weight_is_open and not names and free():
        if free() != [2]:
            raise unclear
        weight = 2
    chosen = Columns(names=names, source=source, target=target, weight=weight, also=also)
    chosen = _completed(chosen, sample, options, declared=False)
    if names and weight_is_open and weight is not None:
        chosen = replace(chosen, warnings=(*chosen.warnings, *weight_by_position(names[weight])))
    ends_words = f"source {chosen.label(source)}, target {chosen.label(target)}, "
    unused = [name for at, name in enumerate(names or ()) if at not in chosen.wanted]
    unused_words = f" (not used: {listed(unused)})" if chosen.weight is None and unused else ""
    chosen = replace(
        chosen, words=ends_words + chosen.words + unused_words, may_hold_keys=weight_is_open and not names
    )
    return _with_units_row(chosen, sample)


def weight_by_position(name: str) -> tuple[str, ...]:
    """The warning for a column that only its place made the weight, unless its name agrees or is made up."""
    if names_a_weight(name) or is_made_up(name):
        return ()
    return (
        f"The weight was taken from {name!r:.40}, which does not sound like one. "
        "If it is, name it with --weight. If not, give --unweighted.",
    )


def choose_attributes(
    names: Sequence[str], sample: Sample, options: ReadOptions, *, declared: bool
) -> Columns:
    """For edges that carry attributes, as if those were the columns after the two ends.

    Where the direction is `declared`, no attribute can change it.
    """

    options = _with_preferred(options, names, 0)

    def find(wanted: object, option: str) -> int | None:
        if wanted is None:
            return None
        _refuse_function(wanted)
        if (found := _find_name(str(wanted), names, option)) is None:
            choices = f"They have {listed(names)}" if names else "They have none, so leave it out"
            raise InvalidInputError(f"{option} {wanted!r} is no attribute of the edges. {choices}.")
        return 2 + found

    chosen = Columns(
        names=["", "", *names], weight=find(options.weight, "--weight"), also=find(options.also, "--also")
    )
    return _completed(chosen, lambda at: sample(at - 2), options, declared=declared)


def _refuse_points(names: Sequence[str], *ends: int) -> None:
    if any(at in ends and names_degrees(names[at]) for point in named_points(names) for at in point):
        raise InvalidInputError(
            f"{listed(names)} are the columns of points, not of edges. Points go with a map or a graph, as "
            "its --coordinates or in a query. If these are edges, name their ends with --source and --target."
        )


def _likely_ends(names: Sequence[str], columns: list[int]) -> list[int]:
    """Of columns without usual names, the source and the target: twins, or else the first two."""
    pairs = list(combinations(columns, 2))
    pair = next((pair for pair in pairs if are_twins(names[pair[0]], names[pair[1]])), pairs[0])
    return sorted(pair, key=lambda at: leaning(names[at]))


def _completed(chosen: Columns, sample: Sample, options: ReadOptions, *, declared: bool) -> Columns:
    """With what the names say of the columns that no option has claimed."""
    if chosen.also is not None and chosen.also in (chosen.source, chosen.target, chosen.weight):
        raise InvalidInputError("--also must name another column than the ends and the weight.")
    if len({chosen.source, chosen.target, chosen.weight}) < 3:
        raise InvalidInputError("--source, --target and --weight must name different columns.")
    names, weight, warnings = chosen.names or (), chosen.weight, list[str]()
    free = [at for at in range(len(names)) if at not in chosen.wanted]
    direction = None if declared else direction_column(names, free, sample)
    pairs = {} if declared else {ahead: back for ahead, back in ways_back(names).items() if back in free}
    if not declared and direction is None and options.directed is None:
        warnings += filter(None, (passed_over(names[at]) for at in free if at not in pairs.values()))
    if weight is None and not options.unweighted:
        rest = [at for at in free if at not in (direction, *pairs.values())]
        weight, doubts = _usual_weight(names, rest, sample, paired=list(pairs))
        warnings += doubts
    built = (options.preferred or {}).get("weight")
    if built and names and options.weight is None and weight is not None and words(names[weight]) != "weight":
        warnings.append(
            f"The store's weights are from a column {built!r:.40}, but these were taken from "
            f"{names[weight]!r:.40}. If that is meant, name it with --weight."
        )
    if weight is None and chosen.also is not None and not options.unweighted:
        warnings.append(
            f"No weight was found beside {chosen.label(chosen.also)}, so routes have the fewest edges. "
            "If that is meant, give --unweighted. If it is the weight, give --weight in place of --also."
        )
    closing = (at for at in pairs if _CLOSING_WORDS & set(words(names[at]).split()))
    costs = sorted(closing, key=lambda at: words(names[at]) != "cost")
    back = {at: pairs[at] for at in (weight, *costs[: weight not in pairs], chosen.also) if at in pairs}
    chosen = replace(chosen, weight=weight, direction=direction, back=back, warnings=tuple(warnings))
    return replace(chosen, words=_value_words(chosen))


def _usual_weight(
    names: Sequence[str], free: Sequence[int], sample: Sample, paired: Sequence[int]
) -> tuple[int | None, list[str]]:
    """The one column among `free` that is plainly the weight, or None if plainly none is; and any doubt."""
    likely = [at for at in free if names_a_weight(names[at])]
    for favourites in (
        [at for at in likely if words(names[at]) == "weight"],
        [at for at in likely if words(names[at]) == "cost" and at in paired],
        [at for at in likely if words(names[at]) == "length" and from_osmnx(names)],
    ):
        if len(favourites) == 1:
            return favourites[0], []
    others = [
        names[at]
        for at in free
        if at not in likely
        and not (labels_rows(names[at]) or names_no_weight(names[at]))
        and is_numeric(sample(at))
    ]
    if len(likely) == 1:
        rivals = [name for name in others if not seldom_a_weight(name)]
        doubt = (
            f"The weight was taken from {names[likely[0]]!r:.40}, but there are numbers under "
            f"{listed(rivals)} too. Say which is meant with --weight."
        )
        return likely[0], [doubt] if rivals else []
    if doubtful := [names[at] for at in likely] or others:
        raise InvalidInputError(
            f"it is unclear whether the weight is {'one of ' * (len(doubtful) > 1)}{listed(doubtful)}. "
            "Name it with --weight, or count each edge as 1 with --unweighted."
        )
    return None, []


def _value_words(chosen: Columns) -> str:
    def both_ways(at: int) -> str:
        return chosen.label(at) + (f" and back {chosen.label(chosen.back[at])}" if at in chosen.back else "")

    weight = "no weights" if chosen.weight is None else f"weight {both_ways(chosen.weight)}"
    return weight if chosen.also is None else f"{weight}, also {both_ways(chosen.also)}"


def _with_units_row(chosen: Columns, sample: Sample) -> Columns:
    weights = [
        at for at, name in enumerate(chosen.names or ()) if at == chosen.weight or names_a_weight(name)
    ]
    if (unit := units_row(sample, (chosen.source, chosen.target), weights)) is None:
        return chosen
    skipped = f"The row of units under the header was skipped: {unit!r}."
    return replace(chosen, has_units_row=True, warnings=(*chosen.warnings, skipped))

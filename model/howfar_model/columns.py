"""Which columns of a table hold the ends and the weight: one rule for files and for tables in memory."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import combinations
from numbers import Integral
from typing import NamedTuple

from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions, flag

# Names are compared as lower-case words, so that FromNodeId, from_node_id and "From node ID" are one name.
_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[^\W\d_][^\W\dA-Z_]*|\d+")
_FILLER = "(?:node|vertex|id|name|index|idx|no|station|stop|city|airport|zone|point|place|page|user|code)*"
_SOURCE = "(?:source|src|from|origin|orig|start)"
_TARGET = "(?:target|tgt|trg|dst|dest|destination|to|end|sink)"
_END_NAMES = [
    (re.compile(_FILLER + source + _FILLER), re.compile(_FILLER + target + _FILLER))
    for source, target in (
        (_SOURCE, _TARGET),
        ("u", "v"),
        ("tail", "head"),
        ("row", "col(?:umn)?"),
        ("init", "term"),
        ("fnode", "tnode"),
        ("anode", "bnode"),
        ("(?:node|vertex|id|v|n)[1a]", "(?:node|vertex|id|v|n)[2b]"),
    )
]
_TWIN_WORDS = [set(pair) for pair in ("01", "12", "ab", "ij", "xy")]
_WEIGHT = re.compile(
    r"(?:^| )(?:weights?|length|len|distance|dist|cost|duration|traveltime|impedance|latency|delay)(?: |$)"
    r"|^(?:(?:travel|drive|driving|walk|walking|trip|transit|free flow|edge|link) )?time(?! stamp| zone)\b"
    r"|^(?:w|wt|km|kilomet(?:er|re)s|met(?:er|re)s|miles|seconds|secs|minutes|mins|hours)$"
)
_ABOUT_A_WEIGHT = re.compile(r" (?:id|key|type|limit|units?)$|^max weight")
_DIRECTION = re.compile(r"(?:is )?(?:one ?way|directed|bidirectional|two ?way)|direction")
_QUANTITY = re.compile(
    r"[+-]?[$€£¥]? ?[.,]?\d[\d.,]*(?:e[+-]?\d+)? ?"
    r"(?:[$€£¥]|k?m|mi|ft|[mµun]?s|h|(?:mile|meter|metre|sec|second|min|minute|hr|hour|day)s?)?"
    r"|(?:\d+ days?,? )?\d+(?::\d\d){1,2}(?:\.\d+)?",
    re.IGNORECASE,
)
_ROW_LABEL = re.compile(
    r"|unnamed \d+|index level \d+|(?:(?:edge|link|arc|row|road|street|way|segment|pair|osm|object|e|f|g) ?)?"
    r"(?:id|key|index|idx|no|nr|num|number)|edge|link|arc|row"
)
_NO_WEIGHT = re.compile(
    r"(?:^| )(?:id|key|name|label|type|kind|class|category|relationship|relation|sign|timestamp|stamp"
    r"|date|year|oneway|reversed|lanes|maxspeed|speed|ref|color|colour|lat|lon|lng|latitude|longitude)(?: |$)"
)
_LISTED = 20
_NEGATED = {"header": "--no-header", "directed": "--undirected"}


class Columns(NamedTuple):
    """Positions from 0, and the choice in words."""

    source: int
    target: int
    weight: int | None
    words: str


def _words(name: str) -> str:
    if _WEIGHT.fullmatch(name.lower()) and name.isalpha():
        return name.lower()
    return " ".join(_WORD.findall(name[:100])).lower()


def named_ends(names: Sequence[str]) -> list[tuple[int, int]]:
    """Every pair of columns whose names are usual for the two ends of an edge."""
    joined = [_words(name).replace(" ", "") for name in names]
    pairs: list[tuple[int, int]] = []
    for patterns in _END_NAMES:
        sources, targets = ([at for at, name in enumerate(joined) if end.fullmatch(name)] for end in patterns)
        pairs += [(source, target) for source in sources[:_LISTED] for target in targets[:_LISTED]]
    return pairs


def names_a_weight(name: str) -> bool:
    """Whether this is a usual name for a weight."""
    return bool(_WEIGHT.search(_words(name))) and not _ABOUT_A_WEIGHT.search(_words(name))


def is_quantity(value: str) -> bool:
    """Whether this may be meant as a weight: a number, but also 5 km, $5 or 0:05:00."""
    return bool(_QUANTITY.fullmatch(value.strip()[:100]))


def direction_column(names: Sequence[str]) -> str | None:
    """The name of a column that says, row by row, which edges are one-way."""
    return next((name for name in names if _DIRECTION.fullmatch(_words(name))), None)


def _leaning(name: str) -> int:
    """Below 0 for a name such as from_town, and above 0 for one such as to_town."""
    words = _words(name).split()
    return sum(bool(re.fullmatch(_TARGET, word)) - bool(re.fullmatch(_SOURCE, word)) for word in words)


def are_twins(one: str, other: str) -> bool:
    """Whether two names belong together, as junction_a and junction_b, or from_town and to_town."""
    differing = set(_words(one).split()) ^ set(_words(other).split())
    return differing in _TWIN_WORDS or sorted(map(_leaning, differing)) == [-1, 1]


def _likely_ends(names: Sequence[str], columns: list[int]) -> list[int]:
    """Of columns without usual names, the source and the target: twins, or else the first two."""
    pairs = list(combinations(columns, 2))
    pair = next((pair for pair in pairs if are_twins(names[pair[0]], names[pair[1]])), pairs[0])
    return sorted(pair, key=lambda at: _leaning(names[at]))


def _labels_rows(name: str) -> bool:
    return bool(_ROW_LABEL.fullmatch(_words(name)))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:_LISTED]) + (", ..." if len(names) > _LISTED else "")


def refuse_options(options: ReadOptions, kind: str, *names: str) -> None:
    """Refuse those of the named options that were given, since input of this kind would ignore them."""
    for name in names:
        if (value := getattr(options, name)) is not None and not (name == "unweighted" and not value):
            given = _NEGATED[name] if name in _NEGATED and not value else flag(name)
            raise InvalidInputError(f"{given} does not apply to {kind}. Leave it out.")


def _find_name(wanted: str, names: Sequence[str], option: str) -> int | None:
    for spelling in (str, str.casefold):
        found = [at for at, name in enumerate(names) if spelling(name.strip()) == spelling(wanted.strip())]
        if len(found) > 1:
            raise InvalidInputError(f"{len(found)} columns are called {wanted!r}. Give {option} a position.")
        if found:
            return found[0]
    return None


def find_column(wanted: str | int | None, names: Sequence[str] | None, width: int, option: str) -> int | None:
    """The position from 0 of the column that `option` names, if it was given."""
    if wanted is None:
        return None
    if isinstance(wanted, str) and (found := _find_name(wanted, names or (), option)) is not None:
        return found
    is_position = re.fullmatch("[0-9]{1,9}", str(wanted)) and isinstance(wanted, str | Integral)
    if is_position and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    choices = f"one of {_listed(names)}, or " if names else ""
    raise InvalidInputError(
        f"{option} {wanted!r} names no column. Give {choices}a position from 1 to {width}."
    )


def _usual_weight(names: Sequence[str], free: Sequence[int], is_numeric: Callable[[int], bool]) -> int | None:
    """The one column among `free` that is plainly the weight, or None if plainly none is."""
    words = [_words(name) for name in names]
    likely = [at for at in free if names_a_weight(names[at])]
    from_osmnx = "osmid" in words or {"u", "v", "key"} <= set(words)
    for favourite in ("weight", "length") if from_osmnx else ("weight",):
        likely = [at for at in likely if words[at] == favourite] or likely
    if len(likely) == 1:
        return likely[0]
    doubtful = likely or [
        at for at in free if not (_labels_rows(names[at]) or _NO_WEIGHT.search(words[at])) and is_numeric(at)
    ]
    if doubtful:
        raise InvalidInputError(
            f"it is unclear whether the weight is {'one of ' if len(doubtful) > 1 else ''}"
            f"{_listed([names[at] for at in doubtful])}. "
            "Name it with --weight, or count each edge as 1 with --unweighted."
        )
    return None


def choose_attribute(
    names: Sequence[str], is_numeric: Callable[[int], bool], options: ReadOptions
) -> int | None:
    """Which of the attributes that edges carry is the weight."""
    if options.unweighted:
        return None
    if options.weight is None:
        return _usual_weight(names, range(len(names)), is_numeric)
    if (found := _find_name(str(options.weight), names, "--weight")) is None:
        choices = f"They have {_listed(names)}" if names else "They have none, so leave it out"
        raise InvalidInputError(f"--weight {options.weight!r} is no attribute of the edges. {choices}.")
    return found


def attribute_words(names: Sequence[str], chosen: int | None) -> str:
    """What `choose_attribute` chose, for the summary of a build."""
    return "no weights" if chosen is None else f"weight {names[chosen]!r}"


def choose_columns(
    names: Sequence[str] | None,
    width: int,
    is_numeric: Callable[[int], bool],
    options: ReadOptions,
    first_rows: str,
) -> Columns:
    """Apply the options, then the usual names, then the usual positions. `names` is None without a header."""
    if width < 2:
        raise InvalidInputError(
            f"an edge needs two columns, one for each end. The first rows are: {first_rows}"
        )
    source, target, weight = (
        find_column(getattr(options, role), names, width, flag(role))
        for role in ("source", "target", "weight")
    )
    unclear = InvalidInputError(
        f"it is unclear which of the {width} columns hold the ends and the weight. Say so with --source, "
        "--target and --weight (or --unweighted), by name or by position from 1. "
        f"The first rows are: {first_rows}"
    )
    weight_is_open = weight is None and not options.unweighted

    def free() -> list[int]:
        return [at for at in range(width) if at not in (source, target, weight)]

    # V1 and V2 are usual for the ends, but beside V3 they are R's way to say that the columns have no names.
    if names and (source is None or target is None) and list(names) != ["V1", "V2", "V3"]:
        pairs = [pair for pair in named_ends(names) if weight not in pair]
        pairs = [pair for pair in pairs if {source, target} <= {None, *pair}]
        if len(pairs) > 1:
            raise unclear
        if pairs:
            source, target = pairs[0][::-1] if source == pairs[0][1] or target == pairs[0][0] else pairs[0]
    if source is None or target is None:
        rest = [at for at in free() if not (names and width > 2 and _labels_rows(names[at]))]
        ends = [at for at in rest if not (names and names_a_weight(names[at]))]
        spare = len(ends) - (source is None) - (target is None)
        if spare < 0 or spare > (weight is None and ends == rest):
            raise unclear
        # In id, neighbour, value, the id is an end; in id, x, y it is not.
        if names and ends == rest and _words(names[0]) == "id" and 0 in set(free()) - set(rest):
            raise unclear
        if names and source is target is None:
            source, target = _likely_ends(names, ends)
            ends = [at for at in ends if at > max(source, target)]
        source = ends.pop(0) if source is None else source
        target = ends.pop(0) if target is None else target
        # Names that say nothing leave the positions to speak, as in a table without a header.
        if names and weight_is_open and ends and is_numeric(ends[0]):
            weight = None if _NO_WEIGHT.search(_words(names[ends[0]])) else ends[0]
    if weight_is_open and weight is None:
        if names:
            weight = _usual_weight(names, free(), is_numeric)
        elif free() == [2]:
            weight = 2
        elif free():
            raise unclear
    if len({source, target, weight}) < 3:
        raise InvalidInputError("--source, --target and --weight must name different columns.")

    def label(at: int) -> str:
        return repr(names[at]) if names else f"column {at + 1}"

    words = f"source {label(source)}, target {label(target)}, "
    words += "no weights" if weight is None else f"weight {label(weight)}"
    if weight is None and names and free():
        words += f" (not used: {_listed([names[at] for at in free()])})"
    return Columns(source, target, weight, words)

"""What the names of columns and attributes usually mean."""

from __future__ import annotations

import re
from collections.abc import Sequence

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
_ROW_LABEL = re.compile(
    r"|unnamed \d+|index level \d+|(?:(?:edge|link|arc|row|road|street|way|segment|pair|osm|object|e|f|g) ?)?"
    r"(?:id|key|index|idx|no|nr|num|number)|edge|link|arc|row"
)
_NO_WEIGHT = re.compile(
    r"(?:^| )(?:id|key|name|label|type|kind|class|category|relationship|relation|sign|timestamp|stamp"
    r"|date|year|oneway|reversed|lanes|maxspeed|speed|ref|color|colour|lat|lon|lng|latitude|longitude)(?: |$)"
)
_SELDOM_A_WEIGHT = re.compile(
    r"(?:^| )(?:capacity|width|height|grade|bearing|count|code|level|layer|osm|[xyz]|max\w*|limit)(?: |$)"
)
_NODE_ID = re.compile(r"(?:vertex|node)?[ _-]?(?:ids?|name)|vertex|vertices|nodes?|osmid", re.IGNORECASE)
_WAY_BACK = {
    "reverse": "",
    "rev": "",
    "back": "",
    "backward": "forward",
    "bwd": "fwd",
    "tf": "ft",
    "ba": "ab",
}
_MADE_UP = re.compile(r"(?:(?:[vxcf]|col|column|field|var) )?\d+|c")
_LISTED = 20


def words(name: str) -> str:
    """The name as lower-case words, parted by spaces."""
    if _WEIGHT.fullmatch(name.lower()) and name.isalpha():
        return name.lower()
    return " ".join(_WORD.findall(name[:100])).lower()


def listed(names: Sequence[str]) -> str:
    """The first few, for a message."""
    return ", ".join(repr(name[:40]) for name in names[:_LISTED]) + (", ..." if len(names) > _LISTED else "")


def named_ends(names: Sequence[str]) -> list[tuple[int, int]]:
    """Every pair of columns whose names are usual for the two ends of an edge."""
    joined = [words(name).replace(" ", "") for name in names]
    pairs: list[tuple[int, int]] = []
    for patterns in _END_NAMES:
        sources, targets = ([at for at, name in enumerate(joined) if end.fullmatch(name)] for end in patterns)
        pairs += [(source, target) for source in sources[:_LISTED] for target in targets[:_LISTED]]
    return pairs


def named_ids(names: Sequence[str]) -> list[int]:
    """The columns whose names are usual for the ids of vertices: `id` or `node`, or else `name`."""
    found = [at for at, name in enumerate(names) if _NODE_ID.fullmatch(name)]
    return [at for at in found if not names[at].lower().endswith("name")] or found


def names_a_weight(name: str) -> bool:
    """Whether this is a usual name for a weight."""
    return bool(_WEIGHT.search(words(name))) and not _ABOUT_A_WEIGHT.search(words(name))


def names_no_weight(name: str) -> bool:
    """Whether this is a usual name for something else, such as `year` or `lanes`."""
    return bool(_NO_WEIGHT.search(words(name)))


def seldom_a_weight(name: str) -> bool:
    """Whether numbers so called are no rival to a column with a usual name for a weight."""
    return bool(_SELDOM_A_WEIGHT.search(words(name)) or _ABOUT_A_WEIGHT.search(words(name)))


def labels_rows(name: str) -> bool:
    """Whether this is a usual name for the row's own number."""
    return bool(_ROW_LABEL.fullmatch(words(name)))


def is_made_up(name: str) -> bool:
    """Whether this is what a program calls a column that has no name, such as `V3`, `_c2` or `C`."""
    return bool(_MADE_UP.fullmatch(words(name)))


def from_osmnx(names: Sequence[str]) -> bool:
    """Whether these are the columns of OSMnx's edges."""
    spelled = set(map(words, names))
    return "osmid" in spelled or {"u", "v", "key"} <= spelled


def leaning(name: str) -> int:
    """Below 0 for a name such as from_town, and above 0 for one such as to_town."""
    return sum(
        bool(re.fullmatch(_TARGET, word)) - bool(re.fullmatch(_SOURCE, word)) for word in words(name).split()
    )


def are_twins(one: str, other: str) -> bool:
    """Whether two names belong together, as junction_a and junction_b, or from_town and to_town."""
    differing = set(words(one).split()) ^ set(words(other).split())
    return differing in _TWIN_WORDS or sorted(map(leaning, differing)) == [-1, 1]


def ways_back(names: Sequence[str]) -> dict[int, int]:
    """For a column such as `cost` or `FT_Minutes`, the one that holds it for the other direction."""
    spelled = [words(name).replace("rcost", "reverse cost") for name in names]
    positions = {name: at for at, name in enumerate(spelled)}
    pairs = {}
    for at, name in enumerate(spelled):
        ahead = " ".join(filter(None, (_WAY_BACK.get(word, word) for word in name.split())))
        if ahead and ahead != name and ahead in positions:
            pairs[positions[ahead]] = at
    return pairs

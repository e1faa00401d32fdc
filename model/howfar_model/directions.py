"""Columns that say, row by row, which way an edge runs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar_model.cells import Sample, as_text
from howfar_model.errors import InvalidInputError
from howfar_model.names import names_a_weight, words
from howfar_model.spellings import Cell
from howfar_model.weights import Place

CLOSED, FORWARD, BACKWARD, BOTH = range(4)
"""The ways that an edge is open, as bits."""

_FLAG = "(?:(?:is|osm|road|street|edge|link) )?(?:{})(?: (?:yn|flag|ind|indicator|code|road|street))?"
_ONE_WAY = re.compile(_FLAG.format("one ?way|directed|unidirectional"))
_TWO_WAY = re.compile(_FLAG.format("two ?way|undirected|bi ?directional|both (?:ways|directions)"))
_ABOUT_WAYS = re.compile(r"\b(?:one|two) ?way\b")
_DIRECTION = re.compile(r"(?:(?:travel|traffic|traf|flow) ?)?dir(?:ection)?(?: (?:of )?travel)?")
_TYPE = re.compile(r"(?:edge )?(?:type|kind)")
_YES, _NO = {"true", "yes", "y", "1"}, {"false", "no", "n", "0"}
_PLAIN = {
    **dict.fromkeys(("ft", "forward", "forwards", "directed", "oneway", "one way", "ab"), FORWARD),
    **dict.fromkeys(("tf", "-1", "backward", "backwards", "reverse", "reversed", "ba"), BACKWARD),
    **dict.fromkeys(("b", "both", "undirected", "mutual", "twoway", "two way", "bidirectional"), BOTH),
    **dict.fromkeys(("alternating", "unknown"), BOTH),
}
"""What means the same under any name, and beside any other value."""
_BLANK = {"", "nan", "none", "null", "na", "<na>"}
_MAX_SPELLINGS = 100
_CURE = (
    "Write FT (from source to target), TF (back) or B (both), "
    "or set the column aside with --directed (every row one-way) or --undirected (every row two-way)"
)


def _folded(value: object) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", re.sub(r"(?<=\w)[-_]", " ", as_text(value).lower()))


def passed_over(name: str) -> str | None:
    """The warning for a column that is not obeyed, if its name promises a direction."""
    if _DIRECTION.fullmatch(words(name)):
        why = "its values say nothing of one-way edges. Give"
    elif _ABOUT_WAYS.search(words(name)) and not names_a_weight(name):
        why = "its name leaves open what it means. Call it oneway or twoway for it to count, or give"
    elif words(name) in ("reverse cost", "rcost"):
        why = "it counts only beside a column called cost. Rename the weight, or give"
    else:
        return None
    return (
        f"The column {name!r:.40} was not used: {why} --directed if each row runs one way, else --undirected."
    )


def names_a_direction(name: str) -> bool:
    """Whether this is a usual name for a column that says which way an edge runs."""
    return any(kind.fullmatch(words(name)) for kind in (_ONE_WAY, _TWO_WAY, _DIRECTION))


def direction_column(names: Sequence[str], free: Sequence[int], sample: Sample) -> int | None:
    """The one to obey. Under `direction` may stand a bearing, and under `type` anything but Gephi's words."""
    vague = {*_PLAIN, *_YES, *_NO, "f", "t"} - {"n", "unknown"}
    for kind, telling in (
        (_ONE_WAY, None),
        (_TWO_WAY, None),
        (_DIRECTION, vague),
        (_TYPE, {"directed", "undirected", "mutual"}),
    ):
        for at in free:
            if kind.fullmatch(words(names[at])):
                values = set() if telling is None else set(map(_folded, sample(at))) - _BLANK
                if (
                    telling is None
                    or 2 * len(values & telling) >= len(values) > 0
                    or (kind is _DIRECTION and not values)
                ):
                    return at
    return None


class DirectionColumn:
    """Gathers the column block by block. What F or N means depends on the other values in it."""

    def __init__(self, name: str, cure: str = _CURE) -> None:
        self.name, self._cure = name, cure
        self._cells: list[Cell] = []
        self._numbers: dict[str, int] = {}
        self._blocks = [np.empty(0, np.uint8)]

    def add(self, values: NDArray[Any], place: Place) -> None:
        """A value for each row."""
        spellings, which = np.unique(
            np.array(list(map(str, values))) if values.dtype == object else values, return_inverse=True
        )
        self.add_coded(spellings.tolist(), which, place)

    def add_coded(self, spellings: Sequence[object], which: NDArray[Any], place: Place) -> None:
        """The values `spellings[which]`."""
        numbers = np.zeros(len(spellings), np.uint8)
        # So many spellings include an unknown one, which `finish` will refuse.
        for at, text in enumerate(map(as_text, spellings[:_MAX_SPELLINGS])):
            if text not in self._numbers and len(self._cells) < _MAX_SPELLINGS:
                self._numbers[text] = len(self._cells)
                self._cells.append(Cell(place(int(np.argmax(which == at))), text))
            numbers[at] = self._numbers.get(text, 0)
        self._blocks.append(numbers[which])

    def finish(self) -> NDArray[np.uint8]:
        """The ways that each row is open."""
        meanings = self._meanings()
        for cell in self._cells:
            if _folded(cell.text) not in meanings or len(self._cells) == _MAX_SPELLINGS:
                raise InvalidInputError(
                    f"{cell.place}: it is unclear which way {cell} in the column {self.name!r:.40} runs. "
                    f"{self._cure}."
                )
        ways = np.array([meanings[_folded(cell.text)] for cell in self._cells], np.uint8)
        return ways[np.concatenate(self._blocks)]

    def stated(self) -> NDArray[np.uint8]:
        """As `finish`, but with no way open for a row that is blank or unclear."""
        meanings = self._meanings() | dict.fromkeys(_BLANK | {"unknown"}, CLOSED)
        ways = np.array([meanings.get(_folded(cell.text), CLOSED) for cell in self._cells], np.uint8)
        return ways[np.concatenate(self._blocks)]

    def _meanings(self) -> dict[str, int]:
        name, seen = words(self.name), {_folded(cell.text) for cell in self._cells}
        # PostgreSQL writes its booleans as t and f, and GIS programs their letters in upper case.
        from_postgres = not {"T", "F"} & self._numbers.keys() and "b" not in seen
        yes, no = ({*_YES, "t"}, {*_NO, "f"}) if from_postgres else (_YES, _NO)
        if _TWO_WAY.fullmatch(name):
            return _PLAIN | dict.fromkeys({*_YES, "t"}, BOTH) | dict.fromkeys({*_NO, "f"}, FORWARD)
        meanings = _PLAIN | dict.fromkeys(_BLANK, BOTH)
        if "directed" in name:
            yes, no = {*_YES, "t"}, {*_NO, "f"}
        # In a timetable, the directions 0 and 1 are out and back. Beside -1 they are TransCAD's.
        if _ONE_WAY.fullmatch(name) or "-1" in seen:
            meanings |= dict.fromkeys(yes, FORWARD) | dict.fromkeys(no, BOTH)
        if "b" in seen:
            meanings |= {"f": FORWARD, "t": BACKWARD}
        if "n" in seen and "y" not in seen:
            if seen & {"ft", "tf", "b"}:
                meanings["n"] = CLOSED
            elif seen & _BLANK:
                meanings.pop("n", None)
        return meanings

"""The headings and sides that stand beside points in a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from howfar.reading.sheets import Sheet, as_texts
from howfar_model.errors import InvalidInputError
from howfar_model.names import words
from howfar_model.points import DIRECTING, as_sides_of_street, check_headings

_KEYWORDS = {"bearing": "heading", "bearing_range": "heading_range"} | {name: name for name in DIRECTING}


def direction_columns(names: Sequence[str], stem: str, *, alone: bool) -> dict[str, int]:
    """By keyword of `Points`, those of the point whose columns have this stem, as `from_heading` has "from".

    A plain `heading` is that of a point that is `alone` in its row.
    """
    found = {}
    for at, name in enumerate(map(words, names)):
        for spelling, keyword in _KEYWORDS.items():
            plain = words(spelling)
            if name in (f"{stem} {plain}".strip(), f"{plain} {stem}".strip()) or (alone and name == plain):
                found[keyword] = at
    return found


def check_claimed(names: Sequence[str], claimed: Sequence[int]) -> None:
    """In a table of pairs, a plain `heading` could be that of either end."""
    for at in set(direction_columns(names, "", alone=True).values()).difference(claimed):
        raise InvalidInputError(
            f"it is unclear which point of a pair the column {names[at]!r} is about. "
            f"Name it after its point's columns, as from_{names[at]} goes with from_lon."
        )


def directions_in(sheet: Sheet, columns: Mapping[str, int]) -> dict[str, Any]:
    """As keywords of `Points`."""
    found: dict[str, Any] = {}
    try:
        for keyword, at in columns.items():
            if keyword == "side":
                found[keyword] = as_sides_of_street(as_texts(sheet.columns[at]).to_pylist(), sheet.place)
            else:
                found[keyword] = sheet.numbers((sheet.names or ())[at], keyword, optional=True)
        check_headings(
            found.get("heading", np.empty(0)), found.get("heading_range", np.empty(0)), sheet.place
        )
    except InvalidInputError as error:
        raise InvalidInputError(f"{error} If the column means something else, rename it.") from None
    return found

"""Numbers as files spell them."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import holds, matches, shown, to_numpy
from howfar_model.errors import InvalidInputError
from howfar_model.weights import MAX_EXACT, Place, as_weights, bad_weight, too_large

_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_MAYBE_THOUSANDS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_THOUSANDS = r"[+-]?[0-9]{1,3}(?:[,.'’ \u00a0\u202f][0-9]{2,3})+(?:[.,][0-9]+)?"


def is_number(cell: str) -> bool:
    """Whether the cell is a finite number, with a decimal point or a decimal comma."""
    return bool(re.fullmatch(_NUMBER, cell))


def vertex_numbers(cells: pa.StringArray, vertices: int, place: Place) -> NDArray[np.int64]:
    """Vertices in a format that numbers them from 1 to the count in its header."""
    try:
        numbers = to_numpy(cells.cast(pa.int64()))
        wrong = (numbers < 1) | (numbers > vertices)
    except pa.ArrowInvalid:
        cells = pc.replace_substring_regex(cells, r"^\+|\.0+$", "")
        wrong = ~matches(cells, "^[0-9]{1,18}$")
        if not wrong.any():
            return vertex_numbers(cells, vertices, place)
    if wrong.any():
        at = int(wrong.argmax())
        raise InvalidInputError(
            f"{place(at)}: vertex {shown(cells, at)} is not a number from 1 to {vertices:,}, "
            "as the header requires. Correct the line or the header."
        )
    return numbers


class WeightParser:
    """Reads one column of weights, block by block, and holds the whole of it to one decimal mark."""

    def __init__(self, *, expect_commas: bool = False) -> None:
        self._expect_commas = self._commas_are_decimal = expect_commas
        self._points_are_decimal = self._has_whole = self._has_padded = False
        self._first_with: dict[str, tuple[str, str]] = {}

    def parse(self, cells: pa.StringArray, place: Place) -> NDArray[np.float64]:
        """The weights of one block."""
        for mark in ".,":
            if mark not in self._first_with and holds(cells, mark):
                at = int(matches(cells, f"[{mark}]").argmax())
                self._first_with[mark] = place(at), shown(cells, at)
        if "." in self._first_with and not self._points_are_decimal:
            self._weigh_points(cells)
        try:
            values = cells.cast(pa.float64())
        except pa.ArrowInvalid:
            values = self._respelled(cells, place).cast(pa.float64())
        weights = as_weights(to_numpy(values), place)
        if weights.max(initial=0) >= MAX_EXACT:
            for at in np.flatnonzero((weights >= MAX_EXACT) & matches(cells, r"^\+?[0-9]+$")).tolist():
                if (digits := cells[at].as_py().lstrip("+0")) != str(MAX_EXACT):
                    raise too_large(place(at), digits)
        return weights

    def finish(self) -> None:
        """Refuse commas that might just as well part thousands."""
        if "," not in self._first_with:
            return
        place, weight = self._first_with[","]
        cure = "Save the weights with one decimal mark, and without thousands separators."
        if "." in self._first_with:
            other_place, other = self._first_with["."]
            raise InvalidInputError(
                f"{place}: weight {weight} has a comma, but {other} ({other_place}) has a point. {cure}"
            )
        if not self._commas_are_decimal:
            raise InvalidInputError(
                f"{place}: the comma in weight {weight} may mark decimals or thousands. {cure}"
            )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Points that may part thousands: where commas are the decimal mark, or in 4.000 beside 12."""
        is_doubtful = self._expect_commas or (self._has_whole and self._has_padded)
        if "." not in self._first_with or self._points_are_decimal or not is_doubtful:
            return ()
        weight = self._first_with["."][1]
        return (
            f"The point in weights such as {weight} was read as a decimal mark. If it parts thousands, "
            "remove it.",
        )

    def _weigh_points(self, cells: pa.StringArray) -> None:
        has_point = matches(cells, r"\.")
        self._points_are_decimal = bool((has_point & ~matches(cells, _MAYBE_THOUSANDS)).any())
        self._has_whole |= not has_point.all()
        self._has_padded |= bool((has_point & matches(cells, "0$")).any())

    def _respelled(self, cells: pa.StringArray, place: Place) -> pa.StringArray:
        wrong = ~matches(cells, f"^{_NUMBER}$")
        if wrong.any():
            at = int(wrong.argmax())
            cell = cells[at].as_py()
            if re.fullmatch(_THOUSANDS, cell):
                raise InvalidInputError(
                    f"{place(at)}: weight {shown(cells, at)} has thousands separators. Save it without them."
                )
            raise bad_weight(place(at), f"{shown(cells, at)} is not a number" if cell else "is empty")
        if not self._commas_are_decimal:
            self._commas_are_decimal = bool((matches(cells, ",") & ~matches(cells, _MAYBE_THOUSANDS)).any())
        return pc.ascii_ltrim(pc.replace_substring(cells, ",", "."), "+")

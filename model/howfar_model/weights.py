"""What a weight may be."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import timedelta
from decimal import Decimal
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from howfar_model.errors import InvalidInputError
from howfar_model.spellings import Cell, Form, Spelling, shape_of

MAX_EXACT = 2**53
"""A float64 holds every integer up to here."""

Weights = NDArray[np.float64]
Place = Callable[[int], str]
"""Says where the value at an index stood in the input, such as "roads.csv, line 7"."""

_CURES = {
    "--weight": "choose another column with --weight, or ignore weights with --unweighted",
    "--also": "or choose another column with --also",
}


def as_weights(values: ArrayLike, place: Place) -> Weights:
    """The values as float64, unrounded, if none is negative or missing. Infinity stands for no edge."""
    column = WeightColumn()
    column.add(np.asanyarray(values), place)
    return column.whole()


class WeightColumn:
    """Gathers one column of weights, block by block. If it is `signed`, a negative value means infinity."""

    def __init__(
        self, *, option: str = "--weight", signed: bool = False, expect_commas: bool = False
    ) -> None:
        self.spelling = Spelling(expect_commas=expect_commas)
        self._cure = _CURES[option]
        self._signed = signed
        self._blocks: list[Weights] = []
        self._doubtful: list[tuple[str, Weights, NDArray[np.bool_]]] = []

    def add(self, values: NDArray[Any], place: Place) -> Weights:
        """Numbers, or objects of which any may be text."""
        if np.ma.is_masked(values):
            raise self.bad(place(int(np.ma.getmaskarray(values).argmax())), "is masked")
        values = np.asarray(values)
        if values.dtype.kind in "iu" and values.max(initial=0) > MAX_EXACT:
            at = int(np.argmax(values > MAX_EXACT))
            raise _too_large(place(at), values[at])
        if values.dtype.kind in "biuf":
            return self._keep(values, place)
        return self._add_objects(values.tolist() if values.dtype.kind in "OUT" else list(values), place)

    def finish(self) -> None:
        """Settle what 1,234 or 1.234 means, now that all cells are seen. The blocks change in place."""
        thousands = self.spelling.thousands_mark()
        for mark, weights, where in self._doubtful:
            if mark == thousands:
                weights[where] = np.round(1000 * weights[where])
        self._doubtful = []

    def whole(self) -> Weights:
        """The finished column."""
        self.finish()
        blocks, self._blocks = self._blocks, []
        return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0), *blocks])

    def bad(self, place: str, fault: str) -> InvalidInputError:
        """The error for a weight that `fault` describes, such as "-3 is negative"."""
        return InvalidInputError(
            f"{place}: weight {fault}. Distances need weights of 0 or more; correct it, {self._cure}."
        )

    def _form(self, shape: str, cell: Cell) -> Form:
        if (form := self.spelling.form_of(shape, cell)) is None:
            raise self.bad(cell.place, f"{cell} is not a number" if shape else "is empty")
        return form

    def _keep(self, values: NDArray[Any], place: Place) -> Weights:
        weights: Weights = np.add(values, 0.0, dtype=np.float64)  # -0.0 becomes 0.
        if self._signed:
            weights[weights < 0] = np.inf
        if not weights.min(initial=0) >= 0:
            at = int(np.argmin(weights >= 0))
            fault = "is missing or NaN" if np.isnan(weights[at]) else f"{weights[at]:.15g} is negative"
            raise self.bad(place(at), fault)
        self._blocks.append(weights)
        return weights

    def _keep_read(
        self, values: Weights, forms: Sequence[Form], which: NDArray[Any], place: Place
    ) -> Weights:
        """Values that were text, each of the form `forms[which]`."""
        weights = self._keep(values, place)
        for mark in {form.doubtful for form in forms} - {""}:
            self._doubtful.append((mark, weights, np.array([form.doubtful == mark for form in forms])[which]))
        return weights

    def _refuse_rounded(self, values: Weights, written: Callable[[int], object], place: Place) -> None:
        """An integer past 2^53 would be rounded, and a number past 10^308 would become no edge."""
        for at in np.flatnonzero(values >= MAX_EXACT).tolist():
            text = str(written(at)).lstrip("+")
            if (text.isdigit() and Decimal(text) > MAX_EXACT) or (
                np.isinf(values[at]) and text[0] not in "iI"
            ):
                raise _too_large(place(at), text)

    def _add_objects(self, items: list[Any], place: Place) -> Weights:
        if set(map(type, items)) <= {int, float} and max(map(abs, items), default=0) <= MAX_EXACT:
            return self._keep(np.array(items, np.float64), place)
        values, which = np.empty(len(items)), np.zeros(len(items), np.int32)
        forms, shapes = [Form()], dict[str, int]()
        for at, item in enumerate(items):
            if isinstance(item, str):
                item = items[at] = item.strip()
                if (shape := shape_of(item)) not in shapes:
                    shapes[shape] = len(forms)
                    forms.append(self._form(shape, Cell(place(at), item)))
                which[at] = shapes[shape]
                bare = reduce(lambda text, part: text.replace(part, ""), forms[shapes[shape]].drop, item)
                item = bare.replace(",", ".")
            elif isinstance(item, np.timedelta64 | timedelta):
                raise InvalidInputError(
                    f"{place(at)}: weight {item} is a span of time, not a number. "
                    "Convert the column to the unit that answers should have, as with .dt.total_seconds()."
                )
            elif not isinstance(item, Real | Decimal | np.bool_):
                raise self.bad(
                    place(at), "is missing or NaN" if item is None else f"{item!r:.60} is not a number"
                )
            try:
                values[at] = float(item)
            except OverflowError:
                raise _too_large(place(at), "of over 300 digits") from None
        self._refuse_rounded(values, items.__getitem__, place)
        return self._keep_read(values, forms, which, place)


def _too_large(place: str, weight: object) -> InvalidInputError:
    return InvalidInputError(
        f"{place}: weight {str(weight)[:40]} is past 2^53, where integers stop being exact. "
        "Use a larger unit."
    )

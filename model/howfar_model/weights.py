"""What a weight may be."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import InvalidInputError

MAX_EXACT = 2**53
"""A float64 holds every integer up to here."""

Place = Callable[[int], str]
"""Says where the value at an index stood in the input, such as "roads.csv, line 7"."""


def bad_weight(place: str, fault: str) -> InvalidInputError:
    """The error for a weight that `fault` describes, such as "-3 is negative"."""
    return InvalidInputError(
        f"{place}: weight {fault}. Distances need finite weights of 0 or more; "
        "correct it, choose another column with --weight, or ignore weights with --unweighted."
    )


def too_large(place: str, weight: object) -> InvalidInputError:
    """The error for an integer weight that a float64 would round."""
    return InvalidInputError(
        f"{place}: weight {str(weight)[:40]} is past 2^53, where integers stop being exact. "
        "Use a larger unit."
    )


def as_weights(values: NDArray[Any], place: Place) -> NDArray[np.float64]:
    """The values as float64, unrounded, if all are finite and none is negative."""
    if values.dtype.kind not in "biuf":
        values = _from_objects(values.tolist() if values.dtype.kind in "OU" else list(values), place)
    if values.dtype.kind in "iu" and values.max(initial=0) > MAX_EXACT:
        at = int(np.argmax(values > MAX_EXACT))
        raise too_large(place(at), values[at])
    weights: NDArray[np.float64] = np.add(values, 0.0, dtype=np.float64)  # -0.0 becomes 0.
    if not (weights.min(initial=0) >= 0 and weights.max(initial=0) < np.inf):
        at = int(np.argmin((weights >= 0) & (weights < np.inf)))
        weight = weights[at]
        fault = f"{weight:.15g} is {'negative' if weight < 0 else 'infinite'}"
        raise bad_weight(place(at), "is missing or NaN" if np.isnan(weight) else fault)
    return weights


def _from_objects(items: list[Any], place: Place) -> NDArray[Any]:
    if set(map(type, items)) <= {int, float} and max(map(abs, items), default=0) <= MAX_EXACT:
        return np.array(items, np.float64)
    weights = np.empty(len(items))
    for at, item in enumerate(items):
        try:
            if isinstance(item, np.timedelta64) or not isinstance(item, Real | Decimal | str | np.bool_):
                raise ValueError
            weights[at] = float(item)
        except ValueError:
            fault = "is missing" if item is None else f"{item!r:.60} is not a number"
            raise bad_weight(place(at), fault) from None
        except OverflowError:
            raise too_large(place(at), "of over 300 digits") from None
        if weights[at] >= MAX_EXACT and str(item).isdigit() and Decimal(str(item)) > MAX_EXACT:
            raise too_large(place(at), item)
    return weights

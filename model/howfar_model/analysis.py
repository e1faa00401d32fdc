"""The arguments and answers of `aggregate`, `isochrones` and `loads`, for the library and the client."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from howfar_model.errors import InvalidInputError
from howfar_model.queries import IdArray, as_radius

Decay = Literal["flat", "linear", "exponential", "inverse"]
DECAYS: tuple[Decay, ...] = get_args(Decay)
Numbers = NDArray[np.float64]
GeoJson = dict[str, Any]
MOST_LIMITS = 100
MOST_COLUMNS = 64
"""Of values, in one request to a server."""


class _Edges(NamedTuple):
    tails: IdArray
    heads: IdArray
    loads: Numbers


class Loads(_Edges):
    """(tails, heads, loads): each edge that carries anything, in the direction of travel, sorted by ids."""

    unrouted: float = 0.0
    """The sum of the amounts that found no route."""


def loads_of(tails: IdArray, heads: IdArray, loads: Numbers, unrouted: float) -> Loads:
    found = Loads(tails, heads, loads)
    found.unrouted = float(unrouted)
    return found


def summed_by_edge(
    tails: NDArray[Any], heads: NDArray[Any], loads: Numbers
) -> tuple[NDArray[Any], NDArray[Any], Numbers]:
    """Each edge once, in order."""
    ids, numbers = np.unique(np.concatenate((tails, heads)), return_inverse=True)
    edges, which = np.unique(numbers[: len(tails)] << 32 | numbers[len(tails) :], return_inverse=True)
    sums = np.bincount(which, loads, len(edges)).astype(np.float64)
    return ids[edges >> 32], ids[edges & (2**32 - 1)], sums


def check_decay(within: float | None, decay: str) -> None:
    radius = as_radius(within)
    if not isinstance(decay, str) or decay not in DECAYS:
        raise InvalidInputError(f"decay must be one of {', '.join(DECAYS)}, not {decay!r}.")
    if decay in ("linear", "exponential") and radius == math.inf:
        raise InvalidInputError(f"the {decay} decay is measured against `within`, so give a finite one.")


def as_values(values: ArrayLike | None, sites: int) -> Numbers:
    """A number for each site, or a row of them. Without any, each site counts 1."""
    numbers = np.ones(sites) if values is None else _numbers(values, "values", dimensions=2)
    if numbers.ndim == 0 or len(numbers) != sites:
        given = f"{len(numbers):,}" if numbers.ndim else "a single number"
        raise InvalidInputError(f"values needs a row for each of the {sites:,} sites, not {given}.")
    return numbers


def as_table(values: Numbers) -> Numbers:
    """With a column, if they are a flat list."""
    return values if values.ndim > 1 else values[:, None]


def as_amounts(amounts: ArrayLike | None, trips: int) -> Numbers:
    """One number may stand for all. Without any, each trip counts 1."""
    numbers = _numbers(1 if amounts is None else amounts, "amounts", signed=False)
    if numbers.ndim and len(numbers) != trips:
        raise InvalidInputError(
            f"amounts needs a number for each of the {trips:,} trips, not {len(numbers):,}."
        )
    return numbers if numbers.ndim else np.full(trips, numbers)


def as_limits(within: ArrayLike) -> list[float]:
    """Of isochrones: one, or a list."""
    limits: list[float] = _numbers(within, "within", signed=False).reshape(-1).tolist()
    if not 1 <= len(limits) <= MOST_LIMITS:
        raise InvalidInputError(f"within must have from 1 to {MOST_LIMITS} limits, not {len(limits):,}.")
    return limits


def feature_collection(limits: Sequence[float], geometries: Iterable[GeoJson], credit: str | None) -> GeoJson:
    features = [
        {
            "type": "Feature",
            "geometry": geometry,
            "properties": {"within": int(limit) if limit.is_integer() else limit},
        }
        for limit, geometry in zip(limits, geometries, strict=True)
    ]
    return {"type": "FeatureCollection", **({"attribution": credit} if credit else {}), "features": features}


def _numbers(given: Any, name: str, *, dimensions: int = 1, signed: bool = True) -> Numbers:
    """Finite ones. The error for any other names its row."""
    if np.ma.isMaskedArray(given):
        given = given.tolist()
    elif isinstance(given, Iterable) and not (isinstance(given, str | dict) or hasattr(given, "__array__")):
        given = list(given)
    try:
        array = np.asarray(given)
    except ValueError:
        widths = [np.size(np.asarray(row, object)) for row in given]
        row = next((at for at, width in enumerate(widths) if width != widths[0]), 0)
        raise InvalidInputError(f"{name}, at position {row}: its rows are not all of one length.") from None
    if array.ndim > dimensions:
        shape = "a list, or a table" if dimensions > 1 else "a flat list"
        raise InvalidInputError(f"{name} must be {shape} of numbers, not an array of shape {array.shape}.")
    if array.dtype.kind in "biuf":
        numbers = array.astype(np.float64, order="C")
    else:
        array = array if array.dtype.kind in "mM" else np.asarray(given, object)
        numbers = np.array([_number(item) for item in array.flat]).reshape(array.shape)
    if not (valid := np.isfinite(numbers) & (signed | (numbers >= 0))).all():
        at = np.unravel_index(valid.argmin(), valid.shape)
        where = "".join(f"{words} {i}" for words, i in zip((", at position", " in column"), at, strict=False))
        raise InvalidInputError(f"{name}{where}: {_fault(array[at], numbers[at])}")
    return numbers


def _number(item: object) -> float:
    is_number = isinstance(item, Real | Decimal | np.bool_) and not isinstance(item, np.timedelta64)
    try:
        return float(item) if is_number else math.nan  # type: ignore[arg-type]
    except OverflowError:
        return math.inf


def _fault(item: object, number: float) -> str:
    if not math.isnan(number):
        return f"{number:.15g} is {'negative' if number < 0 and number > -math.inf else 'not finite'}."
    if item is None or type(item).__name__ == "NAType" or isinstance(item, float | np.floating | Decimal):
        return "the number is missing or NaN. Fill it in, or leave it out."
    return f"{item!r:.60} is not a number."

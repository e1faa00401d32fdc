"""The arguments of a query, checked once for the library and the client."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import InvalidInputError, LimitError, UnknownVertexError
from howfar_model.options import whole_number
from howfar_model.points import Points, join_points
from howfar_model.sizes import format_size

Id = int | str | np.integer[Any]
Ids = Iterable[Id]
IdArray = NDArray[np.int64] | NDArray[np.object_]
"""Ids as int64, or as an object array of str."""
Missing = Literal["raise", "nan"]
Place = Id | Points
Places = Ids | Points
PlaceArray = IdArray | Points
Side = Place | Places
Measures = list[str] | tuple[str, ...]
Measure = str | Measures | None

NO_ID = "\0\uffff"
"""Stands for an empty id, such as NaN or None. Unicode reserves its last character for such private use."""


def as_ids(values: Ids, lenient: bool = False) -> IdArray:
    """One list of ids as an array: int64 if all are integers that fit, else str, where 7 becomes "7".

    If `lenient`, an empty id becomes one that no graph has.
    """
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InvalidInputError(f"expected a list of vertex ids, not {values!r}.")
    if hasattr(values, "mask") and np.ma.is_masked(values):
        values = values.tolist()  # type: ignore[attr-defined]
    array = np.asarray(values) if hasattr(values, "__array__") else np.fromiter(values, object)
    if array.ndim != 1:
        raise InvalidInputError(f"expected a flat list of vertex ids, not an array of shape {array.shape}.")
    kind = array.dtype.kind
    if kind == "i" or array.size == 0 or (kind == "u" and array.max() < 2**63):
        return np.ascontiguousarray(array, np.int64)
    if kind == "f" and exactly_whole(array).all():
        return array.astype(np.int64)
    items = list(array) if kind == "M" else array.tolist()
    types = set(map(type, items))
    if all(issubclass(each, str) for each in types):
        return array.astype(object, copy=False)
    if any(each is bool or not issubclass(each, str | Integral) for each in types):
        items = [_plain_id(item, position, lenient) for position, item in enumerate(items)]
        types = set(map(type, items))
    if all(issubclass(each, Integral) for each in types) and -(2**63) <= min(items) <= max(items) < 2**63:
        return np.array(items, np.int64)
    return np.fromiter(map(str, items), object, len(items))


def exactly_whole(values: Any) -> Any:
    """A float names an integer id only where no neighbouring integer rounds to it."""
    return (values == np.floor(values)) & (np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1))


def _plain_id(item: object, position: int, lenient: bool) -> int | str:
    if isinstance(item, str):
        return item
    if isinstance(item, Integral) and not isinstance(item, bool):
        return int(item)
    if isinstance(item, float | np.floating) and exactly_whole(np.asarray(item)):
        return int(item)
    if isinstance(item, Decimal) and item.is_finite() and item == item.to_integral_value():
        return int(item)
    if isinstance(item, UUID):
        return str(item)
    # By name, since pandas is no dependency.
    is_empty = item is None or type(item).__name__ in ("NAType", "NaTType") or _is_nan(item)
    if is_empty and lenient:
        return NO_ID
    cure = ' In a query, missing="nan" answers NaN for an empty one.' * is_empty
    raise InvalidInputError(
        f"{item!r} (at position {position}) is no vertex id. Ids are integers or text.{cure}"
    )


def _is_nan(item: object) -> bool:
    return item is np.ma.masked or (isinstance(item, float | np.floating) and bool(np.isnan(item)))


def as_id(value: Id, lenient: bool = False) -> int | str:
    """One id as a plain int or str."""
    return value if type(value) in (int, str) else _plain_id(value, 0, lenient)  # type: ignore[return-value]


def as_places(values: Places, lenient: bool) -> PlaceArray:
    """A list of ids, or of points."""
    if isinstance(values, list | tuple) and values and isinstance(values[0], Points):
        return join_points(values)
    try:
        return values if isinstance(values, Points) else as_ids(values, lenient)
    except InvalidInputError as error:
        raise _offering_points(error, values) from None


def as_place(value: Place, lenient: bool) -> PlaceArray:
    """One id or one point, as a list of one."""
    if type(value) is int and -(2**63) <= value < 2**63:
        return np.array([value], np.int64)
    if not isinstance(value, Points):
        try:
            return as_ids([as_id(value, lenient)])
        except InvalidInputError as error:
            raise _offering_points(error, value) from None
    if len(value) != 1:
        raise InvalidInputError(f"expected one point here, not {len(value):,}. Pick one, as in points[0].")
    return value


def as_sought(value: Place) -> PlaceArray | None:
    """The u of `u in oracle`, or None for what can be no id."""
    try:
        return as_place(value, lenient=True)
    except InvalidInputError:
        if isinstance(value, Points):
            raise
        return None


def _offering_points(error: InvalidInputError, values: Any) -> InvalidInputError:
    """Pairs of fractions are no ids, and do not say whether the longitude or the latitude comes first."""
    with suppress(TypeError, ValueError, OverflowError):
        numbers = np.asarray(values, np.float64)
        if numbers.shape[-1:] == (2,) and np.isfinite(numbers).all() and not exactly_whole(numbers).all():
            return InvalidInputError(f"{error} Give coordinates as Points(lon=..., lat=...).")
    return error


def as_sides(us: Side, vs: Side, lenient: bool) -> tuple[PlaceArray, PlaceArray]:
    """Both ends of a batch of pairs. Their lengths differ only if one is single, and stands in every pair."""
    singles = [_is_single(side) for side in (us, vs)]
    sources, targets = (
        (as_place if single else as_places)(side, lenient)  # type: ignore[arg-type]
        for side, single in zip((us, vs), singles, strict=True)
    )
    if not any(singles):
        check_pairs(len(sources), len(targets))
    return sources, targets


def _is_single(side: object) -> bool:
    return (
        side.single if isinstance(side, Points) else isinstance(side, str) or not isinstance(side, Iterable)
    )


def count_pairs(sources: Sized, targets: Sized) -> int:
    """Of what `as_sides` gave."""
    return len(targets) if len(sources) == 1 else len(sources)


def part_of(sources: PlaceArray, targets: PlaceArray, part: slice) -> tuple[PlaceArray, PlaceArray]:
    """Some of the pairs of what `as_sides` gave."""
    if len(sources) == len(targets):
        return sources[part], targets[part]
    return (sources, targets[part]) if len(sources) == 1 else (sources[part], targets)


@contextmanager
def counting_from(start: int) -> Iterator[None]:
    """Give an unknown vertex its position in a whole list, not in the part that begins at `start`."""
    try:
        yield
    except UnknownVertexError as error:
        raise type(error)(error.vertex, start + error.position, error.detail) from None


def as_pairs(us: Ids, vs: Ids) -> tuple[IdArray, IdArray]:
    """Both ends of a batch of pairs of ids."""
    sources, targets = as_ids(us), as_ids(vs)
    check_pairs(len(sources), len(targets))
    return sources, targets


def check_pairs(sources: int, targets: int) -> None:
    if sources != targets:
        raise InvalidInputError(
            f"pairs need as many sources as targets, not {sources:,} and {targets:,}. "
            "For every source against every target, use matrix."
        )


def measure_names(measure: Measure, several: bool = True) -> tuple[str, ...]:
    """None of them stands for the one that routes are shortest by."""
    if measure is None or isinstance(measure, str):
        return () if measure is None else (measure,)
    if several and isinstance(measure, list | tuple) and measure and all(isinstance(m, str) for m in measure):
        return tuple(measure)
    raise InvalidInputError(
        f"measure must be a name from info.measures{', or a list of them' * several}, not {measure!r}."
    )


def by_measure(measure: Measure, answers: Any) -> Any:
    """A tuple if a list of measures was asked for, else the one answer."""
    return answers[0] if measure is None or isinstance(measure, str) else tuple(answers)


def allows_missing(missing: str) -> bool:
    """Whether an unknown vertex gives NaN instead of an error."""
    if missing not in ("raise", "nan"):
        raise InvalidInputError(f"missing must be 'raise' or 'nan', not {missing!r}.")
    return missing == "nan"


def check_nearest(count: int | None, within: float | None) -> None:
    """Refuse a `count` or a `within` that no search could honour."""
    if count is not None:
        whole_number(count, "count", 0, 2**63 - 1)
    as_radius(within)


def as_radius(within: float | None) -> float:
    """A `within`, checked. Without one it is infinite."""
    if within is not None and not (isinstance(within, Real) and within >= 0):
        raise InvalidInputError(f"within must be a distance of 0 or more, not {within!r}.")
    return math.inf if within is None or within > sys.float_info.max else float(within)


def cut_off(answers: Any, radius: float) -> Any:
    """Of an array for each measure: where the first is beyond the radius, all become inf, in place."""
    if radius < math.inf:
        is_beyond = answers[0] > radius
        for each in answers:
            np.putmask(each, is_beyond, math.inf)
    return answers


def matrix_too_large(rows: int, columns: int) -> LimitError:
    """The error for a matrix that could not be allocated."""
    return LimitError(
        f"a matrix of {rows:,} by {columns:,} needs {format_size(8 * rows * columns)} of memory. "
        "Take it in parts with matrix_blocks."
    )

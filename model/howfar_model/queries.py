"""The arguments of a query, checked once for the library and the client."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.options import whole_number
from howfar_model.sizes import format_size

Id = int | str | np.integer[Any]
Ids = Iterable[Id]
IdArray = NDArray[np.int64] | NDArray[np.object_]
"""Ids as int64, or as an object array of str."""
Missing = Literal["raise", "nan"]


def as_ids(values: Ids) -> IdArray:
    """One list of ids as an array: int64 if all are integers that fit, else str, where 7 becomes "7"."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InvalidInputError(f"expected a list of vertex ids, not {values!r}.")
    array = np.asarray(values) if hasattr(values, "__array__") else np.fromiter(values, object)
    if array.ndim != 1:
        raise InvalidInputError(f"expected a flat list of vertex ids, not an array of shape {array.shape}.")
    kind = array.dtype.kind
    if kind == "i" or array.size == 0 or (kind == "u" and array.max() < 2**63):
        return np.ascontiguousarray(array, np.int64)
    if kind == "f" and _exactly_whole(array).all():
        return array.astype(np.int64)
    items = array.tolist()
    types = set(map(type, items))
    if all(issubclass(each, str) for each in types):
        return array.astype(object, copy=False)
    if any(each is bool or not issubclass(each, str | Integral) for each in types):
        items = [_plain_id(item, position) for position, item in enumerate(items)]
        types = set(map(type, items))
    if all(issubclass(each, Integral) for each in types) and -(2**63) <= min(items) <= max(items) < 2**63:
        return np.array(items, np.int64)
    return np.fromiter(map(str, items), object, len(items))


def _exactly_whole(values: Any) -> Any:
    """A float names an integer id only where no neighbouring integer rounds to it."""
    return (values == np.floor(values)) & (np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1))


def _plain_id(item: object, position: int) -> int | str:
    if isinstance(item, str):
        return item
    if isinstance(item, Integral) and not isinstance(item, bool):
        return int(item)
    if isinstance(item, float | np.floating) and _exactly_whole(np.asarray(item)):
        return int(item)
    raise InvalidInputError(f"{item!r} (at position {position}) is no vertex id. Ids are integers or text.")


def as_id(value: Id) -> int | str:
    """One id as a plain int or str."""
    return value if type(value) in (int, str) else _plain_id(value, 0)  # type: ignore[return-value]


def as_pairs(us: Ids, vs: Ids) -> tuple[IdArray, IdArray]:
    """Both ends of a batch of pairs."""
    sources, targets = as_ids(us), as_ids(vs)
    if len(sources) != len(targets):
        raise InvalidInputError(
            f"pairs need as many sources as targets, not {len(sources):,} and {len(targets):,}. "
            "For every source against every target, use matrix."
        )
    return sources, targets


def allows_missing(missing: str) -> bool:
    """Whether an unknown vertex gives NaN instead of an error."""
    if missing not in ("raise", "nan"):
        raise InvalidInputError(f"missing must be 'raise' or 'nan', not {missing!r}.")
    return missing == "nan"


def check_nearest(count: int | None, within: float | None) -> None:
    """Refuse a `count` or a `within` that no search could honour."""
    if count is not None:
        whole_number(count, "count", 0, 2**63 - 1)
    if within is not None and not (isinstance(within, Real) and within >= 0):
        raise InvalidInputError(f"within must be a distance of 0 or more, not {within!r}.")


def matrix_too_large(rows: int, columns: int) -> LimitError:
    """The error for a matrix that could not be allocated."""
    return LimitError(
        f"a matrix of {rows:,} by {columns:,} needs {format_size(8 * rows * columns)} of memory. "
        "Take it in parts with matrix_blocks."
    )

"""Numpy arrays in and out of repeated fields, without a Python step for each number."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from numpy.typing import NDArray

from howfar_model.errors import InvalidInputError
from howfar_model.points import DEFAULT_WITHIN, DIRECTING, Points, arrays_of
from howfar_model.queries import IdArray, PlaceArray
from howfar_proto.v1 import common_pb2
from howfar_proto.v1.common_pb2 import Ids

_DTYPES = {
    FieldDescriptor.TYPE_BOOL: np.dtype(bool),
    FieldDescriptor.TYPE_DOUBLE: np.dtype("<f8"),
    FieldDescriptor.TYPE_SFIXED64: np.dtype("<i8"),
    FieldDescriptor.TYPE_SFIXED32: np.dtype("<i4"),
    FieldDescriptor.TYPE_FIXED32: np.dtype("<u4"),
}
_LENGTH_DELIMITED = 2
_FIXED_BYTES = {1: 8, 5: 4}
"""By wire type."""
_FEW = 64


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)


def _read_varint(wire: bytes, at: int) -> tuple[int, int]:
    """The number, and the place after it."""
    number = shift = 0
    while wire[at] > 0x7F:
        number, shift, at = number | (wire[at] & 0x7F) << shift, shift + 7, at + 1
    return number | wire[at] << shift, at + 1


def put_array(message: Message, field: str, values: NDArray[Any]) -> None:
    """Append `values`, row after row, to a repeated field of fixed width.

    On the wire such a field is the array's own bytes, and parsing those is far faster than `extend`.
    """
    descriptor = message.DESCRIPTOR.fields_by_name[field]
    array = np.ascontiguousarray(values, _DTYPES[descriptor.type]).reshape(-1)
    tag = _varint(descriptor.number << 3 | _LENGTH_DELIMITED)
    message.MergeFromString(b"".join((tag, _varint(array.nbytes), array.data)))


def get_array(message: Message, field: str) -> NDArray[Any]:
    """A repeated field of fixed width, as an array of its own."""
    descriptor, values = message.DESCRIPTOR.fields_by_name[field], getattr(message, field)
    if len(values) < _FEW or hasattr(values, "__array__"):
        return np.asarray(values, _DTYPES[descriptor.type])
    # Before protobuf 7, numpy would ask for one number at a time.
    wire = message.SerializeToString()
    return np.frombuffer(
        wire, _DTYPES[descriptor.type], len(values), _offset_of(descriptor.number, wire)
    ).copy()


def _offset_of(number: int, wire: bytes) -> int:
    """Where the bytes of a packed field start, in a message that protobuf has just written."""
    tag, at = _read_varint(wire, 0)
    while tag != number << 3 | _LENGTH_DELIMITED:
        if tag & 7 in _FIXED_BYTES:
            at += _FIXED_BYTES[tag & 7]
        else:
            value, at = _read_varint(wire, at)
            at += value * (tag & 7 == _LENGTH_DELIMITED)
        tag, at = _read_varint(wire, at)
    return _read_varint(wire, at)[1]


def put_ids(message: Ids, ids: IdArray) -> None:
    """Fill a list of ids. It counts as set even if `ids` is empty."""
    message.SetInParent()
    if ids.dtype != object:
        put_array(message, "ints", ids)
        return
    try:
        message.strings.extend(ids.tolist())
    except UnicodeEncodeError as error:
        raise InvalidInputError(f"the vertex id {error.object!r} is not valid Unicode.") from None


def count_ids(message: Ids) -> int:
    """The length of a list of ids or points."""
    points = len(message.points.lon) if message.HasField("points") else 0
    return len(message.ints) + len(message.strings) + points


def get_ids(message: Ids) -> IdArray:
    """A list of ids as int64, or as an object array of str."""
    if message.HasField("points"):
        raise InvalidInputError("this list takes ids, in `ints` or `strings`, and not `points`.")
    if not message.strings:
        return get_array(message, "ints")
    if message.ints:
        raise InvalidInputError("a list of ids has both `ints` and `strings`. Fill one of them.")
    # Left to itself, numpy would pad every id to the longest and drop trailing NULs.
    return np.fromiter(message.strings[:], object, len(message.strings))


def put_places(message: Ids, places: PlaceArray) -> None:
    if isinstance(places, Points):
        put_line(message.points, places.lon, places.lat)
        message.points.within = places.within
        if places.directed:
            _put_directions(message.points, places)
    else:
        put_ids(message, places)


def _put_directions(message: common_pb2.Points, points: Points) -> None:
    """A value that all share is sent once."""
    for name, values in arrays_of(points).items():
        if name in DIRECTING:
            sent = values[:1] if (values == values[0]).all() else values
            if name == "side":
                message.side.extend(sent.tolist())
            else:
                put_array(message, name, sent)


def has_directions(message: Ids) -> bool:
    """Whether it has points with a heading or a side."""
    return message.HasField("points") and bool(message.points.heading or message.points.side)


def get_places(message: Ids) -> PlaceArray:
    if not message.HasField("points"):
        return get_ids(message)
    if message.ints or message.strings:
        raise InvalidInputError("a list has both ids and `points`. Fill one of its fields.")
    points = message.points
    within = points.within if points.HasField("within") else DEFAULT_WITHIN
    directions: dict[str, Any] = {}
    for name in DIRECTING:
        if given := getattr(points, name):
            values = np.fromiter(given[:], object) if name == "side" else get_array(points, name)
            directions[name] = values[0] if len(values) == 1 else values
    return Points(lon=get_array(points, "lon"), lat=get_array(points, "lat"), within=within, **directions)


def put_line(message: common_pb2.Points, lon: NDArray[np.float64], lat: NDArray[np.float64]) -> None:
    message.SetInParent()
    put_array(message, "lon", lon)
    put_array(message, "lat", lat)


def get_line(message: common_pb2.Points) -> NDArray[np.float64]:
    """Rows of longitude and latitude."""
    return np.column_stack((get_array(message, "lon"), get_array(message, "lat")))


def put_measures(response: Any, names: Sequence[str], sums: Iterable[NDArray[np.float64]]) -> None:
    """Append to each of a response's `measures`."""
    if not response.measures:
        for name in names:
            response.measures.add(name=name)
    for measure, values in zip(response.measures, sums, strict=True):
        put_array(measure, "distances", values)

"""Numpy arrays in and out of repeated fields, without a Python step for each number."""

from __future__ import annotations

from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from numpy.typing import NDArray

from howfar_model.errors import InvalidInputError
from howfar_model.queries import IdArray
from howfar_proto.v1.common_pb2 import Ids

_DTYPES = {
    FieldDescriptor.TYPE_DOUBLE: np.dtype("<f8"),
    FieldDescriptor.TYPE_SFIXED64: np.dtype("<i8"),
    FieldDescriptor.TYPE_SFIXED32: np.dtype("<i4"),
    FieldDescriptor.TYPE_FIXED32: np.dtype("<u4"),
}
_LENGTH_DELIMITED = 2


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)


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
    return np.asarray(getattr(message, field), _DTYPES[message.DESCRIPTOR.fields_by_name[field].type])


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
    """The length of a list of ids."""
    return len(message.ints) + len(message.strings)


def get_ids(message: Ids) -> IdArray:
    """A list of ids as int64, or as an object array of str."""
    if not message.strings:
        return get_array(message, "ints")
    if message.ints:
        raise InvalidInputError("a list of ids has both `ints` and `strings`. Fill one of them.")
    # Left to itself, numpy would pad every id to the longest and drop trailing NULs.
    return np.fromiter(message.strings[:], object, len(message.strings))

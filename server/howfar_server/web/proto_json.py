"""Protobuf's JSON form, quickly.

`json_format` takes longer over one pair than all the rest of its call, and a step of Python for each number
of a list. Here the usual fields go through orjson, and whatever is unusual or wrong is left to `json_format`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import orjson
from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from howfar_model.errors import InvalidInputError, LimitError

Convert = Callable[[Any], Any]

_LONG = (Field.CPPTYPE_INT64, Field.CPPTYPE_UINT64)
_WHOLE = (Field.CPPTYPE_INT32, Field.CPPTYPE_UINT32, *_LONG)
_TYPES_BY_KIND: dict[int, set[type]] = {
    Field.CPPTYPE_STRING: {str},
    Field.CPPTYPE_BOOL: {bool},
    Field.CPPTYPE_DOUBLE: {float, int},
    **{kind: {int} for kind in _WHOLE},
}
_SINGLE_IDS = ("source", "target")
_MOST_CAUSE = 400
_VALUES_A_PAIR = 4
_SPARE_VALUES = 10_000


class _UnusualError(Exception):
    pass


def parse_json(text: bytes, max_batch: int) -> Any:
    """A value takes many times more memory than its text, so they are counted first."""
    if len(text) > (most := _VALUES_A_PAIR * max_batch + _SPARE_VALUES) and text.count(b",") > most:
        raise LimitError(
            f"the request has more than {most:,} values, which is past this server's limit of {max_batch:,} "
            "pairs. Split the request, or raise the limit with --max-batch."
        )
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InvalidInputError(f"the request is not valid JSON: {error}.") from None


def reader(descriptor: Descriptor) -> Callable[[Any], Message]:
    """From what `parse_json` gives. A field that the message does not have is an error."""
    make, keywords = GetMessageClass(descriptor), _keywords_reader(descriptor)

    def read(value: Any) -> Message:
        try:
            try:
                return make(**keywords(value))
            except (_UnusualError, KeyError, ValueError):
                pass
            if not isinstance(value, dict):
                raise json_format.ParseError("it is not a JSON object")
            return json_format.ParseDict(_with_ids_as_text(value), make())
        except (json_format.ParseError, OverflowError, RecursionError, TypeError) as error:
            cause = " ".join(str(error)[:_MOST_CAUSE].split()).rstrip(".")
            raise InvalidInputError(f"the request is not a valid {descriptor.full_name}: {cause}.") from None

    return read


def _with_ids_as_text(message: dict[str, Any]) -> dict[str, Any]:
    """A single id is text, whatever the oracle's ids are. Callers write an integer one as a number."""
    written = {}
    for name, value in message.items():
        if name in _SINGLE_IDS and type(value) is int:
            value = str(value)
        elif name in _SINGLE_IDS and type(value) is float:
            raise json_format.ParseError(f"{name} is no integer of 64 bits. Write the id in quotes")
        elif name == "strings" and type(value) is list and {int, float} & set(map(type, value)):
            raise json_format.ParseError(
                "strings has a number. Write each id in quotes, or list them as ints"
            )
        written[name] = _with_ids_as_text(value) if type(value) is dict else value
    return written


@cache
def _keywords_reader(descriptor: Descriptor) -> Convert:
    fields = {
        spelling: (field.name, _field_reader(field))
        for field in descriptor.fields
        if _is_usual(field)
        for spelling in (field.name, field.json_name)
    }

    def read(value: Any) -> dict[str, Any]:
        if type(value) is not dict:
            raise _UnusualError
        keywords = {}
        for spelling, given in value.items():
            name, convert = fields[spelling]
            keywords[name] = convert(given)
        return keywords

    return read


def _field_reader(field: Field) -> Convert:
    if field.message_type:
        read = _keywords_reader(field.message_type)
        return (lambda values: list(map(read, _one_of({list}, values)))) if field.is_repeated else read
    return partial(_list_of if field.is_repeated else _one_of, _TYPES_BY_KIND[field.cpp_type])


def _one_of(types: set[type], value: Any) -> Any:
    if type(value) not in types:
        raise _surprise(types, {type(value)})
    return value


def _list_of(types: set[type], values: Any) -> Any:
    found = set(map(type, _one_of({list}, values)))
    if found == {str} and types == {int} and "".join(values).replace("-", "").encode().isdigit():
        return list(map(int, values))  # the standard form of 64-bit numbers
    if not found <= types:
        raise _surprise(types, found)
    return values


def _surprise(types: set[type], found: set[type]) -> Exception:
    """`json_format` would take true for 1.0."""
    return TypeError("true and false are no numbers") if float in types and bool in found else _UnusualError()


def writer(descriptor: Descriptor) -> Callable[[Message], bytes]:
    """A number that is 0 is written out, unless its field is optional and unset."""
    as_dict = _dict_writer(descriptor)
    return lambda message: orjson.dumps(as_dict(message))


@cache
def _dict_writer(descriptor: Descriptor) -> Convert:
    if not all(map(_is_usual, descriptor.fields)):
        return partial(json_format.MessageToDict, always_print_fields_with_no_presence=True)
    fields = {field: (field.json_name, _field_writer(field)) for field in descriptor.fields}
    zeros = {
        name: convert(field.default_value)
        for field, (name, convert) in fields.items()
        if not (field.has_presence or field.is_repeated)
    }

    def write(message: Message) -> dict[str, Any]:
        written = {}
        for field, value in message.ListFields():
            name, convert = fields[field]
            written[name] = convert(value)
        return written if zeros.keys() <= written.keys() else zeros | written

    return write


def _field_writer(field: Field) -> Convert:
    if field.message_type:
        write = _dict_writer(field.message_type)
        return (lambda messages: list(map(write, messages))) if field.is_repeated else write
    if field.cpp_type == Field.CPPTYPE_DOUBLE:
        return _doubles if field.is_repeated else _double
    if field.cpp_type in _LONG:
        return _longs if field.is_repeated else str
    return list if field.is_repeated else lambda value: value


def _is_usual(field: Field) -> bool:
    if message := field.message_type:
        return not message.GetOptions().map_entry and message.file.package != "google.protobuf"
    return field.cpp_type in _TYPES_BY_KIND and field.type != Field.TYPE_BYTES


def _double(number: float) -> float | str:
    if math.isfinite(number):
        return number
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


def _doubles(field: Any) -> Any:
    numbers = np.asarray(field, np.float64)
    if np.isfinite(numbers).all():
        return orjson.Fragment(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY))
    values = numbers.astype(object)
    values[np.isnan(numbers)] = _double(math.nan)
    for end in (math.inf, -math.inf):
        values[numbers == end] = _double(end)
    return values.tolist()


def _longs(field: Any) -> orjson.Fragment:
    """As text, since JavaScript would round them."""
    listed = orjson.dumps(np.asarray(field), option=orjson.OPT_SERIALIZE_NUMPY)
    return orjson.Fragment(b'["%b"]' % listed[1:-1].replace(b",", b'","'))

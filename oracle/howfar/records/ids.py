"""The user's vertex ids, and the numbers from 0 that the kernels use. Numbers follow the order of the ids."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import Streets
from howfar.graph.graph import UNKNOWN, Vertices
from howfar.kernels.jit import entry_point, inlined, keeping_gil, kernel
from howfar.kernels.memory import address_of, load_i64, load_u8, load_u32, prefetch
from howfar.records.view import View
from howfar_model.queries import IdArray
from howfar_model.twins import twin_form

if TYPE_CHECKING:
    from howfar.graph.graph import Graph

IDS, ID_TEXT, ID_OFFSETS, ID_SLOTS = "ids", "id_text", "id_offsets", "id_slots"
_FREE = 2**32 - 1
_AHEAD = 16
_MOST_SPELLINGS = 16
_PLAIN_INT = re.compile("0|-?[1-9][0-9]{0,18}")
_MINUS, _ZERO = b"-0"


class IdTable(Protocol):
    def find(self, ids: IdArray) -> tuple[Vertices, int]:
        """The number of each id, or UNKNOWN, and the position of the first unknown one, or UNKNOWN."""

    def find_one(self, vertex_id: int | str) -> int:
        """The same for one id, without making arrays."""

    def twin_of(self, vertex_id: int | str) -> int | str | None:
        """An id of the graph that a person would take for this one."""

    def ids_of(self, vertices: Vertices) -> IdArray: ...


def open_ids(view: View, id_type: str) -> IdTable:
    return IntIds(view) if id_type == "int" else _StringIds(view)


def pack_ids(graph: Graph) -> dict[str, NDArray[Any]]:
    """The common arrays that `open_ids` reads."""
    named = graph.geometry.junction_ids if isinstance(graph.geometry, Streets) else graph.ids
    slots = np.full(1 << (2 * len(named) - 1).bit_length(), _FREE, np.uint32)
    if isinstance(named, np.ndarray):
        ids = np.ascontiguousarray(named)
        if int(ids[-1]) - int(ids[0]) == len(ids) - 1:
            return {IDS: ids, ID_SLOTS: slots[:1]}
        _insert_ints(Ints(address_of(ids), len(ids), address_of(slots), len(slots) - 1), slots)
        return {IDS: ids, ID_SLOTS: slots}
    _, offset_buffer, text_buffer = named.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[named.offset :][: graph.vertices + 1]
    text = np.frombuffer(text_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    offsets = offsets - offsets[0]
    _insert_strings(_Texts(address_of(text), address_of(offsets), graph.vertices), slots)
    return {ID_TEXT: text, ID_OFFSETS: offsets, ID_SLOTS: slots}


class Ints(NamedTuple):
    """Sorted ids, and a hash table of their numbers. Consecutive ids need none: their mask is 0."""

    ids: int
    size: int
    slots: int
    mask: int


class _Texts(NamedTuple):
    """UTF-8 strings end to end, and an int64 offset for each and one more."""

    text: int
    offsets: int
    size: int


class _Strings(NamedTuple):
    """Sorted ids, and a hash table of their numbers."""

    known: _Texts
    slots: int
    mask: int


def pack_texts(strings: Sequence[str]) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """UTF-8 end to end, and an offset for each string and one more."""
    joined = "".join(strings)
    text = np.frombuffer(joined.encode(errors="surrogatepass"), np.uint8)
    offsets = np.zeros(len(strings) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, strings), np.int64, len(strings)), out=offsets[1:])
    if len(text) != len(joined):
        offsets = np.append(np.flatnonzero(text & 0xC0 != 0x80), len(text))[offsets]
    return text, offsets


def unpack_texts(text: NDArray[np.uint8], offsets: NDArray[np.int64], which: Vertices) -> NDArray[np.object_]:
    pieces = map(text.data.__getitem__, map(slice, offsets[which].tolist(), offsets[which + 1].tolist()))
    return np.fromiter(map(bytes.decode, map(bytes, pieces)), object, len(which))


def _encode(ids: IdArray) -> tuple[_Texts, object]:
    """Ids as text, and the buffers that the caller must hold meanwhile."""
    text, offsets = pack_texts(ids.tolist() if ids.dtype == object else list(map(str, ids.tolist())))
    return _Texts(address_of(text), address_of(offsets), len(ids)), (text, offsets)


class IntIds:
    def __init__(self, view: View) -> None:
        self._ids, self._slots = view.common(IDS), view.common(ID_SLOTS)
        self.table = Ints(
            address_of(self._ids), len(self._ids), address_of(self._slots), len(self._slots) - 1
        )

    def find(self, ids: IdArray) -> tuple[Vertices, int]:
        vertices = np.empty(len(ids), np.int32)
        if ids.dtype != object:
            return vertices, _find_ints(self.table, address_of(ids), vertices)
        texts, _buffers = _encode(ids)
        return vertices, _find_ints_in_text(self.table, texts, vertices)

    def find_one(self, vertex_id: int | str) -> int:
        if isinstance(vertex_id, str):
            if not _PLAIN_INT.fullmatch(vertex_id):
                return UNKNOWN
            vertex_id = int(vertex_id)
        ids = self._ids.data
        vertex = bisect_left(ids, vertex_id) if self.table.mask else vertex_id - ids[0]
        return vertex if 0 <= vertex < len(ids) and ids[vertex] == vertex_id else UNKNOWN

    def twin_of(self, vertex_id: int | str) -> int | None:
        vertex = self.find_one(twin_form(str(vertex_id)))
        return None if vertex == UNKNOWN else int(self._ids[vertex])

    def ids_of(self, vertices: Vertices) -> IdArray:
        ids: NDArray[np.int64] = (
            self._ids[vertices] if self.table.mask else np.add(vertices, self._ids[0], dtype=np.int64)
        )
        return ids


class _StringIds:
    def __init__(self, view: View) -> None:
        self._text, self._offsets, self._slots = (
            view.common(name) for name in (ID_TEXT, ID_OFFSETS, ID_SLOTS)
        )
        known = _Texts(address_of(self._text), address_of(self._offsets), len(self._offsets) - 1)
        self._table = _Strings(known, address_of(self._slots), len(self._slots) - 1)

    @cached_property
    def _find_encoded(self) -> Callable[[bytes], int]:
        return partial(entry_point(_find_encoded, self._table, b""), self._table)

    def find(self, ids: IdArray) -> tuple[Vertices, int]:
        vertices = np.empty(len(ids), np.int32)
        texts, _buffers = _encode(ids)
        return vertices, _find_strings(self._table, texts, vertices)

    def find_one(self, vertex_id: int | str) -> int:
        return self._find_encoded(str(vertex_id).encode(errors="surrogatepass"))

    def ids_of(self, vertices: Vertices) -> IdArray:
        if len(vertices) > (size := self._table.known.size):  # many paths, or the nearest of many
            return self.ids_of(np.arange(size, dtype=np.int32))[vertices]
        return unpack_texts(self._text, self._offsets, vertices)

    def twin_of(self, vertex_id: int | str) -> str | None:
        """The ids are sorted, so it follows, letter by letter, only spellings that some id begins with."""
        sought, every = twin_form(typed := str(vertex_id)), range(self._table.known.size)
        for form in dict.fromkeys((typed.rstrip("."), sought, unicodedata.normalize("NFD", sought))):
            starts = [""]
            for letter in form:
                spellings = dict.fromkeys((letter, letter.lower(), letter.upper(), letter.casefold()))
                firsts = {
                    longer: self._id_at(min(bisect_left(every, longer, key=self._id_at), every[-1]))
                    for longer in (start + each for start in starts for each in spellings)
                }
                if twin := next((first for first in firsts.values() if twin_form(first) == sought), None):
                    return twin
                starts = [start for start, first in firsts.items() if first.startswith(start)][
                    :_MOST_SPELLINGS
                ]
                if not starts:
                    break
            for start in starts:
                if self.find_one(start + ".") != UNKNOWN and twin_form(start) == sought:
                    return start + "."
        return None

    def _id_at(self, vertex: int) -> str:
        offsets = self._offsets.data
        return self._text.data[offsets[vertex] : offsets[vertex + 1]].tobytes().decode()


@inlined
def _scramble(value: int) -> int:
    """Fibonacci hashing, folded so that the low bits depend on all the others."""
    product = np.int64(np.uint64(value ^ value >> 32) * np.uint64(0x9E3779B97F4A7C15))
    return int(product ^ product >> 32)


@inlined
def _int_home(table: Ints, value: int) -> int:
    """Ids that are dense enough are their own hash, and never collide."""
    first, last = load_i64(table.ids), load_i64(table.ids + 8 * (table.size - 1))
    dense = np.uint64(last) - np.uint64(first) <= np.uint64(table.mask)
    return (value if dense else _scramble(value)) & table.mask


@inlined
def find_int(table: Ints, value: int) -> int:
    if table.mask == 0:
        vertex = np.uint64(value) - np.uint64(load_i64(table.ids))
        return np.int64(vertex) if vertex < np.uint64(table.size) else UNKNOWN  # type: ignore[return-value]
    slot = _int_home(table, value)
    while True:
        found = load_u32(table.slots + 4 * slot)
        if found == _FREE or load_i64(table.ids + 8 * found) == value:
            return UNKNOWN if found == _FREE else found
        slot = (slot + 1) & table.mask


@inlined
def _insert(slots: NDArray[np.uint32], slot: int, vertex: int) -> None:
    while slots[slot] != _FREE:
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot] = vertex


@inlined
def _first_unknown(vertices: Vertices) -> int:
    for position in range(len(vertices)):
        if vertices[position] == UNKNOWN:
            return position
    return UNKNOWN


@kernel
def _insert_ints(table: Ints, slots: NDArray[np.uint32]) -> None:
    for vertex in range(table.size):
        _insert(slots, _int_home(table, load_i64(table.ids + 8 * vertex)), vertex)


@kernel
def _find_ints(table: Ints, ids: int, vertices: Vertices) -> int:
    lowest = 0
    for i in range(len(vertices)):
        if table.mask and i + 2 * _AHEAD < len(vertices):
            prefetch(table.slots + 4 * _int_home(table, load_i64(ids + 8 * (i + 2 * _AHEAD))))
            prefetch(
                table.ids + 8 * load_u32(table.slots + 4 * _int_home(table, load_i64(ids + 8 * (i + _AHEAD))))
            )
        vertices[i] = find_int(table, load_i64(ids + 8 * i))
        lowest = min(lowest, vertices[i])
    return _first_unknown(vertices) if lowest == UNKNOWN else UNKNOWN


@inlined
def _span(texts: _Texts, i: int) -> tuple[int, int]:
    start = load_i64(texts.offsets + 8 * i)
    return texts.text + start, load_i64(texts.offsets + 8 * i + 8) - start


@inlined
def _parse_int(address: int, size: int) -> tuple[bool, int]:
    """Whether the text is an int64 as Python prints it, and its value. "007" and "+7" are not 7."""
    sign = int(size > 1 and load_u8(address) == _MINUS)
    if not 0 < size - sign <= 19 or (size > 1 and load_u8(address + sign) == _ZERO):
        return False, 0
    magnitude = np.uint64(0)
    for place in range(sign, size):
        digit = load_u8(address + place) - _ZERO
        if digit < 0 or digit > 9:
            return False, 0
        magnitude = magnitude * np.uint64(10) + np.uint64(digit)
    value = np.int64(np.uint64(0) - magnitude if sign else magnitude)
    return bool((value < 0) == (sign == 1)), int(value)


@kernel
def _find_ints_in_text(table: Ints, texts: _Texts, vertices: Vertices) -> int:
    for i in range(texts.size):
        address, size = _span(texts, i)
        is_int, value = _parse_int(address, size)
        vertices[i] = find_int(table, value) if is_int else UNKNOWN
    return _first_unknown(vertices)


@inlined
def _text_home(span: tuple[int, int], mask: int) -> int:
    """FNV-1a."""
    address, size = span
    state = np.uint64(0xCBF29CE484222325)
    for place in range(size):
        state = (state ^ np.uint64(load_u8(address + place))) * np.uint64(0x100000001B3)
    return _scramble(np.int64(state)) & mask  # type: ignore[arg-type]


@inlined
def _same_text(span: tuple[int, int], other: tuple[int, int]) -> bool:
    (first, size), (second, other_size) = span, other
    place = 0
    while place < min(size, other_size) and load_u8(first + place) == load_u8(second + place):
        place += 1
    return place == size == other_size


@kernel
def _insert_strings(known: _Texts, slots: NDArray[np.uint32]) -> None:
    for vertex in range(known.size):
        _insert(slots, _text_home(_span(known, vertex), len(slots) - 1), vertex)


@inlined
def _find_string(table: _Strings, span: tuple[int, int]) -> int:
    slot = _text_home(span, table.mask)
    while True:
        found = load_u32(table.slots + 4 * slot)
        if found == _FREE or _same_text(_span(table.known, found), span):
            return UNKNOWN if found == _FREE else found
        slot = (slot + 1) & table.mask


@kernel
def _find_strings(table: _Strings, texts: _Texts, vertices: Vertices) -> int:
    for i in range(texts.size):
        vertices[i] = _find_string(table, _span(texts, i))
    return _first_unknown(vertices)


@keeping_gil
@kernel
def _find_encoded(table: _Strings, text: bytes) -> int:
    return _find_string(table, (int(np.int64(np.frombuffer(text, np.uint8).ctypes.data)), len(text)))

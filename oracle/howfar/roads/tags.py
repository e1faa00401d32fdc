"""The tags of many objects, as osmium writes them in OPL: `key=value,key=value`, with `%hex%` escapes."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Tags = dict[str, str]

_ESCAPE = re.compile("%([0-9a-f]+)%")


class Kinds(NamedTuple):
    """Objects grouped by the tags that matter. A rule runs once for a kind, and a map has few of them."""

    tags: list[Tags]
    of: NDArray[np.int32]
    """The kind of each object."""


def values_of(tags: Tags, key: str) -> list[str]:
    """Any value may be a list, with semicolons."""
    return [value.strip() for value in tags[key].split(";")] if key in tags else []


def has_any(tags: Tags, listed: Mapping[str, Collection[str]]) -> bool:
    return any(value in listed[key] for key in listed if key in tags for value in values_of(tags, key))


def looked_up(tags: Tags, table: Mapping[str, Mapping[str, float]]) -> float:
    """The number of the first tag that is in the table, or 0."""
    return next((table[key][each] for key in table for each in values_of(tags, key) if each in table[key]), 0)


def escape(text: str) -> str:
    return re.sub("[ ,=@%]", lambda found: f"%{ord(found[0]):x}%", text)


def unescape(text: str) -> str:
    return _ESCAPE.sub(_character, text) if "%" in text else text


def _character(escape: re.Match[str]) -> str:
    code = int(escape[1], 16)
    return chr(code) if code < 0xD800 or 0xE000 <= code < 0x110000 else "\N{REPLACEMENT CHARACTER}"


def parse_tags(text: str) -> Tags:
    pairs = (pair.partition("=") for pair in text.split(",") if pair)
    return {unescape(key): unescape(value).strip() for key, _, value in pairs}


class TagLists:
    def __init__(self, texts: pa.Array) -> None:
        self._texts = texts
        lists = pc.split_pattern(texts, ",")
        self._first = lists.offsets.to_numpy()
        self._pairs = lists.flatten()
        self._keys = pc.list_element(pc.split_pattern(self._pairs, "=", max_splits=1), 0).dictionary_encode()

    def of(self, position: int) -> Tags:
        return parse_tags(self._texts[position].as_py())

    def replacing(self, changed: Mapping[int, Tags]) -> TagLists:
        """With other tags for the objects at these positions."""
        is_changed = np.isin(np.arange(len(self._texts)), list(changed))
        texts = [
            ",".join(f"{escape(key)}={escape(value)}" for key, value in changed[position].items())
            for position in sorted(changed)
        ]
        return TagLists(pc.replace_with_mask(self._texts, is_changed, pa.array(texts, self._texts.type)))

    def kinds(self, keys: Collection[str]) -> Kinds:
        """The objects grouped by their values for these keys."""
        wanted = np.array([unescape(key) in keys for key in self._keys.dictionary.to_pylist()], bool)
        kept = wanted[self._keys.indices.to_numpy()]
        first = np.concatenate([[0], np.cumsum(kept)])[self._first]
        lists = pa.LargeListArray.from_arrays(first, self._pairs.filter(kept))
        joined = pc.binary_join(lists, pa.scalar(",", self._pairs.type)).dictionary_encode()
        return Kinds([parse_tags(text) for text in joined.dictionary.to_pylist()], joined.indices.to_numpy())

"""The two kinds of OpenStreetMap file, and what osmium would not notice in them."""

from __future__ import annotations

import hashlib
import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from howfar.reading.source import Source
from howfar_model.errors import InvalidInputError
from howfar_model.points import check_degrees

_PBF = re.compile(rb"(?s)\0\0..\n\tOSMHeader")
_XML = re.compile(rb"(?s)(?:\xef\xbb\xbf)?(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)*+<osm[\s>/]")
_OVERPASS_DATE = re.compile(rb"""<meta [^>]*osm_base=["']([-\d:TZ]+)""")
_OVERPASS_FAILURE = re.compile(rb"<remark>\s*(runtime error[^<]*)")
_DELETION = re.compile(rb"""action=["']delete["']""")
_MEMBER_GEOMETRY = re.compile(rb"<member\s[^>]*>((?:\s*<nd\b[^>]*/>)+)")
_OBJECT = re.compile(rb"""<(node|way|relation)\s(?:[^>]*?\s)?id=["'](-?\d+)""")
_ODD_COORDINATE = re.compile(
    rb"""\s(?:lat=["'](?!-?[0-8]?\d(?:\.\d+)?["'])|lon=["'](?!-?(?:1[0-7]|\d)?\d(?:\.\d+)?["']))"""
)
_BLOB_SIZE, _UNPACKED_SIZE = 3, 2
"""Field numbers, in the header of a block of PBF and in its blob."""


@dataclass(frozen=True)
class MapFile:
    """A map on disk, where it can be read more than once."""

    path: Path
    name: str
    checksum: str
    date: str | None = None
    deleted: dict[str, list[int]] = field(default_factory=dict)
    """The ids that an editor has marked so, under "node", "way" and "relation"."""


def damaged(name: str, cause: str) -> InvalidInputError:
    return InvalidInputError(f"{name}: the map is truncated or damaged ({cause}). Fetch or export it again.")


def copy_map(source: Source, folder: Path) -> MapFile:
    is_pbf = _PBF.match(source.head)
    if not (is_pbf or _XML.match(source.head)):
        raise InvalidInputError(
            f"{source.name} does not start as an .osm.pbf file or OpenStreetMap's XML does. "
            "Fetch it again, or convert it to one of them."
        )
    path = folder / ("map.osm.pbf" if is_pbf else "map.osm")
    with path.open("w+b") as copy:
        copy.writelines(source.chunks())
        copy.flush()
        with mmap.mmap(copy.fileno(), 0) as content:
            checksum = hashlib.sha256(content).hexdigest()
            if is_pbf:
                source.check_size(sum(_unpacked_sizes(content, source.name)))
                return MapFile(path, source.name, checksum)
            if failure := _OVERPASS_FAILURE.search(content[-4096:]):
                raise damaged(source.name, f"it ends in {failure[1].decode(errors='replace').strip()!r:.200}")
            date = _OVERPASS_DATE.search(source.head)
            _blank_member_geometry(content)
            return MapFile(path, source.name, checksum, date[1].decode() if date else None, _deleted(content))


def check_coordinates(file: MapFile) -> None:
    """Refuse the first node in XML whose coordinates are no degrees. osmium does not say which it is."""
    with file.path.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as xml:
        for odd in _ODD_COORDINATE.finditer(xml):
            start = xml.rfind(b"<", 0, odd.start())
            element = xml[start : xml.find(b">", odd.start())].decode(errors="replace")
            given = {key: value for key, _, value in re.findall(r"""(\w+)\s*=\s*(["'])(.*?)\2""", element)}
            line = xml[:start].count(b"\n") + 1
            place = f"{file.name}, line {line:,}, node {given.get('id') or given.get('ref')}"
            try:
                lon, lat = (np.array([float(given.get(key) or "nan")]) for key in ("lon", "lat"))
            except ValueError:
                raise InvalidInputError(
                    f"{place}: lon={given.get('lon')!r:.40} and lat={given.get('lat')!r:.40} must both be "
                    "numbers of degrees, with a decimal point."
                ) from None
            check_degrees(lon, lat, lambda _: place)  # noqa: B023


def _blank_member_geometry(xml: mmap.mmap) -> None:
    """Overpass's `out geom` draws each member of a relation, and osmium takes that for damage."""
    for start, end in [found.span(1) for found in _MEMBER_GEOMETRY.finditer(xml)]:
        xml[start:end] = re.sub(rb"\S", b" ", xml[start:end])


def _deleted(xml: mmap.mmap) -> dict[str, list[int]]:
    deleted: dict[str, list[int]] = {}
    for mark in _DELETION.finditer(xml):
        if found := _OBJECT.match(xml, xml.rfind(b"<", 0, mark.start())):
            deleted.setdefault(found[1].decode(), []).append(int(found[2]))
    return deleted


def _unpacked_sizes(pbf: mmap.mmap, name: str) -> Iterator[int]:
    """Of each block. osmium takes a file that ends within a block's first bytes for a whole one."""
    start = 0
    while start < len(pbf):
        blob = start + 4 + int.from_bytes(pbf[start : start + 4])
        size = _number(pbf, start + 4, blob, _BLOB_SIZE)
        if size is None or blob + size > len(pbf):
            raise damaged(name, f"the block at byte {start:,} is not whole, in a file of {len(pbf):,} bytes")
        yield _number(pbf, blob, blob + size, _UNPACKED_SIZE) or size
        start = blob + size


def _number(pbf: mmap.mmap, at: int, end: int, wanted: int) -> int | None:
    """A whole-number field of a protobuf message that has only numbers and strings, and few of them."""
    for _ in range(8):
        key, at = _varint(pbf, at)
        value, at = _varint(pbf, at)
        if at > min(end, len(pbf)):
            break
        if key == wanted << 3:
            return value
        at += value if key & 7 == 2 else 0
    return None


def _varint(pbf: mmap.mmap, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(pbf[at : at + 10]):
        value |= (byte & 127) << 7 * count
        if byte < 128:
            return value, at + count + 1
    return 0, len(pbf) + 1

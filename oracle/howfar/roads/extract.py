"""A map's roads, their tagged nodes and the relations between them, as arrays."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import osmium
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.graph.geometry import DEGREE
from howfar.roads.files import MapFile, check_coordinates, damaged
from howfar.roads.opl import newest, numbers, text
from howfar.roads.tags import TagLists, Tags, escape, parse_tags
from howfar_model.errors import InvalidInputError
from howfar_model.points import check_degrees

NOWHERE = np.iinfo(np.int32).max
"""The coordinates of a node that the file does not hold."""

_MEMBER = re.compile(r"([nwr])(-?\d+)@([^,]*)")
_RESTRICTION = "(^T|,)type=restriction[:,]|(^T|,)type=restriction$"
_FERRY_OR_SQUARE = "(^T|,)(route=(ferry|shuttle_train)|type=multipolygon)(,|$)"


class Ways(NamedTuple):
    ids: NDArray[np.int64]
    """Ascending."""
    tags: TagLists
    way: NDArray[np.int32]
    """This and the next two have a row for each node of each way, in order."""
    node: NDArray[np.int64]
    position: NDArray[np.int32]
    """Longitude and latitude."""


class Nodes(NamedTuple):
    ids: NDArray[np.int64]
    tags: TagLists


class Relation(NamedTuple):
    tags: Tags
    members: list[tuple[str, int, str]]
    """The kind ("n", "w" or "r"), id and role of each."""


class Extract(NamedTuple):
    ways: Ways
    nodes: Nodes
    """Those of the ways that have tags."""
    restrictions: list[Relation]
    ferries_and_squares: list[Relation]
    date: str | None
    checksum: str


def read_extract(file: MapFile, road_keys: Collection[str]) -> Extract:
    """The ways that have one of these keys, or belong to a ferry route or a square that has."""
    is_road = f"(^T|,)({'|'.join(re.escape(escape(key)) for key in road_keys)})="
    with _plain_errors(file):
        date = _date(file)
        lines = newest(file, "relation", lambda each: _tagged(each, f"{_RESTRICTION}|{is_road}"))
        restrictions = _relations(lines.filter(_tagged(lines, _RESTRICTION)))
        others = _relations(lines.filter(_tagged(lines, _FERRY_OR_SQUARE)))
        members = [id for each in others for kind, id, _ in each.members if kind == "w"]
        ways = _ways(
            newest(file, "way", lambda each: _tagged(each, is_road) | np.isin(numbers(each["id"]), members))
        )
        needed = np.unique(ways.node)
        nodes = newest(file, "node", lambda each: _find(numbers(each["id"]), needed) >= 0)
    _locate(ways, nodes)
    lon, lat = np.where(ways.position == NOWHERE, 0, ways.position / DEGREE).T
    check_degrees(lon, lat, lambda row: f"{file.name}, node {ways.node[row]}")
    nodes = nodes.filter(pc.not_equal(nodes["tags"], "T"))
    tagged = Nodes(numbers(nodes["id"]), TagLists(text(nodes["tags"])))
    return Extract(ways, tagged, restrictions, others, date, file.checksum)


@contextmanager
def _plain_errors(file: MapFile) -> Iterator[None]:
    try:
        yield
    except InvalidInputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        if "Write failed" in str(error):
            raise OSError(str(error)) from None
        if isinstance(error, osmium.InvalidLocationError):
            check_coordinates(file)
        raise damaged(file.name, f"{error!s:.200}") from None


def _date(file: MapFile) -> str | None:
    with osmium.io.Reader(file.path, osmium.osm.NOTHING) as reader:
        header = reader.header()
    if header.has_multiple_object_versions:
        raise InvalidInputError(
            f"{file.name} holds the history of a map. Take the map of one day from it: osmium time-filter."
        )
    return header.get("osmosis_replication_timestamp") or header.get("timestamp") or file.date


def _tagged(lines: pa.Table | pa.RecordBatch, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(lines["tags"], pattern), bool)


def _find(ids: NDArray[np.int64], ascending: NDArray[np.int64]) -> NDArray[np.int64]:
    """The position of each id, or -1."""
    if not len(ascending):
        return np.full(len(ids), -1)
    at = np.minimum(ascending.searchsorted(ids), len(ascending) - 1)
    return np.where(ascending[at] == ids, at, -1)


def _relations(lines: pa.Table) -> list[Relation]:
    return [
        Relation(parse_tags(tags), [(kind, int(id), role) for kind, id, role in _MEMBER.findall(members)])
        for tags, members in zip(
            *(text(lines[each]).to_pylist() for each in ("tags", "members")), strict=True
        )
    ]


def _positions(lon: pa.Array, lat: pa.Array) -> NDArray[np.int32]:
    positions = np.full((len(lon), 2), NOWHERE, np.int32)
    known = pc.and_(pc.not_equal(lon, ""), pc.not_equal(lat, ""))
    for axis, degrees in enumerate((lon, lat)):
        scaled = np.asarray(degrees.filter(known).cast(pa.float64())) * DEGREE
        positions[np.asarray(known), axis] = np.rint(scaled)
    return positions


def _ways(lines: pa.Table) -> Ways:
    """With the positions that the file has inside them, if any."""
    lines = lines.filter(pc.not_equal(lines["members"], "N"))
    counts, nodes, positions = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty((0, 2), np.int32)]
    for batch in lines.to_batches(100_000):
        members = pc.split_pattern(text(batch["members"]), ",")  # n17x9.1y45.4
        node, position = _halves(members.flatten(), "x")
        counts.append(np.asarray(pc.list_value_length(members)))
        nodes.append(numbers(node))
        positions.append(_positions(*_halves(position, "y")))
    way = np.repeat(np.arange(len(lines), dtype=np.int32), np.concatenate(counts))
    tags = TagLists(text(lines["tags"]))
    return Ways(numbers(lines["id"]), tags, way, np.concatenate(nodes), np.concatenate(positions))


def _halves(texts: pa.Array, separator: str) -> tuple[pa.Array, pa.Array]:
    parts = pc.split_pattern(texts, separator)
    return pc.list_element(parts, 0), pc.list_element(parts, 1)


def _locate(ways: Ways, nodes: pa.Table) -> None:
    """A node that the file lists with its position has that one, whatever its ways say."""
    positions = _positions(text(nodes["lon"]), text(nodes["lat"]))
    known = positions[:, 0] != NOWHERE
    at = _find(ways.node, numbers(nodes["id"])[known])
    ways.position[at >= 0] = positions[known][at[at >= 0]]

"""A map's roads, marked nodes and turn restrictions, as arrays.

A Python call for each object would be slow. So osmium's filters choose the objects, it writes them as lines
of text (OPL), and pyarrow takes the lines apart.
"""

from __future__ import annotations

import ctypes
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from howfar.graph.geometry import DEGREE
from howfar.kernels.checkpoints import checkpoint
from howfar.roads.files import MapFile, check_coordinates, damaged
from howfar.roads.tags import TagLists, Tags, parse_tags
from howfar_model.errors import InvalidInputError
from howfar_model.points import check_degrees

NOWHERE = np.iinfo(np.int32).max
"""The coordinates of a node that the file does not hold."""

_NODE_FIELDS = ("id", "tags", "lon", "lat")
_WAY_FIELDS = ("id", "tags", "members")
_BATCH_BYTES = 16 << 20
_MEMBER = re.compile(r"([nwr])(-?\d+)@([^,]*)")


class Ways(NamedTuple):
    ids: NDArray[np.int64]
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
    restrictions: list[Relation]
    date: str | None


def read_extract(
    file: MapFile,
    way_tags: Iterable[tuple[str, str]],
    node_keys: Collection[str],
    relation_types: Collection[str],
) -> Extract:
    """The ways with one of these tags, the nodes with one of these keys, and relations of these types."""
    filters = osmium.filter
    wanted = filters.TagFilter(*way_tags), filters.TagFilter(*(("type", type) for type in relation_types))
    wanted[0].enable_for(osmium.osm.WAY)
    wanted[1].enable_for(osmium.osm.RELATION)
    with _plain_errors(file):
        date = _date(file)
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        locations.ignore_errors()
        # Nodes have a pass of their own, since some files list them after the ways.
        nodes = _table(_lines(file, osmium.osm.NODE, locations, filters.KeyFilter(*node_keys)), _NODE_FIELDS)
        lines = _table(_lines(file, osmium.osm.WAY | osmium.osm.RELATION, *wanted, locations), _WAY_FIELDS)
        del locations
        ways = _ways(_current(lines, "way", file))
        if (ways.position == NOWHERE).all():
            # Overpass's `out geom` has the coordinates in the ways, and no nodes.
            ways = _ways(_current(_table(_lines(file, osmium.osm.WAY, *wanted), _WAY_FIELDS), "way", file))
        if (ways.node < 0).any():
            _locate_new_nodes(file, ways)
    _check_positions(file, ways)
    nodes, relations = _current(nodes, "node", file), _current(lines, "relation", file)
    restrictions = [
        Relation(parse_tags(tags), [(kind, int(id), role) for kind, id, role in _MEMBER.findall(members)])
        for tags, members in zip(
            _text(relations, "tags").to_pylist(), _text(relations, "members").to_pylist(), strict=True
        )
    ]
    return Extract(ways, Nodes(_ids(nodes), TagLists(_text(nodes, "tags"))), restrictions, date)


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


def _lines(file: MapFile, entities: Any, *handlers: Any) -> Iterator[pa.RecordBatch]:
    """The objects that pass the handlers. Each field starts with a letter that says what it is."""
    path = file.path.with_name("objects.opl")
    with osmium.io.Reader(file.path, entities) as reader, _opl_writer(path) as writer:
        osmium.apply(reader, *handlers, writer)
    if path.stat().st_size:
        fields = _NODE_FIELDS if entities == osmium.osm.NODE else _WAY_FIELDS
        with csv.open_csv(
            path,
            csv.ReadOptions(column_names=fields, block_size=_BATCH_BYTES, use_threads=False),
            csv.ParseOptions(delimiter=" ", quote_char=False),
            csv.ConvertOptions(column_types=_schema(fields)),
        ) as batches:
            for batch in batches:
                checkpoint()
                yield batch


@contextmanager
def _opl_writer(path: Path) -> Iterator[osmium.SimpleWriter]:
    output = osmium.io.File(str(path), "opl,add_metadata=false,locations_on_ways=true")
    writer = osmium.SimpleWriter(output, overwrite=True)
    try:
        yield writer
        writer.close()
    except BaseException:
        try:
            writer.close()
        except Exception:
            # Freeing a writer that has failed would abort the process, so it is kept for good.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
            os.truncate(path, 0)
        raise


def _schema(fields: Iterable[str]) -> pa.Schema:
    return pa.schema([(field, pa.large_string()) for field in fields])


def _table(batches: Iterable[pa.RecordBatch], fields: Iterable[str]) -> pa.Table:
    return pa.Table.from_batches(batches, _schema(fields))


def _unlettered(fields: pa.Array) -> pa.Array:
    return pc.binary_replace_slice(fields, 0, 1, "")


def _text(lines: pa.Table, field: str) -> pa.Array:
    return _unlettered(lines[field]).combine_chunks()


def _ids(lines: pa.Table) -> NDArray[np.int64]:
    return np.asarray(_text(lines, "id").cast(pa.int64()))


def _current(lines: pa.Table, kind: str, file: MapFile) -> pa.Table:
    """The objects of one kind by id, without the deleted. Of one that is listed twice, the later counts."""
    lines = lines.filter(pc.starts_with(lines["id"], kind[0]))
    ids, from_end = np.unique(_ids(lines)[::-1], return_index=True)
    return lines.take((len(lines) - 1 - from_end)[~np.isin(ids, file.deleted.get(kind, []))])


def _positions(lon: pa.Array, lat: pa.Array) -> NDArray[np.int32]:
    positions = np.full((len(lon), 2), NOWHERE, np.int32)
    known = pc.and_(pc.not_equal(lon, ""), pc.not_equal(lat, ""))
    for axis, degrees in enumerate((lon, lat)):
        scaled = np.asarray(degrees.filter(known).cast(pa.float64())) * DEGREE
        positions[np.asarray(known), axis] = np.rint(scaled)
    return positions


def _ways(lines: pa.Table) -> Ways:
    lines = lines.filter(pc.not_equal(lines["members"], "N"))
    counts, nodes, positions = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty((0, 2), np.int32)]
    for batch in lines.to_batches(100_000):
        members = pc.split_pattern(_unlettered(batch["members"]), ",")  # n17x9.1y45.4
        node, position = _halves(_unlettered(members.flatten()), "x")
        counts.append(np.asarray(pc.list_value_length(members)))
        nodes.append(np.asarray(node.cast(pa.int64())))
        positions.append(_positions(*_halves(position, "y")))
    way = np.repeat(np.arange(len(lines), dtype=np.int32), np.concatenate(counts))
    return Ways(
        _ids(lines), TagLists(_text(lines, "tags")), way, np.concatenate(nodes), np.concatenate(positions)
    )


def _halves(texts: pa.Array, separator: str) -> tuple[pa.Array, pa.Array]:
    parts = pc.split_pattern(texts, separator)
    return pc.list_element(parts, 0), pc.list_element(parts, 1)


def _locate_new_nodes(file: MapFile, ways: Ways) -> None:
    """An editor gives new nodes negative ids, and osmium's index of locations has no room for those."""
    batches = (batch.filter(pc.starts_with(batch["id"], "n-")) for batch in _lines(file, osmium.osm.NODE))
    nodes = _current(_table(batches, _NODE_FIELDS), "node", file)
    ids = _ids(nodes)
    rows = np.flatnonzero(np.isin(ways.node, ids))
    positions = _positions(_text(nodes, "lon"), _text(nodes, "lat"))
    ways.position[rows] = positions[np.searchsorted(ids, ways.node[rows])]


def _check_positions(file: MapFile, ways: Ways) -> None:
    lon, lat = np.where(ways.position == NOWHERE, 0, ways.position / DEGREE).T
    check_degrees(lon, lat, lambda row: f"{file.name}, node {ways.node[row]}")

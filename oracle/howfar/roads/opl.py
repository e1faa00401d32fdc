"""A map's objects as tables of text, and the newest version of each.

A Python call for each object would be slow. So osmium writes them as lines of text (OPL), and pyarrow takes
the lines apart. Each field starts with a letter that says what it is.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from howfar.kernels.checkpoints import checkpoint
from howfar.roads.files import MapFile

_ENTITIES = {"node": osmium.osm.NODE, "way": osmium.osm.WAY, "relation": osmium.osm.RELATION}
_BATCH_BYTES = 16 << 20


def newest(file: MapFile, kind: str, wanted: Callable[[pa.RecordBatch], Any]) -> pa.Table:
    """The objects of one kind whose newest version is wanted and is not deleted, by id.

    Of equal versions the last counts, unless only an earlier one has tags: Overpass repeats objects bare.
    """
    kept, ids, ranks, rows = [], [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0, bool)]
    for batch in _lines(file, kind):
        ids.append(numbers(batch["id"]))
        ranks.append(2 * numbers(batch["version"]) + np.asarray(pc.not_equal(batch["tags"], "T")))
        rows.append(np.asarray(wanted(batch)) & np.asarray(pc.equal(batch["visible"], "dV")))
        kept.append(batch.filter(rows[-1]))
    id, is_kept = np.concatenate(ids), np.concatenate(rows)
    ids.clear()
    lines = pa.Table.from_batches(kept, _schema(kind))
    if not (id[1:] > id[:-1]).all():
        order = np.lexsort((np.concatenate(ranks), id))
        last = order[np.append(id[order][1:] != id[order][:-1], True)]
        lines = lines.take((np.cumsum(is_kept) - 1)[last[is_kept[last]]])
    return lines.filter(~np.isin(numbers(lines["id"]), file.deleted.get(kind, [])))


def text(field: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Without the letter."""
    texts = pc.binary_replace_slice(field, 0, 1, "")
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def numbers(field: pa.Array | pa.ChunkedArray) -> NDArray[np.int64]:
    return np.asarray(text(field).cast(pa.int64()))


def _schema(kind: str) -> pa.Schema:
    fields = ["id", "version", "visible", "tags", *(["lon", "lat"] if kind == "node" else ["members"])]
    return pa.schema([(field, pa.large_string()) for field in fields])


def _lines(file: MapFile, kind: str) -> Iterator[pa.RecordBatch]:
    """No filter of osmium's chooses among them: it would hide the version that outdates a wanted one."""
    path, schema = file.path.with_name("objects.opl"), _schema(kind)
    with osmium.io.Reader(file.path, _ENTITIES[kind]) as reader, _writer(path) as writer:
        osmium.apply(reader, writer)
    if path.stat().st_size:
        with csv.open_csv(
            path,
            csv.ReadOptions(column_names=schema.names, block_size=_BATCH_BYTES, use_threads=False),
            csv.ParseOptions(delimiter=" ", quote_char=False),
            csv.ConvertOptions(column_types=schema),
        ) as batches:
            for batch in batches:
                checkpoint()
                yield batch


@contextmanager
def _writer(path: Path) -> Iterator[osmium.SimpleWriter]:
    output = osmium.io.File(str(path), "opl,add_metadata=version,locations_on_ways=true")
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

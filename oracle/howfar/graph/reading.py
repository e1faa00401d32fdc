"""Any input as a Graph."""

from __future__ import annotations

import gzip
import os

import numpy as np
import pyarrow as pa

from howfar.graph.assemble import NumberedEdges, assemble
from howfar.graph.graph import Graph
from howfar_model.edges import edge_list
from howfar_model.options import ReadOptions


def read_graph(source, options: ReadOptions, *, name=None, max_unpacked_bytes=None) -> Graph:
    if isinstance(source, Graph):
        return source
    declared = None
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        data = source.read() if hasattr(source, "read") else open(source, "rb").read()
        text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()
        rows = [line.replace(",", " ").split() for line in text.splitlines() if line and line[0] not in "#%"]
        if any(row[0] == "p" and len(row) == 4 for row in rows[:50]):
            rows, declared = [row[1:] for row in rows if row[0] == "a"], True
        elif rows[0][0].lower() in ("from", "u", "source"):
            rows = rows[1:]
        whole = all(row[0].isdigit() and row[1].isdigit() for row in rows)
        source = [(int(r[0]), int(r[1]), *map(float, r[2:])) if whole else r for r in rows]
    edges = edge_list(source, options)
    parts = [edges.sources, edges.targets, edges.vertices]
    if options.ids == "string" or any(part.dtype == object for part in parts):
        parts = [part.astype(str) for part in parts]
    ids, numbers = np.unique(np.concatenate(parts), return_inverse=True)
    m = len(edges.sources)
    numbers = numbers.astype(np.int32)
    numbered = NumberedEdges(
        ids=ids if ids.dtype == np.int64 else pa.array(ids.tolist(), pa.large_string()),
        tails=numbers[:m],
        heads=numbers[m : 2 * m],
        weights=edges.weights,
        format=edges.format,
        directed=declared or edges.directed,
    )
    return assemble(numbered, options.directed)

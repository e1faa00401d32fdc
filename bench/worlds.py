"""Generated small worlds, as Parquet files."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

_ROWS_AT_ONCE = 2**22
_LEFT_OUT = 20
"""The head of a power law. A vertex that knows a quarter of all would make a graph easier than real ones."""


def _popular(rng: np.random.Generator, among: int, count: int, exponent: float) -> NDArray[np.int32]:
    """Draws in which the count of each number follows a power law."""
    power = (exponent - 1) / (exponent - 2)
    lots = rng.uniform((_LEFT_OUT / (among + _LEFT_OUT)) ** (1 / power), 1, count)
    return ((among + _LEFT_OUT) * lots**power - _LEFT_OUT).astype(np.int32)


def write_power_law(file: Path, vertices: int, edges: int, *, weighted: bool = False) -> Path:
    """Chung and Lu's model with the exponent 2.5, and shuffled ids. Every vertex has an edge."""
    rng = np.random.default_rng(0)
    name = rng.permutation(vertices).astype(np.int32)
    columns = dict.fromkeys(("source", "target", *["weight"] * weighted), pa.int32())
    with parquet.ParquetWriter(file, pa.schema(columns)) as writer:
        for start in range(0, edges, _ROWS_AT_ONCE):
            row = np.arange(start, min(start + _ROWS_AT_ONCE, edges))
            sources, targets = (_popular(rng, vertices, len(row), 2.5) for _ in range(2))
            ends = [name[np.where(row < vertices, row, sources)], name[targets]]
            weights = [rng.integers(1, 100, len(row), np.int32)] * weighted
            writer.write_table(pa.table(ends + weights, list(columns)))
    return file


def write_web(file: Path, pages: int) -> Path:
    """Sites of very different sizes. Most links stay within one, some pages lie deep, and few links leave."""
    rng, page = np.random.default_rng(0), np.arange(pages)
    homes = np.cumsum(np.minimum(8 * (1 + rng.pareto(1.1, pages)), pages / 20).astype(np.int64))
    homes = np.concatenate(([0], homes[homes < pages]))
    home = homes[np.searchsorted(homes, page, "right") - 1]

    def earlier(skew: float) -> NDArray[np.int64]:
        return home + ((page - home) * rng.random(pages) ** skew).astype(np.int64)

    def elsewhere() -> NDArray[np.int64]:
        return homes[_popular(rng, len(homes), pages, 2.3)]

    links = [
        (earlier(0.3), page, 1.0),  # from a parent
        (page, home, 0.3),
        *((page, earlier(4), 0.6) for _ in range(4)),  # to the site's menu
        (page, elsewhere(), 0.08),
        (elsewhere(), page, 0.01),
    ]
    ends = np.hstack([np.stack(link)[:, rng.random(pages) < share] for *link, share in links])
    parquet.write_table(pa.table(list(ends), ["source", "target"]), file)
    return file

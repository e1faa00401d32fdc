"""A matrix from merged labels, some columns at a time.

The few hubs that many columns have become dense rows, which are scanned in vectors. A source visits the
buckets of its other hubs one column at a time.

Two measures of whole numbers are *folded* into one where it stays exact: distance × scale + secondary. The
least of those is the shortest route, and of equal ones that with the least secondary sum, in a third of the
time.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.ties import Ties
from howfar.index.labels.inverted import Buckets, bucket_of, invert, least, places_of, prefetch_after
from howfar.index.labels.merged import Merged, is_unknown
from howfar.index.protocol import Cells, Distances
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import LINE, either, prefetch, prefetch_bytes
from howfar.kernels.min_plus import STRIP, TERM, least_distances, least_secondaries

_DENSE_SHARE = 1 / 12
"""A bucket with this share of the columns is quicker to scan as a whole row."""
_SPARSE = -1
_BAND = 32
"""Sources that share one reading of a strip from memory."""
_STAGGER = LINE // 8
"""Added to a row of sums. Rows that lie a power of two apart push each other out of the cache."""
_EXACT_BITS = 53


class _Dense(NamedTuple):
    buckets: Buckets
    columns: int
    scale: float
    """0 unless the measures are folded."""
    dense_row: NDArray[np.int32]
    """Of each bucket, or _SPARSE."""
    dense: Annotated[NDArray[np.float64], 4]
    """By strip, dense row, measure, and column within the strip."""


class _Terms(NamedTuple):
    """A run for each source, as in its label: dense hubs from the left, and sparse ones from the right.

    The offset of a sparse term is its bucket.
    """

    first: NDArray[np.int64]
    terms: Annotated[NDArray[np.void], TERM]
    dense_stop: NDArray[np.int64]
    sparse_start: NDArray[np.int64]


class Tile:
    """Some columns of a matrix, by their labels."""

    def __init__(self, labels: Merged, measures: int, ties: Ties) -> None:
        self._buckets, self._columns = invert(labels), len(labels.first) - 1
        self._measures, self._tie = measures, ties.distance
        self._largest = _largest(labels) if measures > 1 and ties == (1, 1) else None

    def fill(self, sources: Merged, unit: float) -> Cells:
        """In so many of the store's units."""
        out, is_folded = np.empty((self._measures, len(sources.first) - 1, self._columns)), False
        if self._largest is not None:
            scale, (distance, secondary) = self._folded.scale, self._largest + _largest(sources)
            is_folded = secondary < scale and (distance + 1) * scale < 2**_EXACT_BITS
        tile = self._folded if is_folded else self._plain
        _fill_cells(sources, _sort_terms(sources, tile), tile, self._tie, unit, out)
        return out

    @cached_property
    def _plain(self) -> _Dense:
        return _make_dense(self._buckets, self._columns, self._measures, 0.0)

    @cached_property
    def _folded(self) -> _Dense:
        """The bits that the columns do not need are shared out evenly, for the sources."""
        assert self._largest is not None
        distance_bits, secondary_bits = (int(each).bit_length() for each in self._largest)
        scale, buckets = 2.0 ** ((_EXACT_BITS + secondary_bits - distance_bits) // 2), self._buckets
        folded = buckets._replace(distance=buckets.distance * scale + buckets.secondary)
        return _make_dense(folded, self._columns, 1, scale)


@kernel
def _largest(labels: Merged) -> NDArray[np.float64]:
    distance = secondary = 0.0
    for entry in labels.entries:
        distance, secondary = least(-abs(entry.distance), distance), least(-abs(entry.secondary), secondary)
    return np.array([-distance, -secondary])


@inlined
def _on_a_line(size: int) -> Distances:
    """So many of inf, from the start of a cache line. A vector that straddles two takes twice as long."""
    room = np.full(size + LINE // 8, math.inf)
    return room[-as_int(room.ctypes.data) % LINE // 8 :][:size]


@kernel
def _make_dense(buckets: Buckets, columns: int, measures: int, scale: float) -> _Dense:
    _, _, first, column, distance, secondary = borrowed(buckets)
    chosen = np.flatnonzero(first[1:] - first[:-1] >= max(_DENSE_SHARE * columns, 2))
    dense_row, strips = np.full(len(first) - 1, _SPARSE, np.int32), -(-columns // STRIP)
    dense = _on_a_line(strips * len(chosen) * measures * STRIP).reshape(strips, len(chosen), measures, STRIP)
    for row, bucket in enumerate(chosen):
        dense_row[bucket] = row
        for place in range(np.uint64(first[bucket]), np.uint64(first[bucket + 1])):
            strip, lane = column[place] // np.uint32(STRIP), column[place] % np.uint32(STRIP)
            dense[strip, row, 0, lane] = distance[place]
            if measures > 1:
                dense[strip, row, 1, lane] = secondary[place]
    return _Dense(buckets, columns, scale, dense_row, dense)


@kernel
def _sort_terms(sources: Merged, tile: _Dense) -> _Terms:
    """For all the sources at once, while the table of hubs is in the cache."""
    (first, entries), tile, empty = borrowed(sources), borrowed(tile), len(tile.dense_row) - 1
    terms, dense_stop, sparse_start = np.empty(len(entries), TERM), first[:-1].copy(), first[1:].copy()
    for source in range(len(first) - 1):
        dense, sparse = first[source], first[source + 1]
        for position in range(first[source], first[source + 1]):
            prefetch_after(tile.buckets.table, tile.buckets.hub, entries, position)
            entry = entries[np.uint64(position)]
            bucket = bucket_of(tile.buckets, entry.hub)
            dense_row = as_int(tile.dense_row[np.uint64(bucket)])
            is_sparse = dense_row == _SPARSE
            term = terms[np.uint64(either(is_sparse, sparse - 1, dense))]
            term.offset = either(is_sparse, bucket, dense_row * tile.dense.strides[1])
            term.distance = entry.distance * tile.scale + entry.secondary if tile.scale else entry.distance
            term.secondary = entry.secondary
            dense, sparse = dense + (not is_sparse), sparse - (is_sparse & (bucket != empty))
        dense_stop[source], sparse_start[source] = dense, sparse
    return _Terms(sources.first, terms, dense_stop, sparse_start)


@inlined
def _through_dense(tile: _Dense, terms: _Terms, band: range, tie: float, sums: Cells, measure: int) -> None:
    """Terms read a strip in no order that the CPU foresees, so each source fetches a share of the next."""
    size = tile.dense.strides[0]
    share = size // _BAND
    for strip in range(len(tile.dense)):
        start = as_int(tile.dense.ctypes.data) + strip * size
        for row, source in enumerate(band):
            prefetch_bytes(start + size + row * share, share)
            own = as_int(terms.terms.ctypes.data) + terms.first[source] * terms.terms.itemsize
            count = terms.dense_stop[source] - terms.first[source]
            distances = as_int(sums.ctypes.data) + row * sums.strides[0] + strip * STRIP * sums.itemsize
            if measure:
                least_secondaries(start, own, count, distances + sums.strides[1], distances, tie)
            else:
                least_distances(start, own, count, distances)


@inlined
def _sparse_terms(terms: _Terms, source: int) -> Annotated[NDArray[np.void], TERM]:
    return terms.terms[terms.sparse_start[source] : terms.first[source + 1]]


@inlined
def _prefetch_sparse(buckets: Buckets, terms: _Terms, source: int) -> None:
    for term in _sparse_terms(terms, source):
        place = buckets.first[np.uint64(term.offset)]
        prefetch(as_int(buckets.column.ctypes.data) + place * buckets.column.itemsize)
        prefetch(as_int(buckets.distance.ctypes.data) + place * buckets.distance.itemsize)


@inlined
def _through_sparse(
    buckets: Buckets, terms: _Terms, source: int, tie: float, sums: Annotated[Distances, 2], measure: int
) -> None:
    for term in _sparse_terms(terms, source):
        to_hub = term.distance
        for place in places_of(buckets, term.offset):
            column, distance = buckets.column[place], to_hub + buckets.distance[place]
            if not measure:
                sums[0, column] = least(distance, sums[0, column])
            elif distance <= sums[0, column] * tie:
                sums[1, column] = least(term.secondary + buckets.secondary[place], sums[1, column])


@inlined
def _write(sums: Distances, scale: float, measure: int, divisor: float, cells: Distances) -> None:
    if not scale:
        for column in range(len(cells)):
            cells[column] = sums[column] / divisor
        return
    for column in range(len(cells)):
        distance = np.floor(sums[column] * (1 / scale))
        cells[column] = (
            sums[column] - distance * scale if measure and distance < math.inf else distance
        ) / divisor


@kernel
def _fill_cells(sources: Merged, terms: _Terms, tile: _Dense, tie: float, unit: float, out: Cells) -> None:
    """The secondary sum is the least among the hubs that tie for shortest."""
    sources, terms, tile, out = borrowed((sources, terms, tile, out))
    count, measures = len(sources.first) - 1, tile.dense.shape[2]
    rows, width = min(_BAND, count), len(tile.dense) * STRIP + _STAGGER
    sums = _on_a_line(rows * measures * width).reshape(rows, measures, width)
    unknown = bucket_of(tile.buckets, as_int(UNKNOWN))
    for first in range(0, count, _BAND):
        band = range(first, min(first + _BAND, count))
        for measure in range(measures):
            _through_dense(tile, terms, band, tie, sums, measure)
            for row, source in enumerate(band):
                _prefetch_sparse(tile.buckets, terms, min(source + 1, count - 1))
                _through_sparse(tile.buckets, terms, source, tie, sums[row], measure)
        for row, source in enumerate(band):
            divisor = math.nan if is_unknown(sources, source) else unit
            for measure in range(len(out)):
                cells = out[measure, source]
                _write(sums[row, min(measure, measures - 1)], tile.scale, measure, divisor, cells)
                for place in places_of(tile.buckets, unknown):
                    cells[tile.buckets.column[place]] = math.nan

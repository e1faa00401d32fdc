"""A matrix from merged labels, some columns at a time.

The few hubs that many columns have become dense rows, which are scanned in vectors. A source visits the
buckets of its other hubs one column at a time.

Two measures of whole numbers are *folded* into one where it stays exact: distance × scale + second. The least
of those is the shortest route, and of equal ones that with the least secondary sum, in a third of the time.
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
from howfar.index.labels.inverted import Buckets, bucket_of, invert, least, places_of
from howfar.index.labels.merged import Merged, is_unknown
from howfar.index.protocol import Cells, Distances
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.min_plus import STRIP, TERM, least_distances, least_secondaries

_DENSE_SHARE = 1 / 12
"""A bucket with this share of the columns is quicker to scan as a whole row."""
_SPARSE = -1
_BAND = 32
"""Sources that share one reading of a strip from memory."""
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
    """A row for each source of a band: its dense hubs from the left, and its sparse ones from the right.

    The offset of a sparse term is its bucket.
    """

    terms: Annotated[NDArray[np.void], TERM, 2]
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
        _fill_cells(sources, self._folded if is_folded else self._plain, self._tie, unit, out)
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
        distance, secondary = max(abs(entry.distance), distance), max(abs(entry.secondary), secondary)
    return np.array([distance, secondary])


@kernel
def _make_dense(buckets: Buckets, columns: int, measures: int, scale: float) -> _Dense:
    dense_row, rows = np.full(len(buckets.hub) + 1, _SPARSE, np.int32), 0
    for bucket in range(len(buckets.hub)):
        if buckets.first[bucket + 1] - buckets.first[bucket] >= max(_DENSE_SHARE * columns, 2):
            dense_row[bucket], rows = rows, rows + 1
    dense = np.full((-(-columns // STRIP), rows, measures, STRIP), math.inf)
    for bucket in range(len(buckets.hub)):
        if dense_row[bucket] != _SPARSE:
            for place in places_of(buckets, bucket):
                strip, lane = buckets.column[place] // STRIP, buckets.column[place] % STRIP
                dense[strip, dense_row[bucket], 0, lane] = buckets.distance[place]
                if measures > 1:
                    dense[strip, dense_row[bucket], 1, lane] = buckets.secondary[place]
    return _Dense(buckets, columns, scale, dense_row, dense)


@inlined
def _sort_terms(sources: Merged, source: int, tile: _Dense, band: _Terms, row: int) -> None:
    dense, sparse = 0, band.terms.shape[1]
    for position in range(np.uint64(sources.first[source]), np.uint64(sources.first[source + 1])):
        entry = sources.entries[position]
        bucket = bucket_of(tile.buckets, entry.hub)
        dense_row = as_int(tile.dense_row[np.uint64(bucket)])
        is_sparse = int(dense_row == _SPARSE)
        term = band.terms[row, np.uint64(sparse - 1 if is_sparse else dense)]
        term.offset = bucket if is_sparse else dense_row * tile.dense.strides[1]
        term.distance = entry.distance * tile.scale + entry.secondary if tile.scale else entry.distance
        term.secondary = entry.secondary
        dense, sparse = dense + 1 - is_sparse, sparse - is_sparse
    band.dense_stop[row], band.sparse_start[row] = dense, sparse


@inlined
def _through_dense(tile: _Dense, band: _Terms, rows: int, tie: float, sums: Cells, measure: int) -> None:
    for strip in range(len(tile.dense)):
        start = as_int(tile.dense.ctypes.data) + strip * tile.dense.strides[0]
        for row in range(rows):
            terms = as_int(band.terms.ctypes.data) + row * band.terms.strides[0]
            distances = as_int(sums.ctypes.data) + row * sums.strides[1] + strip * STRIP * sums.itemsize
            if measure:
                least_secondaries(
                    start, terms, band.dense_stop[row], distances + sums.strides[0], distances, tie
                )
            else:
                least_distances(start, terms, band.dense_stop[row], distances)


@inlined
def _through_sparse(buckets: Buckets, band: _Terms, row: int, tie: float, sums: Cells, measure: int) -> None:
    shortest, secondaries = sums[0, row], sums[measure, row]
    for term in band.terms[row, band.sparse_start[row] :]:
        to_hub = term.distance
        for place in places_of(buckets, term.offset):
            column, distance = buckets.column[place], to_hub + buckets.distance[place]
            if not measure:
                shortest[column] = least(distance, shortest[column])
            elif distance <= shortest[column] * tie:
                secondaries[column] = least(term.secondary + buckets.secondary[place], secondaries[column])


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
def _fill_cells(sources: Merged, tile: _Dense, tie: float, unit: float, out: Cells) -> None:
    """The secondary sum is the least among the hubs that tie for shortest."""
    sources, tile, out = borrowed((sources, tile, out))
    count, longest, measures = len(sources.first) - 1, 0, tile.dense.shape[2]
    for source in range(count):
        longest = max(longest, sources.first[source + 1] - sources.first[source])
    band = _Terms(np.empty((_BAND, longest), TERM), np.empty(_BAND, np.int64), np.empty(_BAND, np.int64))
    sums = np.empty((measures, min(_BAND, count), len(tile.dense) * STRIP))
    unknown = bucket_of(tile.buckets, as_int(UNKNOWN))
    for first in range(0, count, _BAND):
        rows = min(_BAND, count - first)
        for row in range(rows):
            _sort_terms(sources, first + row, tile, band, row)
        for measure in range(measures):
            _through_dense(tile, band, rows, tie, sums, measure)
            for row in range(rows):
                _through_sparse(tile.buckets, band, row, tie, sums, measure)
        for row in range(rows):
            divisor = math.nan if is_unknown(sources, first + row) else unit
            for measure in range(len(out)):
                cells = out[measure, first + row]
                _write(sums[min(measure, measures - 1), row], tile.scale, measure, divisor, cells)
                for place in places_of(tile.buckets, unknown):
                    cells[tile.buckets.column[place]] = math.nan

"""The bytes that labels take, on disk and in memory, for a given count of keys in their tables."""

from __future__ import annotations

from howfar.graph.graph import Graph
from howfar.graph.searches import directions
from howfar.kernels.memory import LINE
from howfar.methods.exact.tables import MEMBER
from howfar.records.indices import shape_for
from howfar.records.packing import ENTRY, Rows, estimate_bytes, estimate_hop_bytes
from howfar.workshop.workshop import WRITER_BYTES

_LARGEST_BATCH = 0.2  # of all the keys
_THREAD_BYTES_A_VERTEX = 72


def ordering_memory(graph: Graph) -> int:
    """A contraction's lists and queue, and the trees over its core."""
    arcs = len(graph.forward.head) * len(directions(graph))
    return 48 * arcs + 100 * graph.vertices + min(graph.vertices**2, 100 * 2**20)


class Sizes:
    def __init__(self, graph: Graph, rows: Rows, width: int) -> None:
        sides = len(directions(graph))
        self._vertices, self._labels = graph.vertices, sides * graph.vertices
        self._arcs = sides * len(graph.forward.head)
        self._shape = shape_for(width, 0, int(rows.cells.max()))
        self.cells = sides * int(rows.cells[rows.component].sum())

    def expected(self, keys: float, paths: bool) -> int:
        hops = estimate_hop_bytes(self._labels, self.cells + keys, self._arcs) if paths else 0
        return estimate_bytes(self._shape, self._labels, self.cells, keys) + hops

    def least(self, keys: float, paths: bool) -> float:
        """Without the padding of records and the edges of next hops, which are only estimated."""
        return self.expected(keys, False) - self._labels * LINE // 2 + paths * (self.cells + keys)

    def memory(self, keys: float, threads: int) -> int:
        rows = self._labels * self._shape.cells * (8 + 4 + self._shape.width)
        tables = 16 * self._labels + keys * (MEMBER.itemsize + _LARGEST_BATCH * ENTRY.itemsize)
        writer = min(WRITER_BYTES, 3 * ENTRY.itemsize * (self.cells + keys))
        return int(rows + tables + threads * max(_THREAD_BYTES_A_VERTEX * self._vertices, writer))

"""The bytes that labels take, on disk and in memory, for a given count of keys in their tables."""

from __future__ import annotations

from howfar.graph.graph import Graph
from howfar.graph.multi_bfs import MULTI_BFS_BYTES
from howfar.graph.searches import directions
from howfar.index.bunches.indices import shape_for
from howfar.index.bunches.packing import ENTRY, Rows, estimate_bytes, estimate_hop_bytes
from howfar.index.hub_labels.size_limit import Bytes
from howfar.index.hub_labels.tables import MEMBER
from howfar.kernels.memory import LINE

THREAD_BYTES = 96 * 2**20
"""The most that a piece takes while it is contracted, or a shard while it is written."""
_LARGEST_BATCH = 0.2  # of all the keys
_THREAD_BYTES_A_VERTEX = 72
_BFS_CELL_BYTES = 1.5
_TREE_BYTES = 100 * 2**20
_USUAL_LABEL_BYTES = 2500


def contraction_memory(graph: Graph, threads: int) -> int:
    """The hierarchy, two rounds' networks, and the pieces at work."""
    arcs = len(graph.forward.head) * (1.5 if graph.directed else 1) * (1.4 if graph.secondary else 1)
    return int(40 * arcs + 40 * graph.vertices + threads * min(THREAD_BYTES, 2**10 * graph.vertices))


def usual_memory(graph: Graph, searched: int) -> int:
    """What a build of roads comes to, if the labels of so many vertices are searched. It is only advice."""
    labels = len(directions(graph)) * searched * _USUAL_LABEL_BYTES * (2 if graph.secondary else 1)
    return contraction_memory(graph, 1) + max(labels, _TREE_BYTES)


def ordering_memory(graph: Graph, threads: int) -> int:
    """A contraction, and the trees over its core."""
    return contraction_memory(graph, threads) + min(graph.vertices**2, _TREE_BYTES)


class Sizes:
    def __init__(self, graph: Graph, rows: Rows, width: int, paths: bool, by_multi_bfs: bool) -> None:
        sides = len(directions(graph))
        self._vertices, self._labels = graph.vertices, sides * graph.vertices
        self._arcs = sides * len(graph.forward.head)
        self._shape = shape_for(width, 0, int(rows.cells.max()))
        self._paths, self._secondary = paths, graph.secondary is not None
        self._cell_bytes = _BFS_CELL_BYTES if by_multi_bfs else 8 + 4 + 16 * self._secondary
        self._thread_bytes = self._vertices * (_THREAD_BYTES_A_VERTEX + by_multi_bfs * MULTI_BFS_BYTES)
        self._secondary_bytes = width if graph.measures else 0
        self.cells = sides * int(rows.cells[rows.component].sum())

    def expected(self, keys: float) -> Bytes:
        distances, entries = estimate_bytes(self._shape, self._labels, self.cells, keys), self.cells + keys
        hops = estimate_hop_bytes(self._labels, entries, self._arcs) if self._paths else 0
        return Bytes(distances, distances + hops + self._secondary_bytes * entries)

    def least(self, keys: float) -> Bytes:
        """Without padding, the edges of next hops and secondary sums, which are only estimated."""
        distances = self.expected(keys).distances - self._labels * LINE // 2
        return Bytes(distances, distances + self._paths * (self.cells + keys))

    def memory(self, keys: float, threads: int) -> int:
        rows = self._labels * self._shape.cells * (self._cell_bytes + self._shape.width)
        tables = 16 * self._labels + keys * (
            MEMBER.itemsize + _LARGEST_BATCH * ENTRY.itemsize + 10 * self._secondary
        )
        writer = min(THREAD_BYTES, 3 * ENTRY.itemsize * (self.cells + keys))
        return int(rows + tables + threads * max(self._thread_bytes, writer))

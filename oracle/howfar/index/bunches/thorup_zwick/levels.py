"""The nested sets A_0 ⊇ A_1 ⊇ ... ⊇ A_(k-1), and each vertex's pivots in them.

Every component has a hierarchy of its own, sized for itself: of its c vertices, A_i holds the c^(1 - i/k)
that rank first. The stretch bound holds for any ranking, so it is drawn with a bias to high degrees, which
lie on more shortest paths, and a few of high betweenness go first. Where the degrees have a long tail, as in
social graphs, it goes by degree alone. Only the size bound needs a uniform draw.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.heap import new_heap, pop, prefetch_arcs, push
from howfar.graph.searches import as_int, dequeue, enqueue, has_equal_weights
from howfar.index.bunches.keys import vertex_keys
from howfar.index.bunches.packing import NO_CELL, Pivots, Rows
from howfar.index.bunches.thorup_zwick.betweenness import most_between
from howfar.kernels.jit import kernel

OUTSIDE = -1
UNIFORM, BIASED, BY_DEGREE = 0.0, 2.0, math.inf
"""The power of its degree in a vertex's chance to rank early."""
_MOST_BY_BETWEENNESS = 8
_LONG_TAIL = 4  # times the mean degree
_SAMPLE = range(8, 65)  # how many bunches are counted to predict the size of all


class Hierarchy(NamedTuple):
    level: NDArray[np.int8]
    """The highest i with the vertex in A_i, or OUTSIDE."""
    rank: NDArray[np.int32]
    """Within the vertex's component."""
    rows: Rows
    pivots: Pivots

    @property
    def levels(self) -> int:
        return len(self.pivots.vertex)


def component_sizes(component: NDArray[np.int32]) -> NDArray[np.int64]:
    return np.bincount(component[component >= 0])


def level_sizes(sizes: NDArray[np.int64], level: int, levels: int) -> NDArray[np.int32]:
    """|A_level| in components of these sizes.

    A member of the top level costs half the bytes of any other, since it needs no key. So bunches are
    smallest with √2 times as many of them, which also makes the answers closer.
    """
    size = sizes ** (1 - level / levels)
    if 0 < level == levels - 1:
        size = np.minimum(math.sqrt(2) * size, sizes ** (2 / levels))
    return np.round(size).astype(np.int32)


def expected_entries(sizes: NDArray[np.int64], levels: int) -> float:
    """The paper's k n^(1 + 1/k), summed over the components."""
    return float(levels * (sizes ** (1 + 1 / levels)).sum())


def has_long_tail(arcs: Arcs) -> bool:
    """Whether not just a few vertices, but the cube root of their number, have far more edges than most."""
    degree = np.diff(arcs.first)
    place = len(degree) - math.ceil(len(degree) ** (1 / 3))
    return bool(np.partition(degree, place)[place] > _LONG_TAIL * degree.mean())


def draw(
    arcs: Arcs, component: NDArray[np.int32], levels: int, rng: np.random.Generator, bias: float
) -> Hierarchy:
    """A vertex whose component is negative is in no set, not even A_0, and gets no bunch."""
    degree, sizes = np.maximum(np.diff(arcs.first), 1.0), component_sizes(component)
    if bias == BY_DEGREE:
        lots = 1 / (degree + rng.random(len(degree)))
    else:
        lots = rng.exponential(size=len(degree)) / degree**bias
    if bias != UNIFORM and levels > 1:
        # The places that the top level has beyond the paper's count, in the largest component.
        spare = level_sizes(sizes, levels - 1, levels).max() - math.ceil(sizes.max() ** (1 / levels))
        members = np.flatnonzero(component == sizes.argmax())
        lots[most_between(arcs, members, min(max(spare, 0), _MOST_BY_BETWEENNESS), rng)] = -1
    rank = _ranks(np.argsort(lots, kind="stable"), component, len(sizes))
    level = np.where(component < 0, OUTSIDE, 0).astype(np.int8)
    for i in range(1, levels):
        level += (component >= 0) & (rank < level_sizes(sizes, i, levels)[component])
    cell = np.where(level == levels - 1, rank, np.int32(NO_CELL))
    rows = Rows(component, cell, level_sizes(sizes, levels - 1, levels), vertex_keys(arcs))
    return Hierarchy(level, rank, rows, _pivots(arcs, level, levels))


@kernel
def _ranks(order: NDArray[np.int64], component: NDArray[np.int32], components: int) -> NDArray[np.int32]:
    seen, rank = np.zeros(components, np.int32), np.zeros(len(order), np.int32)
    for vertex in order:
        if component[vertex] >= 0:
            rank[vertex] = seen[component[vertex]]
            seen[component[vertex]] += 1
    return rank


def _pivots(arcs: Arcs, level: NDArray[np.int8], levels: int) -> Pivots:
    """Each level starts from the one above, whose pivots thus win all ties, as the bunches require."""
    pivots = Pivots(np.empty((levels, len(level)), np.int32), np.empty((levels, len(level))))
    pivots.vertex[-1], pivots.distance[-1] = OUTSIDE, math.inf
    for i in reversed(range(levels)):
        if i < levels - 1:
            pivots.vertex[i], pivots.distance[i] = pivots.vertex[i + 1], pivots.distance[i + 1]
        sources = np.flatnonzero(level == i)
        if i == 0 and level.min() == 0:  # every vertex is a source, or above: there is nothing to search for
            sources = sources[pivots.distance[0, sources] > 0]
            pivots.vertex[0, sources], pivots.distance[0, sources] = sources, 0.0
        else:
            claim_nearest(arcs, sources, pivots.vertex[i], pivots.distance[i], has_equal_weights(arcs))
    return pivots


@kernel
def claim_nearest(
    arcs: Arcs,
    sources: NDArray[np.int64],
    nearest: NDArray[np.int32],
    distance: NDArray[np.float64],
    equal_weights: bool,
) -> None:
    """Dijkstra from all sources at once. They take the vertices that they are strictly nearer to."""
    queue, size, taken = new_heap(len(arcs.head) + len(sources)), as_int(0), as_int(0)
    for source in sources:
        if distance[source] > 0:
            nearest[source], distance[source] = source, 0.0
            size = enqueue(queue, taken, size, 0.0, source, equal_weights)
    while size:
        reached, vertex, size = dequeue(queue, taken, size, equal_weights)
        taken += 1
        if reached > distance[vertex]:
            continue
        for arc in range(arcs.first[vertex], arcs.first[vertex + 1]):
            head, further = arcs.head[arc], reached + arcs.weight[arc]
            if further < distance[head]:
                nearest[head], distance[head] = nearest[vertex], further
                size = enqueue(queue, taken, size, further, as_int(head), equal_weights)
                prefetch_arcs(arcs, head)


def nearest_sources(
    arcs: Arcs, sources: NDArray[np.integer]
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Each vertex's nearest source and the distance to it, or OUTSIDE and inf."""
    vertices = len(arcs.first) - 1
    nearest, distance = np.full(vertices, OUTSIDE, np.int32), np.full(vertices, math.inf)
    claim_nearest(arcs, sources.astype(np.int64), nearest, distance, has_equal_weights(arcs))
    return nearest, distance


def predict_keys(arcs: Arcs, hierarchy: Hierarchy, rng: np.random.Generator) -> float:
    """About how many members all the bunches have below the top level, from a sample of them."""
    members = np.flatnonzero(hierarchy.level != OUTSIDE)
    # One count explores about a top-level vertex's share of the graph, so the more there are, the cheaper.
    size = min(max(2 * int(hierarchy.rows.cells.max()), _SAMPLE[0]), _SAMPLE[-1], len(members))
    sample = rng.choice(members, size, replace=False)
    return _count_keys(arcs, hierarchy.level, hierarchy.pivots.distance, sample) * len(members) / size


@kernel
def _count_keys(
    arcs: Arcs, level: NDArray[np.int8], to_pivot: NDArray[np.float64], sample: NDArray[np.int64]
) -> int:
    heap, top, keys = new_heap(len(arcs.head) + 1), len(to_pivot) - 1, 0
    distance, visitor = np.empty(len(level)), np.full(len(level), -1, np.int32)
    for source in sample:
        distance[source], visitor[source] = 0.0, source
        size = push(heap, 0, 0.0, source)
        while size:
            reached, vertex, size = pop(heap, size)
            if reached > distance[vertex]:
                continue
            keys += OUTSIDE < level[vertex] < top and reached < to_pivot[level[vertex] + 1, source]
            for arc in range(arcs.first[vertex], arcs.first[vertex + 1]):
                head, further = arcs.head[arc], reached + arcs.weight[arc]
                if further < (distance[head] if visitor[head] == source else to_pivot[top, source]):
                    distance[head], visitor[head] = further, source
                    size = push(heap, size, further, head)
    return keys

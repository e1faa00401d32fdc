"""A store's graph, in the narrowest numbers that lose nothing, and how kernels read it in place.

The topology and each measure have a file of their own, so new weights leave the others as they are. Each
file has its arrays for the arcs out of the vertices, and on a directed graph also for those into them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph, Vertices, Weights, all_whole
from howfar.graph.topology import Adjacency, Topology
from howfar.kernels.jit import inlined
from howfar.kernels.memory import address_of, load_i64, load_u32, prefetch
from howfar.records.distances import FLOAT_WIDTH, load_cell
from howfar_storage.arrays import Arrays
from howfar_storage.generation import Generation
from howfar_storage.manifest import array_file

TOPOLOGY, WEIGHTS, SECONDARY_WEIGHTS = map(array_file, ("topology", "weights", "secondary"))
_PREFIXES = ("", "backward_")
_AT_ONCE = 2**18  # weights, so that narrowing needs no second array of floats


class StoredArcs(NamedTuple):
    """The arcs out of each vertex, or those into it, as addresses. A width of 0 means no such weights.

    The position of an arc out of a vertex is its number in the `Topology`.
    """

    first: int
    first_width: int
    head: int
    weight: int
    weight_width: int
    secondary: int
    secondary_width: int


class StoredGraph(NamedTuple):
    """The two are equal if it is undirected. Its user must hold the generation too."""

    forward: StoredArcs
    backward: StoredArcs
    vertices: int
    arcs: int

    @property
    def has_secondary(self) -> bool:
        return self.forward.secondary_width > 0


@inlined
def first_arc(arcs: StoredArcs, vertex: int) -> int:
    """The vertex's arcs end at the first of the next vertex, which may be one past the last."""
    address = arcs.first + arcs.first_width * vertex
    return load_u32(address) if arcs.first_width == 4 else load_i64(address)


@inlined
def arcs_of(arcs: StoredArcs, vertex: int) -> range:
    return range(first_arc(arcs, vertex), first_arc(arcs, vertex + 1))


@inlined
def head_of(arcs: StoredArcs, arc: int) -> int:
    """The vertex at the arc's other end."""
    return load_u32(arcs.head + 4 * arc)


@inlined
def weight_of(arcs: StoredArcs, arc: int) -> float:
    """Infinity if the arc is closed."""
    return load_cell(arcs.weight + arcs.weight_width * arc, arcs.weight_width) if arcs.weight_width else 1.0


@inlined
def secondary_weight_of(arcs: StoredArcs, arc: int) -> float:
    width = arcs.secondary_width
    return load_cell(arcs.secondary + width * arc, width) if width else 0.0


@inlined
def prefetch_first_arc(arcs: StoredArcs, vertex: int) -> None:
    prefetch(arcs.first + arcs.first_width * vertex)


@inlined
def prefetch_arc(arcs: StoredArcs, arc: int) -> None:
    """Its head and its weight, and so those of the next few."""
    prefetch(arcs.head + 4 * arc)
    if arcs.weight_width:
        prefetch(arcs.weight + arcs.weight_width * arc)


def stored_graph(generation: Generation) -> StoredGraph | None:
    """None if the store has no graph, or only some of its shards are held."""
    return _graph_in(generation.array_files) if TOPOLOGY in generation.array_files else None


def graph_in_memory(graph: Graph) -> StoredGraph:
    """For the kernels that read a store, with nothing copied. Its user must hold the graph too."""
    sides = zip(_PREFIXES, (graph.topology.forward, graph.topology.backward), strict=True)
    files = {
        TOPOLOGY: {prefix + name: each for prefix, side in sides for name, each in side._asdict().items()}
    }
    for file, weights in _measures(graph).items():
        files[file] = {f"{prefix}weight": each for prefix, each in zip(_PREFIXES, weights[:2], strict=True)}
    return _graph_in(files)


def _graph_in(files: Mapping[str, Arrays]) -> StoredGraph:
    def place(file: str, name: str) -> tuple[int, int]:
        return (address_of(files[file][name]), files[file][name].itemsize) if file in files else (0, 0)

    sides = [
        StoredArcs(
            *place(TOPOLOGY, f"{prefix}first"),
            address_of(files[TOPOLOGY][f"{prefix}head"]),
            *place(WEIGHTS, f"{prefix}weight"),
            *place(SECONDARY_WEIGHTS, f"{prefix}weight"),
        )
        for prefix in _PREFIXES
        if f"{prefix}head" in files[TOPOLOGY]
    ]
    return StoredGraph(sides[0], sides[-1], len(files[TOPOLOGY]["first"]) - 1, len(files[TOPOLOGY]["head"]))


def secondary_sums(
    generation: Generation, first: NDArray[np.int64], vertices: Vertices
) -> NDArray[np.float64]:
    """Along each route, arc by arc. Route i is `vertices[first[i]:first[i + 1]]`."""
    topology, weights = (generation.array_files[name] for name in (TOPOLOGY, SECONDARY_WEIGHTS))
    route = np.repeat(np.arange(len(first) - 1), np.diff(first))
    (steps,) = np.nonzero(route[:-1] == route[1:])
    tails, heads = vertices[steps], vertices[steps + 1]
    low, high = topology["first"][tails].astype(np.int64), topology["first"][tails + 1].astype(np.int64) - 1
    while (low < high).any():  # a binary search in each tail's sorted heads
        middle = (low + high) // 2
        is_later = topology["head"][middle] < heads
        low, high = np.where(is_later, middle + 1, low), np.where(is_later, high, middle)
    return np.bincount(route[steps], weights["weight"][low], len(first) - 1).astype(np.float64)


def pack_graph(graph: Graph) -> dict[str, Arrays]:
    """By file."""
    measures = {file: pack_weights(weights, graph.directed) for file, weights in _measures(graph).items()}
    return {TOPOLOGY: pack_topology(graph.topology), **measures}


def packed_bytes(graph: Graph) -> int:
    """Of the arrays that `pack_graph` would give."""
    arcs, each_arc = graph.topology.arcs, 4 + sum(map(_width_of, _measures(graph).values()))
    return (1 + graph.directed) * (_first_type(arcs).itemsize * (graph.vertices + 1) + each_arc * arcs)


def _measures(graph: Graph) -> dict[str, Weights]:
    """Those that take a file."""
    both = {WEIGHTS: None if graph.unweighted else graph.weights, SECONDARY_WEIGHTS: graph.secondary}
    return {file: weights for file, weights in both.items() if weights}


def _first_type(arcs: int) -> np.dtype[Any]:
    return np.dtype("<u4" if arcs < 2**32 else "<i8")


def _width_of(weights: Weights) -> int:
    heaviest = weights.forward.max(initial=0, where=weights.forward < np.inf)
    fitting = (width for width in (1, 2, 4) if weights.integral and heaviest < 2 ** (8 * width) - 1)
    return next(fitting, FLOAT_WIDTH)


def pack_topology(topology: Topology) -> Arrays:
    arrays: dict[str, NDArray[Any]] = {}
    sides = zip(_PREFIXES[: 1 + topology.directed], (topology.forward, topology.backward), strict=False)
    for prefix, (first, head) in sides:
        arrays[f"{prefix}first"] = first.astype(_first_type(len(head)))
        arrays[f"{prefix}head"] = head
    return arrays


def pack_weights(weights: Weights, directed: bool) -> Arrays:
    """In integers, all ones stands for infinity."""
    width = _width_of(weights)
    sides = zip(_PREFIXES[: 1 + directed], (weights.forward, weights.backward), strict=False)
    return {f"{prefix}weight": _narrowed(values, width) for prefix, values in sides}


def _narrowed(values: NDArray[np.float64], width: int) -> NDArray[Any]:
    if width == FLOAT_WIDTH:
        return values
    narrow = np.empty(len(values), f"<u{width}")
    for start in range(0, len(values), _AT_ONCE):
        narrow[start : start + _AT_ONCE] = np.minimum(values[start : start + _AT_ONCE], 2 ** (8 * width) - 1)
    return narrow


def unpack_topology(arrays: Arrays) -> Topology:
    sides = [
        Adjacency(arrays[f"{prefix}first"].astype(np.int64), arrays[f"{prefix}head"].copy())
        for prefix in _PREFIXES
        if f"{prefix}head" in arrays
    ]
    return Topology(sides[0], sides[-1])


def unpack_weights(arrays: Arrays) -> Weights:
    sides = []
    for stored in arrays.values():
        sides.append(values := stored.astype(np.float64))
        if stored.itemsize != FLOAT_WIDTH:
            values[stored == np.iinfo(stored.dtype).max] = np.inf
    return Weights(sides[0], sides[-1], all_whole(sides[0]))

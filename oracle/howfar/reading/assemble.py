"""From numbered edges to a Graph: the rules on direction, loops and parallel edges."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from howfar.graph.adjacency import (
    count_twins,
    least_secondaries,
    reversed_arcs,
    sorted_arcs,
    tails_of,
    two_way_arcs,
)
from howfar.graph.components import components
from howfar.graph.graph import Arcs, Graph, Weights, all_whole, one_way_words, topology_of
from howfar_model.edges import edge_at
from howfar_model.errors import InvalidInputError
from howfar_model.nodes import Located
from howfar_model.results import Reading
from howfar_model.weights import as_weights

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, kw_only=True)
class NumberedEdges:
    """What every reader gives: edges between positions in `ids`, and what the input says about them."""

    ids: NDArray[np.int64] | pa.LargeStringArray
    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    weights: NDArray[np.float64] | None
    secondary: NDArray[np.float64] | None = None
    """Of parallel edges the lightest counts, and of equal ones that with the least secondary weight."""
    measures: tuple[str, ...] = ()
    format: str
    columns: str = ""
    directed: bool | None = None
    """What the input declares. A plain table declares nothing."""
    called_directed: bool = False
    """Whether a comment in a plain table calls the graph directed."""
    direction_column: str = ""
    """The column that declared the direction, if one did."""
    closed: int = 0
    """Edges that were left out, because they are open in neither direction."""
    located: Located | None = None
    zones: int = 0
    """How many of the first ids no route may pass through."""
    warnings: tuple[str, ...] = ()

    def take(self, rows: NDArray[np.intp | np.bool_]) -> NumberedEdges:
        """These of the edges, between the same vertices."""
        weights, secondary = (None if each is None else each[rows] for each in (self.weights, self.secondary))
        return replace(
            self, tails=self.tails[rows], heads=self.heads[rows], weights=weights, secondary=secondary
        )


def graph_from_arrays(
    tails: ArrayLike,
    heads: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    vertices: int,
    directed: bool = False,
    secondary: ArrayLike | None = None,
    measures: tuple[str, str] = ("weight", "second"),
    threads: int = 1,
) -> Graph:
    """A graph on the vertices 0 to `vertices` - 1, which are also its ids."""
    ends = np.array([tails, heads], np.int32)
    if ends.size and not 0 <= ends.min() <= ends.max() < vertices:
        raise InvalidInputError(f"the ends of an edge must lie between 0 and {vertices - 1}.")
    if any(each is not None and np.shape(each) != ends[0].shape for each in (weights, secondary)):
        raise InvalidInputError("there must be one weight an edge.")
    edges = NumberedEdges(
        ids=np.arange(vertices, dtype=np.int64),
        tails=ends[0],
        heads=ends[1],
        weights=None if weights is None else as_weights(np.asarray(weights), edge_at),
        secondary=None if secondary is None else as_weights(np.asarray(secondary), edge_at),
        measures=() if secondary is None else measures,
        format="arrays",
        directed=directed,
    )
    return assemble(edges, threads=threads)


def assemble(edges: NumberedEdges, directed: bool | None = None, threads: int = 1) -> Graph:
    """The clean graph. `directed` is the user's word, which stands above the input's."""
    shut = _count_shut_twins(edges) if directed is None and edges.directed is None else 0
    edges = _without_endless(edges)
    rows = len(edges.tails)
    weights = np.ones(0 if edges.secondary is None else rows) if edges.weights is None else edges.weights
    loops = int(np.count_nonzero(edges.tails == edges.heads))
    forward = sorted_arcs(edges.tails, edges.heads, weights, len(edges.ids), threads)
    with ThreadPoolExecutor(1) as pool:
        labelling = pool.submit(components, forward.adjacency) if threads > 1 else None
        backward = reversed_arcs(forward, threads)
        twins, equal_twins = count_twins(forward, backward)
    arcs, component = len(forward.head), labelling.result() if labelling else components(forward.adjacency)

    def secondary_of(arcs: Arcs, tails: NDArray[np.int32], heads: NDArray[np.int32]) -> NDArray[np.float64]:
        assert edges.secondary is not None
        return least_secondaries(arcs, tails, heads, weights, edges.secondary)

    if edges.secondary is not None:
        out, back = (
            secondary_of(forward, edges.tails, edges.heads),
            secondary_of(backward, edges.heads, edges.tails),
        )
        of_twin = least_secondaries(forward, tails_of(backward), backward.head, backward.weight, back)
        equal_twins = int(np.count_nonzero(out == of_twin))
    one_way = arcs - equal_twins
    parallel = rows - loops - arcs

    as_arcs = edges.directed is not False and bool(edges.directed if directed is None else directed)
    if not one_way:
        backward = forward
    elif not as_arcs:
        forward = backward = two_way_arcs(forward, backward, threads)
    # An edge that is listed once from each end is one edge, unless the input says that each row is an edge.
    if edges.directed is not False and not one_way:
        parallel = (parallel + 1) // 2
    elif not as_arcs:
        parallel += (twins - equal_twins if edges.directed else twins) // 2

    secondary = None
    if edges.secondary is not None:
        if backward is forward:
            both = (
                secondary_of(forward, edges.tails, edges.heads),
                secondary_of(forward, edges.heads, edges.tails),
            )
            out = back = np.minimum(*both)
        secondary = Weights(out, back, all_whole(out))

    integral = edges.weights is None or all_whole(forward.weight)
    return Graph(
        ids=edges.ids,
        topology=topology_of(forward, backward),
        weights=None if edges.weights is None else Weights(forward.weight, backward.weight, integral),
        known_component=component,
        one_way_arcs=one_way if as_arcs else 0,
        uneven_arcs=twins - equal_twins if as_arcs else 0,
        secondary=secondary,
        measures=edges.measures,
        reading=Reading(
            format=edges.format,
            columns=edges.columns,
            direction=_direction_words(edges, directed, one_way, twins - equal_twins),
            weights="none" if edges.weights is None else "integer" if integral else "float",
            components=int(component.max(initial=-1)) + 1,
            loops=loops,
            parallel_edges=parallel,
            warnings=edges.warnings + _direction_warnings(edges, directed, arcs, twins, one_way, shut),
            left_out={"edges that are closed or of infinite weight": edges.closed} if edges.closed else {},
        ),
    )


def _count_shut_twins(edges: NumberedEdges) -> int:
    """The arcs whose reverse is listed with a weight of infinity."""
    if edges.weights is None or edges.weights.max(initial=0) < np.inf:
        return 0
    endless, tails, heads = (
        np.isinf(edges.weights),
        edges.tails.astype(np.int64),
        edges.heads.astype(np.int64),
    )
    return len(np.intersect1d((tails << 32 | heads)[~endless], (heads << 32 | tails)[endless]))


def _without_endless(edges: NumberedEdges) -> NumberedEdges:
    """A weight of infinity means no edge, though its ends are still vertices."""
    if edges.weights is None or edges.weights.max(initial=0) < np.inf:
        return edges
    kept = edges.weights < np.inf
    return replace(edges.take(kept), closed=edges.closed + len(kept) - int(kept.sum()))


def _direction_words(edges: NumberedEdges, asked: bool | None, one_way: int, uneven: int) -> str:
    declared = (
        f"the column {edges.direction_column!r:.40} says" if edges.direction_column else "the input declares"
    )
    if edges.directed is False:
        return f"undirected, as {declared}"
    if not one_way:
        return "undirected: every edge is listed both ways, with the same weight"
    if asked is False:
        return "undirected, as --undirected asks"
    if asked or edges.directed:
        cause = "--directed asks" if asked else declared
        return f"directed, as {cause} ({one_way_words(one_way, uneven)})"
    return "undirected, as a table is without --directed"


def _direction_warnings(
    edges: NumberedEdges, asked: bool | None, arcs: int, twins: int, one_way: int, shut: int
) -> tuple[str, ...]:
    if asked and edges.directed is False:
        return ("--directed changes nothing here: the input declares that every edge goes both ways.",)
    if asked is not None or edges.directed is not None or not one_way:
        return ()
    if edges.called_directed:
        sign = f"A comment calls the graph directed, and {one_way:,} of its {arcs:,} arcs are one-way"
    elif twins == arcs:
        sign = f"{one_way:,} of {arcs:,} rows have a reverse twin of another weight"
    elif twins:
        sign = f"{twins:,} of {arcs:,} rows have a reverse twin and the others do not"
    elif shut:
        sign = f"{shut:,} of {arcs:,} rows have a reverse twin of infinite weight"
    else:
        return ()
    return (
        f"{sign}, but every edge was read as two-way. Give --directed if direction matters, "
        "else --undirected.",
    )

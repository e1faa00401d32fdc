"""Next hops: for each member of a bunch, the first edge of a shortest path to it.

    uint32   the number of edges
    edges    each a uint32 neighbour and a float64 weight
    choices  for each cell of the row and each slot of the table: an edge's number from 1, or 0 at the hub

A choice is one byte, or four where there are more than 255 edges.
"""

from __future__ import annotations

from howfar.graph.graph import NO_VERTEX
from howfar.kernels.jit import inlined
from howfar.kernels.memory import load_f64, load_u32

EDGE = 12
AT_HUB = NO_VERTEX


@inlined
def choice_width(edges: int) -> int:
    return 1 if edges < 256 else 4


@inlined
def next_hop(record: int, position: int) -> tuple[int, float]:
    """The neighbour, or AT_HUB, and the edge's weight. Slots are counted on from the cells."""
    edges = load_u32(record)
    width = choice_width(edges)
    choice = load_u32(record + 4 + EDGE * edges + width * position) & ((1 << 8 * width) - 1)
    if choice == 0:
        return AT_HUB, 0.0
    edge = record + 4 + EDGE * (choice - 1)
    return load_u32(edge), load_f64(edge + 4)

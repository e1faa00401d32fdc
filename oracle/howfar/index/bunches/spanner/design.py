"""How to spend a stretch of 2k - 1, so that the build takes the least work."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

LEAST_K = 3

# Costs, in scans of one arc.
_VISIT = 100  # settling a vertex and storing its entry
_KEEP = 80  # sorting an arc into a subgraph
_PASS = 1.5  # an arc in a pass of Baswana and Sen's


class Design(NamedTuple):
    spanner_k: int
    """k': H is a (2k' - 1)-spanner."""
    sample_levels: int
    """κ: the levels of the sample's bunches."""
    sample_size: int


def designs(k: int, vertices: int) -> Iterator[Design]:
    """Every k' and κ with 2 + 3(2k' - 1)(2κ - 1) <= 2k - 1, with the samples that fit the size bound."""
    for spanner_k in range(1, k):
        for levels in range(1, k):
            if 2 + 3 * (2 * spanner_k - 1) * (2 * levels - 1) > 2 * k - 1:
                break
            size = min(int((k * vertices ** (1 + 1 / k) / levels) ** (levels / (levels + 1))), vertices)
            while size:
                yield Design(spanner_k, levels, size)
                size = size * 2 // 3


def cheapest_design(k: int, vertices: int, arcs: int, most_light: int) -> Design:
    """By the expected sizes of the two subgraphs. It counts work, never time, so the choice repeats.

    `most_light` arcs are light under the smallest sample. A larger one leaves no more, nor over n²/|S|.
    """

    def bunch_work(members: int, levels: int, arcs: float) -> float:
        return float(levels * members ** (1 / levels) * (arcs + _VISIT * vertices))

    def work(design: Design) -> float:
        spanner_k, levels, size = design
        light = min(most_light, vertices**2 / size)
        spanner, sparsifying = float(arcs), 0.0
        if spanner_k > 1:
            spanner = min(arcs, spanner_k * vertices ** (1 + 1 / spanner_k))
            sparsifying = _PASS * spanner_k * arcs + _KEEP * spanner
        return (
            _KEEP * light + bunch_work(vertices, k, light) + sparsifying + bunch_work(size, levels, spanner)
        )

    return min(designs(k, vertices), key=work)

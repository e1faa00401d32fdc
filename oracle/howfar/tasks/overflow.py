"""Refusing graphs whose distances would not survive being added up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from howfar.graph.graph import Graph
from howfar.records.distances import width_for
from howfar_model.errors import InvalidInputError

_LONGEST_FLOAT = 1e300  # leaves room for the largest stretch
_LONGEST_WHOLE = 2.0**53


def longest_possible(graph: Graph) -> float:
    """No path is longer than the heaviest arc out of each vertex, summed, nor than all the edges."""
    if graph.weights is None:
        return float(min(graph.vertices, graph.edges))
    first, _, weight = graph.forward
    if not len(weight):
        return 0.0
    if weight.max() == np.inf:
        weight = np.where(weight < np.inf, weight, 0)
    with np.errstate(over="ignore"):
        heaviest = np.maximum.reduceat(weight, first[:-1][np.diff(first) > 0]).sum()
        return float(min(heaviest, weight.sum() / (1 if graph.directed else 2)))


def check_overflow(graph: Graph) -> None:
    if longest_possible(graph) > _LONGEST_FLOAT:
        raise InvalidInputError(
            f"the weights add up to more than {_LONGEST_FLOAT:g}, so distances could overflow. Scale them "
            "down."
        )


def check_any_sum(graph: Graph) -> None:
    """For a method that does not learn how long the distances are."""
    distance_width(graph, longest_possible(graph))
    if graph.secondary:
        secondary_width(graph, longest_possible(replace(graph, weights=graph.secondary)) / 2)


def distance_width(graph: Graph, farthest: float) -> int:
    """Bytes for each stored distance. No true distance may be more than twice `farthest`."""
    if graph.integral and min(2 * farthest, longest_possible(graph)) >= _LONGEST_WHOLE:
        raise InvalidInputError(
            "distances in this graph can reach 2^53, past which sums of integers are no longer exact. "
            "Divide the weights by a common factor, or use a coarser unit."
        )
    return width_for(farthest, graph.integral)


def secondary_width(graph: Graph, largest: float) -> int:
    """Bytes for each stored secondary sum. None may be more than twice `largest`."""
    assert graph.secondary is not None
    if 2 * largest >= (_LONGEST_WHOLE if graph.secondary.integral else _LONGEST_FLOAT):
        raise InvalidInputError(
            f"sums of the second measure can reach {2 * largest:.3g}, which is too much to add up exactly. "
            "Divide it by a common factor, or use a coarser unit."
        )
    return width_for(largest, graph.secondary.integral)

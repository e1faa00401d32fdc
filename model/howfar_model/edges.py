"""Edges as plain arrays: what the rules make of any input, and what an upload carries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.nodes import Located
from howfar_model.queries import IdArray
from howfar_model.weights import Weights

MAX_VERTICES = 2**31 - 2
MAX_ISOLATED = 10_000_000
"""Vertices that a header or a matrix's shape may declare beyond two an edge."""


@dataclass(frozen=True)
class EdgeList:
    """Edges as they were given, loops and repeats included."""

    sources: IdArray
    targets: IdArray
    weights: Weights | None = None
    vertices: IdArray = field(default_factory=lambda: np.empty(0, np.int64))
    """Ids to keep even if they have no edge."""
    directed: bool | None = None
    """What the input declares. A plain table declares nothing."""
    format: str = "list"
    columns: str = ""
    """Where the ends and the weights came from, in words."""
    direction_column: str = ""
    """The column that declared the direction, if one did."""
    closed: int = 0
    """Rows that this column closed both ways, and that were left out."""
    secondary: Weights | None = None
    measures: tuple[str, ...] = ()
    """The names of `weights` and `secondary`, where there is a second."""
    located: Located | None = None
    warnings: tuple[str, ...] = ()


def check_declared_size(vertices: int, edges: int, place: str) -> None:
    """Refuse a declared number of vertices before anything is allocated for them."""
    if vertices > MAX_VERTICES:
        raise LimitError(f"{place}: {vertices:,} vertices are declared, and the limit is {MAX_VERTICES:,}.")
    if vertices > 2 * edges + MAX_ISOLATED:
        raise LimitError(
            f"{place}: {vertices:,} vertices are declared for only {edges:,} edges, and the limit is "
            f"{MAX_ISOLATED:,} without an edge. Correct the count, or give the edges as a table."
        )


def check_secondary(edges: EdgeList) -> None:
    """Refuse a secondary weight that has no name, or no end where the first has one."""
    if len(edges.measures) != (0 if edges.secondary is None else 2) or len(set(edges.measures)) == 1:
        raise InvalidInputError("the weight and a second weight each need a name of their own.")
    if edges.secondary is None:
        return
    endless = np.isinf(edges.secondary) & (edges.weights is None or np.isfinite(edges.weights))
    if endless.any():
        raise InvalidInputError(
            f"the column {edges.measures[1]!r:.40} is infinite or negative on "
            f"{endless.sum():,} of the edges that are open. Correct it, close those edges with "
            "a weight of inf, or choose another column with --also."
        )


def of_one_type(lists: Sequence[IdArray]) -> Sequence[IdArray]:
    """If any id is text, all are."""
    if all(ids.dtype != object for ids in lists):
        return lists
    return [ids if ids.dtype == object else ids.astype(str).astype(object) for ids in lists]


def edge_at(position: int) -> str:
    """Where an edge stands in a list, for a message."""
    return f"the edge at position {position:,}"

"""A graph's geometry as the common arrays of a store."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from howfar.graph.graph import Graph


def pack_places(graph: Graph) -> tuple[dict[str, NDArray[Any]], dict[str, Any] | None]:
    """The arrays, and what the manifest says of them."""
    return {}, None

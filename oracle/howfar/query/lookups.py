"""Whether ids and points are on the graph, and where."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.query.context import QueryContext
from howfar.query.endpoints import locate, snap
from howfar_model.points import Snapped
from howfar_model.queries import PlaceArray


def contains(context: QueryContext, places: PlaceArray) -> NDArray[np.bool_]:
    """The context must be lenient."""
    known: NDArray[np.bool_] = locate(context, places) != UNKNOWN
    return known


def snapped(context: QueryContext, places: PlaceArray) -> Snapped:
    snaps = snap(context, places).snaps
    return Snapped._make(snaps[field].copy() for field in Snapped._fields)

"""The least and the most that the true distance of each pair can be."""

from __future__ import annotations

import numpy as np

from howfar.graph.seeds import Endpoints, side_by_side
from howfar.index.protocol import Distances
from howfar.kernels.threads import in_slices
from howfar.kernels.vectors import ROUNDING
from howfar.query.context import QueryContext
from howfar.query.distances import distances_between, find_pairs
from howfar_model.queries import PlaceArray


def bounds(context: QueryContext, sources: PlaceArray, targets: PlaceArray) -> tuple[Distances, Distances]:
    """For one measure, and without that axis."""
    engine, (us, vs) = context.engine, find_pairs(context, sources, targets)
    if not context.query.seeded:  # so that a sum of floats is that of the pair alone, to the last digit
        us, vs = map(Endpoints, side_by_side(us.locations, vs.locations), (False, True))
    (upper,), stretch = distances_between(context, us, vs), engine.info.strategies[context.query.strategy]
    is_whole = engine.view.ties[context.measures[0]] == 1
    if stretch == 1:
        return upper * (1 if is_whole else 1 - ROUNDING), upper
    lower = upper / stretch * (1 - ROUNDING)

    def raise_lower(part: slice) -> None:
        if (known := engine.index.lower_bounds(us.locations[part], vs.locations[part])) is not None:
            np.maximum(lower[part], known, out=lower[part])

    batch = engine.planner.pairs(context.query).batch
    in_slices(raise_lower, len(lower), batch, context.threads if len(lower) > batch else 1)
    return np.ceil(lower) if is_whole else lower, upper

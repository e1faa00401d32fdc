"""A route for each pair: its vertices, its sums, and its line on the map."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.seeds import Seeds, side_by_side
from howfar.index import method_named
from howfar.places.spatial_index import SnappedPoints
from howfar.places.tracing import TripEnds, Trips
from howfar.query.context import QueryContext
from howfar.query.endpoints import both_ends, endpoints_at, locate, snap
from howfar.query.engine import Engine
from howfar.records.graph import SECONDARY_WEIGHTS, secondary_sums
from howfar.records.zones import departures
from howfar_model.errors import InvalidInputError
from howfar_model.paths import PathArrays
from howfar_model.queries import PlaceArray


def paths(context: QueryContext, sources: PlaceArray, targets: PlaceArray) -> PathArrays:
    """Either side may be a single one, which then stands in every pair."""
    engine = context.engine
    _check_paths(engine)
    if engine.streets:
        trips, sums = trips_between(engine, *both_ends(snap, context, sources, targets))
        traces = engine.streets.trace(trips)
        ids = engine.ids.ids_of(traces.junctions)
        map_ids = partial(engine.streets.map_ids, trips)
        return PathArrays(
            trips.lengths, sums, traces.junction_first, ids, traces.line_first, traces.line, map_ids
        )
    us, vs = side_by_side(*both_ends(locate, context, sources, targets))
    ends = endpoints_at(context, vs, True).locations
    if engine.zones:
        ends = np.where(us == vs, vs, ends)
    first, vertices, lengths = engine.index.routes(us, ends)
    secondaries = None
    if engine.info.measures:
        secondaries = engine.index.best_seeds(Seeds.at(us), Seeds.at(ends), 2).sums[1]
        generation = engine.view.generation
        if engine.view.parameters.get("second_by_arcs") and SECONDARY_WEIGHTS in generation.array_files:
            # The index's route may then have a loop that weighs next to nothing, which the path leaves out.
            secondaries = np.where(np.diff(first), secondary_sums(generation, first, vertices), secondaries)
    vertices = departures(vertices, engine.zones)
    line = engine.spatial.coordinates(vertices) if engine.spatial else None
    return PathArrays(lengths, secondaries, first, engine.ids.ids_of(vertices), first, line)


def trips_between(
    engine: Engine, starts: SnappedPoints, ends: SnappedPoints
) -> tuple[Trips, NDArray[np.float64]]:
    """With their secondary sums.

    The index says by which seeds a trip leaves and arrives, and the route between those is the graph's.
    """
    _check_paths(engine)
    streets, (us, vs) = engine.streets, side_by_side(starts.locations, ends.locations)
    assert streets
    (leaving, left_on), (arriving, arrived_on) = streets.seeds_on(us, False), streets.seeds_on(vs, True)
    (lengths, secondaries), (out, into) = engine.index.best_seeds(leaving, arriving, 2)
    joined = np.where(out == UNKNOWN, UNKNOWN, (leaving.vertex[out], arriving.vertex[into]))
    first, vertices, _ = engine.index.routes(*np.maximum(joined, UNKNOWN).astype(np.int32))
    from_snaps, to_snaps = side_by_side(starts.snaps, ends.snaps)
    leaves, arrives = (
        TripEnds(us.astype(np.int64), from_snaps, left_on[out]),
        TripEnds(vs.astype(np.int64), to_snaps, arrived_on[into]),
    )
    return Trips(first, vertices, lengths, leaves, arrives), secondaries


def _check_paths(engine: Engine) -> None:
    if engine.info.paths:
        return
    if "paths" in method_named(engine.info.method).options:
        raise InvalidInputError("this oracle was built with --no-paths. Build it again without, for paths.")
    raise InvalidInputError(
        f"the {engine.info.method} method cannot give paths. "
        "Build with --method exact, thorup-zwick or wulff-nilsen."
    )

"""A route for each pair: its vertices, its sums, and its line on the map."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN, Vertices
from howfar.graph.seeds import Locations, Seeds, side_by_side
from howfar.index import method_named
from howfar.index.protocol import Distances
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
    check_paths(engine)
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
            # The index's sum may then be that of another route, which is as short but for rounding.
            secondaries = np.where(np.diff(first), secondary_sums(generation, first, vertices), secondaries)
    vertices = departures(vertices, engine.zones)
    line = engine.spatial.coordinates(vertices) if engine.spatial else None
    return PathArrays(lengths, secondaries, first, engine.ids.ids_of(vertices), first, line)


class StreetRoutes(NamedTuple):
    """As `Routes`, with the sums by measure, and the directed segments on which trips leave and arrive."""

    first: NDArray[np.int64]
    vertices: Vertices
    sums: Distances
    left_on: NDArray[np.int32]
    arrived_on: NDArray[np.int32]


def street_routes(engine: Engine, us: Locations, vs: Locations) -> StreetRoutes:
    """The index says by which seeds a trip leaves and arrives, and the route between those is the graph's."""
    streets = engine.streets
    assert streets
    (leaving, left_on), (arriving, arrived_on) = streets.seeds_on(us, False), streets.seeds_on(vs, True)
    sums, (out, into) = engine.index.best_seeds(leaving, arriving, 2)
    joined = np.where(out == UNKNOWN, UNKNOWN, (leaving.vertex[out], arriving.vertex[into]))
    first, vertices, _ = engine.index.routes(*np.maximum(joined, UNKNOWN).astype(np.int32))
    return StreetRoutes(first, vertices, sums, left_on[out], arrived_on[into])


def trips_between(engine: Engine, starts: SnappedPoints, ends: SnappedPoints) -> tuple[Trips, Distances]:
    """With their secondary sums."""
    check_paths(engine)
    us, vs = side_by_side(starts.locations, ends.locations)
    first, vertices, (lengths, secondaries), left_on, arrived_on = street_routes(engine, us, vs)
    from_snaps, to_snaps = side_by_side(starts.snaps, ends.snaps)
    leaves = TripEnds(us.astype(np.int64), from_snaps, left_on)
    arrives = TripEnds(vs.astype(np.int64), to_snaps, arrived_on)
    return Trips(first, vertices, lengths, leaves, arrives), secondaries


def check_paths(engine: Engine) -> None:
    if engine.info.paths:
        return
    if "paths" in method_named(engine.info.method).options:
        raise InvalidInputError("this oracle was built with --no-paths. Build it again without, for paths.")
    raise InvalidInputError(
        f"the {engine.info.method} method cannot give paths. "
        "Build with --method exact, thorup-zwick or wulff-nilsen."
    )

"""Paths, many at a time."""

from __future__ import annotations

import numpy as np

from howfar.engine import Engine
from howfar.graph.graph import UNKNOWN
from howfar.places.snapping import Snaps
from howfar.places.spatial_index import StreetIndex
from howfar.places.tracing import TripEnds
from howfar.query.locating import Locator, Spots
from howfar.query.rulers import ByLabels, side_by_side
from howfar.records.zones import arrivals, departures
from howfar_model.paths import PathArrays
from howfar_model.queries import PlaceArray
from howfar_model.results import Path


def find_paths(locator: Locator, sources: PlaceArray, targets: PlaceArray) -> PathArrays:
    engine = locator.engine
    engine.check_paths()
    us, vs = side_by_side(*locator.pairs(sources, targets))
    if engine.streets:
        snaps = (_stretched(locator.snaps(side), len(us)) for side in (sources, targets))
        return paths_on_streets(engine, engine.streets, us, vs, *snaps)
    first, vertices, lengths = engine.routes(us, np.where(us == vs, vs, arrivals(vs, engine.zones)))
    secondaries = (
        ByLabels(engine, [1], locator.threads).pairs(us, vs)[0] if engine.view.has_secondary else None
    )
    vertices = departures(vertices, engine.zones)
    line = engine.spatial.coordinates(vertices) if engine.spatial else None
    return PathArrays(lengths, secondaries, first, engine.ids.ids_of(vertices), first, line)


def plain_path(engine: Engine, u: object, v: object) -> Path | None:
    """A short way for two plain ids. It gives None for whatever it leaves to `find_paths`."""
    if not (type(u) in (int, str) and type(v) in (int, str) and engine.info.paths):
        return None
    if engine.spatial or engine.zones or engine.info.measures:
        return None
    ends = np.array([engine.ids.find_one(u), engine.ids.find_one(v)], np.int32)  # type: ignore[arg-type]
    _, vertices, (length,) = engine.routes(ends[:1], ends[1:])
    return Path(engine.ids.ids_of(vertices).tolist(), float(length)) if len(vertices) else None


def _stretched(snaps: Snaps, count: int) -> Snaps:
    return Snaps._make(np.resize(each, count) for each in snaps)


def paths_on_streets(
    engine: Engine, spatial: StreetIndex, us: Spots, vs: Spots, start: Snaps, end: Snaps
) -> PathArrays:
    """The labels say by which ways a trip leaves and arrives, and the route between those is the graph's."""
    labels, out, into = ByLabels(engine, [0, 1], 1), spatial.ways(us, False), spatial.ways(vs, True)
    met = labels.meetings(out.ends, into.ends)
    found = np.isfinite(met.distance)
    way_out, way_in = met.way_out[found], met.way_in[found]
    first, vertices, _ = engine.routes(
        *(np.maximum(via, UNKNOWN).astype(np.int32) for via in (out.ends.via[way_out], into.ends.via[way_in]))
    )
    traces = spatial.trace(
        first,
        vertices,
        TripEnds(us[found].astype(np.int64), start.part(found), out.directed_segment[way_out]),
        TripEnds(vs[found].astype(np.int64), end.part(found), into.directed_segment[way_in]),
    )
    before = np.concatenate(([0], np.cumsum(found)))  # a pair without a route gets an empty span
    return PathArrays(
        met.distance / labels.unit,
        met.secondary / labels.unit,
        traces.junction_first[before],
        engine.ids.ids_of(traces.junctions),
        traces.line_first[before],
        traces.line,
    )

"""Each trip's amount on every edge of its route, summed.

The trips of one origin share a tree of shortest routes if they are many (query/trees.py). The others take
their paths from the index. On a map, an edge is a directed segment, and a trip counts on any that it uses.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, UNKNOWN
from howfar.graph.seeds import Locations, side_by_side
from howfar.index.search.dijkstra import Rules, arc_nanoseconds, rules_for
from howfar.kernels.threads import in_slices
from howfar.places.streets import NO_SEGMENT
from howfar.query.context import QueryContext
from howfar.query.endpoints import both_ends, endpoints_at, locate
from howfar.query.engine import Engine
from howfar.query.paths import check_paths, street_routes
from howfar.query.tally import Keys, Tally
from howfar.query.trees import Flows, flows_from
from howfar.records.zones import departures
from howfar_model.analysis import Loads, Numbers, loads_of, summed_by_edge
from howfar_model.queries import PlaceArray

_SAMPLE, _MOST_ROUTES, _MOST_TRIPS_A_TREE = 16, 2**11, 2**17
_PART_NANOSECONDS, _VERTEX_NANOSECONDS, _CALL_NANOSECONDS = 1e7, 45, 5e4
_PAIRS_A_ROUTE = 4


class _Trips(NamedTuple):
    us: Locations
    vs: Locations
    amounts: Numbers

    def part(self, which: slice | NDArray[np.integer] | NDArray[np.bool_]) -> _Trips:
        return _Trips(self.us[which], self.vs[which], self.amounts[which])


class _Carried(NamedTuple):
    """An edge's key is its directed segment, or else `tail << 32 | head`. A negative key is no edge."""

    edges: Keys
    amounts: Numbers
    unrouted: float


def loads(
    context: QueryContext, sources: PlaceArray, targets: PlaceArray, amounts: Numbers
) -> Iterator[Loads]:
    """The last is the answer. The others are empty: pauses, at which a server can turn to other calls."""
    engine, tally = context.engine, Tally()
    if not engine.graph:
        check_paths(engine)
    trips = _Trips(*side_by_side(*both_ends(locate, context, sources, targets)), amounts)
    is_known = (trips.us != UNKNOWN) & (trips.vs != UNKNOWN)
    trips = trips.part(is_known & (trips.us != trips.vs) & (amounts > 0))
    pause = _named(engine, *tally.totals(), 0)

    def steps() -> Iterator[Loads]:
        unrouted = amounts[~is_known].sum()
        parts = _parts(context, trips.part(np.argsort(trips.us, kind="stable")))
        while some := list(islice(parts, context.threads)):
            for carried in _at_once(some):
                tally.add(carried.edges, carried.amounts)
                unrouted += carried.unrouted
            yield pause
        yield _named(engine, *tally.totals(), unrouted)

    return steps()


def _at_once(parts: list[Callable[[], _Carried]]) -> list[_Carried]:
    """In their order, so that no sum depends on the number of threads."""
    found: dict[int, _Carried] = {}
    in_slices(lambda one: found.update({one.start: parts[one.start]()}), len(parts), 1, len(parts))
    return [found[number] for number in range(len(parts))]


def _parts(context: QueryContext, trips: _Trips) -> Iterator[Callable[[], _Carried]]:
    """Of trips that are sorted by origin."""
    engine, route = context.engine, _route_nanoseconds(context, trips)
    _, first, counts = np.unique(trips.us, return_index=True, return_counts=True)
    if engine.graph and (engine.is_exact or not engine.info.paths):
        rules = rules_for(engine.graph, engine.view.ties, arriving=False, secondary=True, parents=True)
        tree = _CALL_NANOSECONDS + (engine.graph.arcs + engine.graph.vertices) * arc_nanoseconds(rules)
        rooted = engine.planner.by_trees(counts, route, tree)
        for begin, end in zip(first[rooted].tolist(), (first + counts)[rooted].tolist(), strict=True):
            for at in range(begin, end, _MOST_TRIPS_A_TREE):
                some = trips.part(slice(at, min(at + _MOST_TRIPS_A_TREE, end)))
                yield partial(_by_tree, context, rules, some)
        trips = trips.part(np.repeat(~rooted, counts))
    size = max(min(int(_PART_NANOSECONDS / route), _MOST_ROUTES), 1)
    for at in range(0, len(trips.us), size):
        yield partial(_by_paths, context, trips.part(slice(at, at + size)))


def _route_nanoseconds(context: QueryContext, trips: _Trips) -> float:
    """Unless the trips are very few, some of their routes tell how long a route is."""
    if not context.engine.info.paths:
        return math.inf
    pair = _PAIRS_A_ROUTE * context.engine.planner.pairs(context.query).cost.cell
    if len(trips.us) < 4 * _SAMPLE:
        return pair
    sample = trips.part(np.random.default_rng(0).choice(len(trips.us), _SAMPLE))
    return pair + _VERTEX_NANOSECONDS * len(_by_paths(context, sample).edges) / _SAMPLE


def _by_paths(context: QueryContext, trips: _Trips) -> _Carried:
    engine, last_segments = context.engine, None
    if engine.streets:
        first, vertices, (lengths, _), _, last_segments = street_routes(engine, trips.us, trips.vs)
    else:
        first, vertices, lengths = engine.index.routes(
            trips.us, endpoints_at(context, trips.vs, True).locations
        )
    sizes, tails = np.diff(first), np.roll(vertices, 1)
    tails[first[:-1][sizes > 0]] = NO_VERTEX
    flows = Flows(tails, vertices, np.repeat(trips.amounts, sizes))
    return _carried(engine, flows, trips.amounts, lengths < math.inf, last_segments)


def _by_tree(context: QueryContext, rules: Rules, trips: _Trips) -> _Carried:
    engine = context.engine
    assert engine.graph
    if engine.streets:
        targets, arrived_on = engine.streets.seeds_on(trips.vs, True)
    else:
        targets, arrived_on = endpoints_at(context, trips.vs, True).seeds(), None
    origin = endpoints_at(context, trips.us[:1], False).seeds()
    flows, arrivals = flows_from(engine.graph, rules, origin, targets, trips.amounts)
    last_segments = None if arrived_on is None else arrived_on[arrivals]
    return _carried(engine, flows, trips.amounts, arrivals != UNKNOWN, last_segments)


def _carried(
    engine: Engine,
    flows: Flows,
    amounts: Numbers,
    is_routed: NDArray[np.bool_],
    last_segments: NDArray[np.int32] | None,
) -> _Carried:
    """On a map each vertex is a directed segment, and a trip may end on one more."""
    unrouted = float(amounts[~is_routed].sum())
    if engine.streets is None or last_segments is None:
        return _Carried(flows.tails.astype(np.int64) << 32 | flows.heads, flows.amounts, unrouted)
    passed, last = (
        engine.streets.segments.directed_segment[flows.heads],
        np.where(is_routed, last_segments, NO_SEGMENT),
    )
    return _Carried(
        np.concatenate((passed, last), dtype=np.int64), np.append(flows.amounts, amounts), unrouted
    )


def _named(engine: Engine, edges: Keys, sums: Numbers, unrouted: float) -> Loads:
    if engine.streets:
        tails, heads = engine.streets.segments.junction[edges], engine.streets.segments.junction[edges ^ 1]
    else:
        tails, heads = (departures(each.astype(np.int32), engine.zones) for each in np.divmod(edges, 2**32))
    tails, heads, sums = summed_by_edge(tails, heads, sums)
    return loads_of(engine.ids.ids_of(tails), engine.ids.ids_of(heads), sums, unrouted)

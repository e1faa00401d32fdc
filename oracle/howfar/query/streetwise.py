"""Small questions on a map, each in one kernel.

These call the same kernels as the long way does. Between those, Python would take longer than they all do.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import STREET_UNITS, Segments
from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Ends
from howfar.graph.ties import Ties
from howfar.index.bunches.walks import ARRIVED, Legs
from howfar.index.compact_labels.layout import Labelling
from howfar.index.labels.inverted import invert
from howfar.index.labels.merged import ENTRY, Meetings, Merged, meet_pairs, merge_into, most_entries
from howfar.index.labels.paths import Router, Routes, fill_routes
from howfar.index.labels.tiles import Sums, fill_cells, make_dense
from howfar.kernels.jit import inlined, kernel
from howfar.places.snapping import Index, Snaps, snap_points
from howfar.places.sphere import Nodes
from howfar.places.streets import Links, Spots, Ways, list_ways, spots_at
from howfar.places.tracing import Line, TripEnds, trace
from howfar.places.tree import NO_ITEM

Rows = Annotated[NDArray[np.float64], 2]
_WAYS_A_SPOT = 32
_STEPS = 2**11 + 17  # to a hub; rows a power of two apart would share the sets of the cache


class Network(NamedTuple):
    segments: Segments
    links: Links
    nodes: Nodes
    up: Labelling
    down: Labelling
    ties: Ties


@kernel
def place(
    index: Index, segments: Segments, line: Line, radii: NDArray[np.float64], item: Spots, reals: Rows
) -> Spots:
    """Fill in the columns of `Snaps`, which may hold several spots a point. No radii are no limit."""
    snaps, points = (
        Snaps(item, reals[0], reals[1], reals[2], reals[3]),
        Nodes(as_int(line.ctypes.data), False),
    )
    item[:], reals[:], order = NO_ITEM, math.nan, np.empty(1, np.int64)
    for point in range(len(line)):
        order[0], within = point, radii[point] if len(radii) else math.inf
        snap_points(index, points, order, within, len(item) // len(line), snaps)
    return spots_at(segments, index.nodes, item, snaps.share)


@inlined
def _ways(network: Network, spots: Spots, arriving: bool) -> Ways:
    """`arriving` is cast, or each constant would have a copy of `list_ways` compiled for it."""
    room = _WAYS_A_SPOT * len(spots)
    while True:
        ends = Ends(
            np.empty(len(spots) + 1, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(room)
        )
        ways = Ways(ends, np.empty(room, np.int32))
        needed = list_ways(network.segments, network.links, spots, bool(np.bool_(arriving)), ways)
        if needed <= room:
            return ways
        room = needed


@inlined
def _merged(labelling: Labelling, ways: Ways, ties: Ties) -> Merged:
    total, longest = most_entries(labelling, ways.ends)
    first, entries = np.empty(len(ways.ends.first), np.int64), np.empty(total, ENTRY)
    merge_into(labelling, ways.ends, ties, longest, Merged(first, entries))
    return Merged(first, entries[: first[-1]])


@kernel
def fill_table(network: Network, us: Spots, vs: Spots, out: Sums) -> None:
    """By measure, row and column. With room for one measure, that is the duration."""
    sources = _merged(network.up, _ways(network, us, False), network.ties)
    targets = _merged(network.down, _ways(network, vs, True), network.ties)
    tile = make_dense(invert(targets), len(vs), len(out), 0.0)
    fill_cells(sources, tile, network.ties.distance, float(STREET_UNITS), out, as_int(0), as_int(0))


@kernel
def draw_leg(
    network: Network, router: Router, spots: Spots, snaps: Snaps, leg: int
) -> tuple[float, float, Line]:
    """Seconds, metres and line from one spot to the next. No route has no line, nor has a very long one."""
    here, there, ties = slice(leg, leg + 1), slice(leg + 1, leg + 2), network.ties
    out, into = _ways(network, spots[here], False), _ways(network, spots[there], True)
    met = Meetings(np.empty(1), np.empty(1), np.empty(1, np.int64), np.empty(1, np.int64))
    meet_pairs(_merged(network.up, out, ties), _merged(network.down, into, ties), ties, met)
    seconds, metres, line = met.distance[0] / STREET_UNITS, met.secondary[0] / STREET_UNITS, np.empty((0, 2))
    if seconds < math.inf:
        way_out, way_in = met.way_out[0], met.way_in[0]
        ends, counts = np.empty((2, 1), np.int32), np.zeros((4, 2), np.int64)
        ends[0, 0], ends[1, 0] = max(out.ends.via[way_out], UNKNOWN), max(into.ends.via[way_in], UNKNOWN)
        legs = Legs(np.empty((2, _STEPS), np.int32), np.empty((2, _STEPS)), counts[0], counts[1], counts[2])
        routes = Routes(counts[3], np.empty(2 * _STEPS, np.int32), np.empty(1))
        _, state = fill_routes(router, ends[0], ends[1], as_int(0), legs, routes, np.empty((1, 3), np.int64))
        if state == ARRIVED:
            start = TripEnds(spots[here], _one(snaps, leg), out.directed_segment[way_out : way_out + 1])
            end = TripEnds(spots[there], _one(snaps, leg + 1), into.directed_segment[way_in : way_in + 1])
            route = routes.vertices[: routes.starts[1]]
            line = trace(network.segments, network.nodes, routes.starts, route, start, end).line
    return seconds, metres, line


@inlined
def _one(snaps: Snaps, i: int) -> Snaps:
    return Snaps(snaps.item[i:], snaps.share[i:], snaps.lon[i:], snaps.lat[i:], snaps.metres[i:])

"""From a map and a profile to a graph: see `Segments` for what its vertices and arcs are."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, STREET_UNITS, SegmentFlag, Segments, Streets
from howfar.graph.graph import Graph
from howfar.reading.assemble import graph_from_arrays
from howfar.roads.access import DIRECTIONS, Right
from howfar.roads.ends import in_phases, reached
from howfar.roads.extract import Extract, Ways
from howfar.roads.layout import RoadLayout, cut_ways
from howfar.roads.members import with_inherited_tags
from howfar.roads.nodes import node_keys, obstacle
from howfar.roads.profile import Profile, Turning
from howfar.roads.report import lost_roads, no_road, ways_left_out
from howfar.roads.restrictions import binding, obey, via_nodes
from howfar.roads.tags import Kinds
from howfar.roads.turns import Moves, possible_turns, traffic_side, turn_seconds, without_idle_turning
from howfar.roads.unknown import unknown_tags
from howfar.roads.ways import flags, is_road, passage, way_keys
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions

CREDIT = "© OpenStreetMap contributors, under the Open Database License (openstreetmap.org/copyright)"


class _Passages(NamedTuple):
    """The fields of `Passage`, with a row for each way and a column for each direction."""

    speed: NDArray[np.float64]
    ends_only: NDArray[np.bool_]
    seconds: NDArray[np.float64]
    flags: NDArray[np.uint8]
    """This and the next have one value for each way."""
    is_road: NDArray[np.bool_]


class _Obstacles(NamedTuple):
    ids: NDArray[np.int64]
    right: NDArray[np.int64]
    delays: NDArray[np.float64]

    def at(self, junction_ids: NDArray[np.int64]) -> _Obstacles:
        """With a row for each junction, whether or not it is an obstacle."""
        _, here, there = np.intersect1d(self.ids, junction_ids, assume_unique=True, return_indices=True)
        right, delays = np.full(len(junction_ids), Right.OPEN), np.zeros((len(junction_ids), 2))
        right[there], delays[there] = self.right[here], self.delays[here]
        return _Obstacles(junction_ids, right, delays)


def road_graph(extract: Extract, profile: Profile, name: str, options: ReadOptions) -> Graph:
    """`name` stands for the map in messages."""
    ways = with_inherited_tags(extract.ways, extract.ferries_and_squares)
    vehicles = profile.turns.restrictions
    relations = binding(extract.restrictions, vehicles)
    way_kinds, node_kinds = ways.tags.kinds(way_keys(profile)), extract.nodes.tags.kinds(node_keys(profile))
    passages, obstacles = _passages(way_kinds, profile), _obstacles(extract.nodes.ids, node_kinds, profile)
    usable = passages.speed.max(axis=1) > 0
    layout = cut_ways(ways, usable, np.append(obstacles.ids, np.array(via_nodes(relations), np.int64)))
    if not len(layout.way):
        raise no_road(name, profile, usable[passages.is_road])
    obstacles = obstacles.at(layout.junction_ids)

    is_open = passages.speed[layout.way].ravel() > 0
    # A private gate in a road makes that road private.
    gated = ((obstacles.right == Right.ENDS_ONLY) & (layout.degree == 2))[layout.junction]
    ends_only = (passages.ends_only[layout.way] | gated.reshape(-1, 2).any(axis=1, keepdims=True)).ravel()
    moves = possible_turns(layout, is_open, obstacles.right == Right.CLOSED)
    moves, unused_restrictions = obey(moves, layout, ways.ids, relations, vehicles)
    moves = without_idle_turning(moves, is_open, ends_only)
    moves = _renumbered(in_phases(moves, ends_only & is_open), is_open)

    segment_flags = passages.flags[layout.way]
    circling = np.flatnonzero(is_open & (segment_flags & SegmentFlag.ROUNDABOUT > 0).repeat(2))
    turning = replace(profile.turns, traffic=traffic_side(layout, circling) or profile.turns.traffic)
    length = _units(layout.metres, layout, ways, name)
    cost = np.where(is_open, _units(_seconds(layout, passages), layout, ways, name).ravel(), CLOSED)
    segments = Segments(
        layout.shape_first,
        layout.shape,
        length,
        layout.junction,
        cost.astype(np.int32),
        moves.start.astype(np.int32),
        moves.directed_segment.astype(np.int32),
    )
    graph = _weighed(moves, segments, _turn_costs(moves, layout, turning, obstacles), options)
    street, names = _names(ways, layout)
    streets = Streets(
        segments=segments,
        junction_ids=layout.junction_ids,
        shape_ids=layout.shape_ids,
        way_ids=ways.ids[layout.way],
        flags=segment_flags,
        name=street,
        names=names,
        about=_about(extract, profile, turning, options),
    )
    unknown = unknown_tags(profile, way_kinds, node_kinds, np.isin(extract.nodes.ids, layout.shape_ids))
    left_out = ways_left_out(ways, passages.is_road, usable, layout) + unused_restrictions
    reading = replace(
        graph.reading,
        format="osm",
        direction="directed, as roads and turns are",
        columns=f"the profile {profile.name}",
        left_out=dict(left_out + unknown),
        warnings=(*graph.reading.warnings, *lost_roads(name, ways, usable, layout)),
    )
    return replace(graph, reading=reading, geometry=streets)


def _about(extract: Extract, profile: Profile, turning: Turning, options: ReadOptions) -> dict[str, Any]:
    return {
        "profile": profile.name,
        "vehicle": dict(options.vehicle or {}),
        "avoid": list(profile.avoid),
        "traffic": turning.traffic,
        "credit": CREDIT,
        "date": extract.date,
        "checksum": extract.checksum,
    }


def _turn_costs(moves: Moves, layout: RoadLayout, turning: Turning, at: _Obstacles) -> NDArray[np.float64]:
    """Of each move, with the delay at its junction."""
    directed = np.arange(len(layout.junction))
    delay = at.delays[layout.junction[directed ^ 1], directed & 1]
    before, after = moves.directed_segment[moves.tail], moves.directed_segment[moves.head]
    return np.rint(turn_seconds(layout, turning, delay, before, after) * STREET_UNITS)


def _weighed(moves: Moves, segments: Segments, turns: NDArray[np.float64], options: ReadOptions) -> Graph:
    entered = moves.directed_segment[moves.head]
    sums = {"duration": turns + segments.cost[entered], "length": segments.length[entered >> 1]}
    first, second = ("length", "duration") if options.weight == "length" else ("duration", "length")
    return graph_from_arrays(
        moves.tail,
        moves.head,
        sums[first],
        vertices=len(moves.directed_segment),
        directed=True,
        secondary=sums[second],
        measures=(first, second),
        threads=options.threads,
    )


def _passages(kinds: Kinds, profile: Profile) -> _Passages:
    judged = [passage(profile, tags, direction) for tags in kinds.tags for direction in DIRECTIONS]
    speed, ends_only, seconds = np.array(judged, float).reshape(-1, 2, 3)[kinds.of].transpose(2, 0, 1)
    way_flags = np.array([flags(profile, tags) for tags in kinds.tags], np.uint8)
    roads = np.array([is_road(profile, tags) for tags in kinds.tags], bool)
    return _Passages(speed, ends_only > 0, seconds, way_flags[kinds.of], roads[kinds.of])


def _obstacles(ids: NDArray[np.int64], kinds: Kinds, profile: Profile) -> _Obstacles:
    judged = [obstacle(profile, tags) for tags in kinds.tags]
    right = np.array([each.right for each in judged], np.int64)[kinds.of]
    delays = np.array([each.delays for each in judged], float).reshape(-1, 2)[kinds.of]
    hinders = (right != Right.OPEN) | delays.any(axis=1)
    return _Obstacles(ids[hinders], right[hinders], delays[hinders])


def _seconds(layout: RoadLayout, passages: _Passages) -> NDArray[np.float64]:
    """With a row for each segment. A timetable's seconds are shared out over the segments of its way."""
    speed, timetable = passages.speed[layout.way], passages.seconds[layout.way]
    share = layout.metres / np.maximum(np.bincount(layout.way, layout.metres), 1e-9)[layout.way]
    driven = layout.metres[:, None] * 3.6 / np.where(speed > 0, speed, np.inf)
    return np.where(timetable > 0, timetable * share[:, None], driven)


def _units(amounts: NDArray[np.float64], layout: RoadLayout, ways: Ways, name: str) -> NDArray[np.int32]:
    """At least 1, so that no circle is free."""
    units = np.maximum(np.rint(amounts * STREET_UNITS), 1)
    if len(beyond := np.nonzero(units > np.iinfo(np.int32).max)[0]):
        raise InvalidInputError(
            f"{name}, way {ways.ids[layout.way[beyond[0]]]}: it runs for over 21,000 km or 248 days "
            "without a junction. Correct its nodes or its duration."
        )
    return units.astype(np.int32)


def _renumbered(moves: Moves, is_open: NDArray[np.bool_]) -> Moves:
    """Only the states that a trip can be in, in the order of their directed segments."""
    live = reached(moves.tail, moves.head, moves.start[is_open], len(moves.directed_segment))
    states = np.flatnonzero(live)
    states = states[np.argsort(moves.directed_segment[states], kind="stable")]
    number = np.full(len(live), CLOSED)
    number[states] = np.arange(len(states))
    moves = moves.keeping(live[moves.tail])
    return Moves(moves.directed_segment[states], number[moves.start], number[moves.tail], number[moves.head])


def _names(ways: Ways, layout: RoadLayout) -> tuple[NDArray[np.int32], list[str]]:
    kinds = ways.tags.kinds(["name"])
    used, position = np.unique(kinds.of[layout.way], return_inverse=True)
    return position.astype(np.int32), [kinds.tags[kind].get("name", "") for kind in used.tolist()]

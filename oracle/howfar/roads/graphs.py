"""From a map and a profile to a graph: see `Segments` for what its vertices and arcs are."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, STREET_UNITS, Segments, Streets
from howfar.graph.graph import Graph
from howfar.reading.assemble import graph_from_arrays
from howfar.roads import rules
from howfar.roads.ends import in_phases, reached
from howfar.roads.extract import NOWHERE, Extract, Nodes, Ways
from howfar.roads.network import Network, cut_ways
from howfar.roads.profile import Profile
from howfar.roads.restrictions import obey, via_nodes
from howfar.roads.rules import DIRECTIONS, Right
from howfar.roads.turns import Moves, possible_turns, turn_seconds, without_idle_turning
from howfar_model.errors import InvalidInputError

CREDIT = "© OpenStreetMap contributors, under the Open Database License (openstreetmap.org/copyright)"


class _Passages(NamedTuple):
    """The fields of `Passage`, with a row for each way and a column for each direction."""

    speed: NDArray[np.float64]
    ends_only: NDArray[np.bool_]
    seconds: NDArray[np.float64]
    is_ferry: NDArray[np.bool_]
    """Of each way."""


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


def road_graph(extract: Extract, profile: Profile, name: str, threads: int = 1) -> Graph:
    """`name` stands for the map in messages."""
    ways, vehicles = extract.ways, profile.turns.restrictions
    relations = extract.restrictions if vehicles else []
    passages, obstacles = _passages(ways, profile), _obstacles(extract.nodes, profile)
    usable = passages.speed.max(axis=1) > 0
    network = cut_ways(ways, usable, np.append(obstacles.ids, np.array(via_nodes(relations), np.int64)))
    if not len(network.way):
        raise _no_road(name, profile, usable)
    obstacles = obstacles.at(network.junction_ids)

    is_open = passages.speed[network.way].ravel() > 0
    # A private gate in a road makes that road private.
    gated = ((obstacles.right == Right.ENDS_ONLY) & (network.degree == 2))[network.junction]
    ends_only = (passages.ends_only[network.way] | gated.reshape(-1, 2).any(axis=1, keepdims=True)).ravel()
    moves = possible_turns(network, is_open, obstacles.right == Right.CLOSED)
    moves, unused_restrictions = obey(moves, network, ways.ids, relations, vehicles)
    moves = without_idle_turning(moves, is_open, ends_only)
    moves = _renumbered(in_phases(moves, ends_only & is_open), is_open)

    length = _units(network.metres, network, ways, name)
    cost = np.where(is_open, _units(_seconds(network, passages), network, ways, name).ravel(), CLOSED)
    directed_segments = np.arange(len(is_open))
    delay = obstacles.delays[network.junction[directed_segments ^ 1], directed_segments & 1]
    before, after = moves.directed_segment[moves.tail], moves.directed_segment[moves.head]
    turning = np.rint(turn_seconds(network, profile.turns, delay, before, after) * STREET_UNITS)
    graph = graph_from_arrays(
        moves.tail,
        moves.head,
        turning + cost[after],
        vertices=len(moves.directed_segment),
        directed=True,
        secondary=length[after >> 1],
        measures=("duration", "length"),
        threads=threads,
    )
    segments = Segments(
        network.shape_first,
        network.shape,
        length,
        network.junction,
        *(each.astype(np.int32) for each in (cost, moves.start, moves.directed_segment)),
    )
    street, names = _names(ways, network)
    streets = Streets(
        segments=segments,
        junction_ids=network.junction_ids,
        shape_ids=network.shape_ids,
        stoppable=~passages.is_ferry[network.way],
        name=street,
        names=names,
        about={"profile": profile.name, "credit": CREDIT, "date": extract.date},
    )
    reading = replace(
        graph.reading,
        format="osm",
        direction="directed, as roads and turns are",
        columns=f"the profile {profile.name}",
        left_out=dict(_left_out(ways, usable, network) + unused_restrictions),
    )
    return replace(graph, reading=reading, geometry=streets)


def _passages(ways: Ways, profile: Profile) -> _Passages:
    kinds = ways.tags.kinds(rules.way_keys(profile))
    judged = [rules.passage(profile, tags, direction) for tags in kinds.tags for direction in DIRECTIONS]
    speed, ends_only, seconds = np.array(judged, float).reshape(-1, 2, 3)[kinds.of].transpose(2, 0, 1)
    is_ferry = np.array([rules.is_ferry(tags) for tags in kinds.tags], bool)
    return _Passages(speed, ends_only > 0, seconds, is_ferry[kinds.of])


def _obstacles(nodes: Nodes, profile: Profile) -> _Obstacles:
    kinds = nodes.tags.kinds(rules.node_keys(profile))
    judged = [rules.obstacle(profile, tags) for tags in kinds.tags]
    right = np.array([each.right for each in judged], np.int64)[kinds.of]
    delays = np.array([each.delays for each in judged], float).reshape(-1, 2)[kinds.of]
    hinders = (right != Right.OPEN) | delays.any(axis=1)
    return _Obstacles(nodes.ids[hinders], right[hinders], delays[hinders])


def _seconds(network: Network, passages: _Passages) -> NDArray[np.float64]:
    """With a row for each segment. A timetable's seconds are shared out over the segments of its way."""
    speed, timetable = passages.speed[network.way], passages.seconds[network.way]
    share = network.metres / np.maximum(np.bincount(network.way, network.metres), 1e-9)[network.way]
    driven = network.metres[:, None] * 3.6 / np.where(speed > 0, speed, np.inf)
    return np.where(timetable > 0, timetable * share[:, None], driven)


def _units(amounts: NDArray[np.float64], network: Network, ways: Ways, name: str) -> NDArray[np.int32]:
    """At least 1, so that no circle is free."""
    units = np.maximum(np.rint(amounts * STREET_UNITS), 1)
    if len(beyond := np.nonzero(units > np.iinfo(np.int32).max)[0]):
        raise InvalidInputError(
            f"{name}, way {ways.ids[network.way[beyond[0]]]}: it runs for over 21,000 km or 248 days "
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


def _names(ways: Ways, network: Network) -> tuple[NDArray[np.int32], list[str]]:
    kinds = ways.tags.kinds(["name"])
    used, position = np.unique(kinds.of[network.way], return_inverse=True)
    return position.astype(np.int32), [kinds.tags[kind].get("name", "") for kind in used.tolist()]


def _left_out(ways: Ways, usable: NDArray[np.bool_], network: Network) -> Counter[str]:
    def any_of(rows: NDArray[Any]) -> NDArray[np.bool_]:
        return np.bincount(rows, minlength=len(usable)) > 0

    present, cut = any_of(network.way), any_of(ways.way[ways.position[:, 0] == NOWHERE])
    counted = {
        "ways closed to the profile": ~usable,
        "ways with no piece on the map": usable & ~present,
        "ways in part, where they leave the map": present & cut,
    }
    return Counter({words: int(which.sum()) for words, which in counted.items()})


def _no_road(name: str, profile: Profile, usable: NDArray[np.bool_]) -> InvalidInputError:
    if usable.any():
        cause = f"it lacks the nodes of its ways ({usable.sum():,}). Export the ways with their nodes"
    elif len(usable):
        cause = f"all its roads ({len(usable):,}) are closed to it. Choose another with --profile"
    else:
        cause = (
            "no way is of a kind that it uses. Choose another with --profile, or see that the map is whole"
        )
    return InvalidInputError(f"{name} has no road for the profile {profile.name}: {cause}.")

"""Forbidden turns: from relations to sequences of directed segments, and a graph whose routes have none."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from howfar.roads.extract import Relation
from howfar.roads.layout import RoadLayout
from howfar.roads.tags import Tags, values_of
from howfar.roads.turns import Moves
from howfar.roads.unknown import commonest

Route = tuple[int, ...]
"""Directed segments, one after another."""

_RULE = re.compile("(no|only)_(left_turn|right_turn|straight_on|u_turn|entry|exit)")
_ANGLES = {"left_turn": -90, "right_turn": 90, "straight_on": 0, "u_turn": 180}


def _rule_keys(vehicles: Sequence[str]) -> list[str]:
    """The keys, and also the values of `type`, that speak to these vehicles: the most specific first."""
    return [*(f"restriction:{vehicle}" for vehicle in vehicles), "restriction"]


def binding(relations: Sequence[Relation], vehicles: Sequence[str]) -> list[Relation]:
    """The restrictions that are meant for these vehicles, and do not exempt them."""
    types = _rule_keys(vehicles) if vehicles else []
    return [
        each
        for each in relations
        if each.tags.get("type") in types and set(values_of(each.tags, "except")).isdisjoint(vehicles)
    ]


def via_nodes(relations: Sequence[Relation]) -> list[int]:
    return [id for each in relations for kind, id, role in each.members if (kind, role) == ("n", "via")]


def obey(
    moves: Moves,
    layout: RoadLayout,
    way_ids: NDArray[np.int64],
    relations: Sequence[Relation],
    vehicles: Sequence[str],
) -> tuple[Moves, Counter[str]]:
    """The possible turns without the forbidden ones, and counts of the restrictions that were left out."""
    roads = _Roads(moves, layout, way_ids)
    banned: set[Route] = set()
    left_out: Counter[str] = Counter()
    unknown: Counter[str] = Counter()
    keys = _rule_keys(vehicles)
    for tags, members in relations:
        if (key := next((key for key in keys if key in tags), None)) is None:
            left_out["turn restrictions that hold only at times"] += _is_conditional(tags, keys)
            left_out["turn restrictions that name no turn"] += not any("restriction" in key for key in tags)
        elif tags[key].endswith("_on_red"):
            continue  # The turn is allowed on green.
        elif (rule := _RULE.fullmatch(tags[key])) is None:
            unknown[f"{key}={tags[key]}"] += 1
        elif not (routes := roads.routes(members, rule[2])):
            left_out["turn restrictions whose roads are missing, closed or apart"] += 1
        else:
            banned.update(routes if rule[1] == "no" else roads.departures(routes))
    return _avoiding(moves, roads, banned), left_out + commonest("turn restrictions", unknown)


def _is_conditional(tags: Tags, keys: Sequence[str]) -> bool:
    return any(f"{key}:conditional" in tags for key in keys)


class _Roads:
    """The roads, looked up one way or one directed segment at a time."""

    def __init__(self, moves: Moves, layout: RoadLayout, way_ids: NDArray[np.int64]) -> None:
        self._layout = layout
        self._head = moves.head
        self.first = np.searchsorted(moves.tail, np.arange(len(moves.directed_segment) + 1))
        self._by_way = np.argsort(layout.rank)
        self._way_ids = way_ids[layout.way[self._by_way]]

    def after(self, directed: int) -> list[int]:
        turns: list[int] = self._head[self.first[directed] : self.first[directed + 1]].tolist()
        return turns

    def routes(self, members: Sequence[tuple[str, int, str]], turn: str) -> list[Route]:
        """The routes that a relation speaks of."""

        def ids(kind: str, role: str) -> list[int]:
            return [member[1] for member in members if member[::2] == (kind, role)]

        nodes, ways = ids("n", "via"), ids("w", "via")
        if len(nodes) + bool(ways) != 1:
            return []
        routes: list[Route] = []
        for source, target in product(ids("w", "from"), ids("w", "to")):
            entries = [
                directed
                for directed in self._directed_segments(source)
                if not nodes or self._end(directed) == nodes[0]
            ]
            found = [
                (*route, last)
                for entry in entries
                if (route := self._through(entry, ways))
                for last in self._directed_segments(target)
                if self._end(last ^ 1) == self._end(route[-1])
            ]
            routes += self._likeliest(found, turn)
        return [route for route in routes if all(b in self.after(a) for a, b in pairwise(route))]

    def departures(self, routes: Sequence[Route]) -> Iterator[Route]:
        """Every way to begin one of these routes and then leave them all."""
        begun = {route[:count] for route in routes for count in range(1, len(route) + 1)}
        for prefix in begun - set(routes):
            yield from {(*prefix, directed) for directed in self.after(prefix[-1])} - begun

    def _end(self, directed: int) -> int:
        return int(self._layout.junction_ids[self._layout.junction[directed ^ 1]])

    def _along(self, way: int) -> list[int]:
        rows = slice(self._way_ids.searchsorted(way), self._way_ids.searchsorted(way, "right"))
        return [2 * segment for segment in self._by_way[rows].tolist()]

    def _directed_segments(self, way: int) -> list[int]:
        return [directed + against for directed in self._along(way) for against in (0, 1)]

    def _through(self, entry: int, ways: Sequence[int]) -> Route | None:
        """From a directed segment through all these ways, which maps do not always list in order."""
        route, left = [entry], [self._along(way) for way in dict.fromkeys(ways)]
        while left:
            onward = (
                (way, passed)
                for way in left
                for passed in (way, [directed ^ 1 for directed in reversed(way)])
                if passed and self._end(passed[0] ^ 1) == self._end(route[-1])
            )
            if (step := next(onward, None)) is None:
                return None
            left.remove(step[0])
            route += step[1]
        return tuple(route)

    def _likeliest(self, routes: list[Route], turn: str) -> list[Route]:
        """A way should end at the turn. If it runs on, or is a loop, the turn's name tells what is meant."""
        if len(routes) < 2 or turn not in _ANGLES:
            return routes
        angles = [self._layout.angle(route[0], route[-1]) - _ANGLES[turn] for route in routes]
        errors = [abs((angle + 180) % 360 - 180) for angle in angles]
        return [route for route, error in zip(routes, errors, strict=True) if error < min(errors) + 45]


def _avoiding(moves: Moves, roads: _Roads, banned: set[Route]) -> Moves:
    """Aho and Corasick's automaton: a state is the longest end of the trip so far that begins a banned route.

    So bans may overlap as they like. A state that remembers nothing has the number of its directed segment.
    """
    begun = sorted({route[:count] for route in banned for count in range(1, len(route))})
    longer = [route for route in begun if len(route) > 1]
    states = {route: number for number, route in enumerate(longer, len(moves.directed_segment))}
    arcs = []
    kept = np.ones(len(moves.tail), bool)
    for route in begun:
        if len(route) == 1:
            kept[roads.first[route[0]] : roads.first[route[0] + 1]] = False
        for directed in roads.after(route[-1]):
            endings = [(*route[start:], directed) for start in range(len(route))]
            if banned.isdisjoint(endings):
                state = next((states[ending] for ending in endings if ending in states), directed)
                arcs.append((states.get(route, route[0]), state))
    tail, head = np.array(arcs, np.int64).reshape(-1, 2).T
    return Moves(
        np.concatenate([moves.directed_segment, np.array([route[-1] for route in longer], np.int64)]),
        moves.start,
        np.concatenate([moves.tail[kept], tail]),
        np.concatenate([moves.head[kept], head]),
    )

"""The time that turns take, forbidden turns, and roads that serve only to start and to end."""

import heapq
import io
import random
from itertools import pairwise, product
from math import inf

import pytest

from tests.roads.towns import LEFT, RIGHT, ROUND, about, node, spot, turn, way

CROSSING = way(10, 11), way(1, 11), way(11, 12), way(11, 21)
"""Ways 1 to 4 lie south, west, north and east of node 11."""
STRAIGHT, LEFTWARD, RIGHTWARD = 72, 72 + LEFT, 72 + RIGHT


def from_the_south(oracle):
    """To the west, north and east."""
    return oracle.matrix([10], [1, 12, 21])[0].tolist()


def blocks(oracle, source, target):
    return round(oracle.distance(source, target, measure="length") / 250, 2)


def test_a_turn_across_the_traffic_takes_longer(town):
    assert from_the_south(town(*CROSSING)) == about([LEFTWARD, STRAIGHT, RIGHTWARD])


def test_a_bend_is_no_turn(town):
    assert town(way(10, 11), way(11, 21)).distance(10, 21) == about(72)


@pytest.mark.parametrize(
    "restriction",
    [
        turn("no_left_turn", 1, 11, 2),
        turn("no_left_turn", 1, 11, 2, "except=bicycle;psv"),
        turn("restriction:motorcar=no_left_turn", 1, 11, 2),
        turn("no_entry", [1, 3], 11, 2),
    ],
)
def test_a_forbidden_turn_is_made_up_for_by_turning_round(town, restriction):
    oracle = town(*CROSSING, restriction)
    assert from_the_south(oracle) == about([4 * 36 + RIGHT + ROUND, STRAIGHT, RIGHTWARD])
    assert oracle.distance(1, 10) == about(RIGHTWARD)


@pytest.mark.parametrize(
    "restriction",
    [
        turn("no_left_turn", 1, 11, 2, "except=psv; motorcar"),
        turn("restriction:hgv=no_left_turn", 1, 11, 2),
        turn("no_left_turn_on_red", 1, 11, 2),
    ],
)
def test_a_restriction_for_others_does_not_bind_a_car(town, restriction):
    oracle = town(*CROSSING, restriction)
    assert oracle.distance(10, 1) == about(LEFTWARD)
    assert not oracle.info.reading.left_out


@pytest.mark.parametrize("profile", ["bike", "foot"])
def test_only_a_car_minds_forbidden_turns(town, profile):
    assert blocks(town(*CROSSING, turn("no_left_turn", 1, 11, 2), profile=profile), 10, 1) == 2


def test_an_only_turn_forbids_all_others(town):
    oracle = town(*CROSSING, turn("only_straight_on", 1, 11, 3))
    assert from_the_south(oracle) == about([4 * 36 + ROUND + RIGHT, STRAIGHT, 4 * 36 + ROUND + LEFT])


def test_a_restriction_binds_a_trip_that_starts_in_the_street_but_not_at_the_junction(town):
    oracle = town(*CROSSING, turn("no_left_turn", 1, 11, 2))
    assert blocks(oracle, spot(1, 0.5), spot(0.5, 1)) == 3
    assert blocks(oracle, 11, 1) == 1


def test_a_forbidden_turn_can_leave_no_route(town):
    assert town(way(10, 11, "oneway=yes"), way(11, 1), turn("no_left_turn", 1, 11, 2)).distance(10, 1) == inf


def test_turning_round_can_be_forbidden(town):
    parts = way(10, 11, "oneway=yes"), way(11, 1), way(11, 12), turn("no_left_turn", 1, 11, 2)
    assert town(*parts).distance(10, 1) == about(4 * 36 + ROUND + RIGHT)
    assert town(*parts, turn("no_u_turn", 3, 12, 3)).distance(10, 1) == inf


def test_nobody_turns_round_where_the_street_goes_on(town):
    parts = way(10, 11, "oneway=yes"), way(11, 1), way(11, 12), way(12, 13), turn("no_left_turn", 1, 11, 2)
    assert blocks(town(*parts), 10, 1) == 6


def test_the_name_of_a_turn_tells_which_end_of_an_unsplit_way_is_meant(town):
    oracle = town(way(10, 11, 12), way(1, 11), turn("no_left_turn", 1, 11, 2))
    assert (blocks(oracle, 10, 1), blocks(oracle, 12, 1)) == (4, 2)


def test_restrictions_that_cannot_be_followed_are_counted(town):
    oracle = town(
        *CROSSING,
        turn("only_right_turn", 1, 11, 99),
        turn("no_left_turn", 1, 12, 2),
        turn("no_left_turn", 1, [98], 2),
        turn("no_left_turn", 1, [], 2),
        turn("restriction:conditional=no_left_turn @ (07:00-09:00)", 1, 11, 2),
    )
    assert from_the_south(oracle) == about([LEFTWARD, STRAIGHT, RIGHTWARD])
    assert oracle.info.reading.left_out == {
        "turn restrictions whose roads are missing, closed or apart": 4,
        "turn restrictions that hold only at times": 1,
    }


def one_way(*nodes):
    return way(*nodes, "oneway=yes")


LADDER = [
    one_way(*ends) for ends in [(10, 11), (11, 21), (21, 31), (31, 30), (11, 12, 32, 31), (1, 11), (31, 41)]
]
"""From 10 or 1 to node 11; on to 31 in two blocks by ways 2 and 3, or in four by way 5; then to 30 or 41."""


@pytest.mark.parametrize("via", [[2, 3], [3, 2]])
def test_via_ways_forbid_only_the_whole_sequence(town, via):
    oracle = town(*LADDER, turn("no_u_turn", 1, via, 4))
    assert [blocks(oracle, *pair) for pair in [(10, 30), (10, 41), (1, 30), (10, 31)]] == [6, 4, 4, 3]
    assert blocks(oracle, 10, spot(2.5, 1)) == 2.5
    assert blocks(oracle, spot(1.5, 1), 30) == 2.5


def test_an_only_turn_with_via_ways_must_be_followed_to_its_end(town):
    oracle = town(*LADDER, turn("only_u_turn", 1, [2, 3], 4))
    assert [blocks(oracle, *pair) for pair in [(10, 30), (10, 41), (1, 41), (10, 21)]] == [4, inf, 4, 2]


def test_a_via_way_may_have_junctions_and_run_against_the_route(town):
    parts = one_way(10, 11), way(31, 21, 11), one_way(31, 30), way(21, 22), turn("no_u_turn", 1, [2], 3)
    assert town(*parts).distance(10, 30) == about(6 * 36 + 2 * LEFT + ROUND)


def test_a_restriction_binds_one_who_is_in_the_middle_of_another(town):
    oracle = town(*LADDER, turn("no_u_turn", 1, [2, 3], 4), turn("no_straight_on", 2, [3], 7))
    assert [blocks(oracle, *pair) for pair in [(10, 30), (10, 41), (1, 30), (1, 41)]] == [6, 6, 4, 6]


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_restrictions_match_a_search_that_remembers_its_last_streets(town, seed):
    """On a grid of one-way streets, where every block takes equally long and turns take no time."""
    rng = random.Random(seed)
    nodes = [10 * east + north for east, north in product(range(1, 5), repeat=2)]
    streets = [(a, b) for a, b in product(nodes, repeat=2) if abs(a - b) in (1, 10) and rng.random() < 0.8]
    banned = set()
    while len(banned) < 60:
        route = [rng.choice(streets)]
        for _ in range(rng.randint(1, 3)):
            route += rng.sample(onward := [s for s in streets if s[0] == route[-1][1]], min(1, len(onward)))
        if len(set(route)) == len(route) > 1 and all(b != a[::-1] for a, b in pairwise(route)):
            banned.add(tuple(route))

    def restriction(route):
        first, *via, last = (streets.index(street) + 1 for street in route)
        return turn("no_straight_on", first, via or route[0][1], last)

    def search(source):
        best, queue, seen = {}, [(0, source, ())], set()
        while queue:
            count, at, recent = heapq.heappop(queue)
            best.setdefault(at, count)
            for route in ((*recent, street) for street in streets if street[0] == at):
                if banned.isdisjoint(route[start:] for start in range(4)) and route[-3:] not in seen:
                    seen.add(route[-3:])
                    heapq.heappush(queue, (count + 1, route[-1][1], route[-3:]))
        return [best.get(target, inf) for target in nodes]

    profile = b"""name = "plain"
        speeds.highway.residential = 25
        access = { tags = [], open = [], closed = [] }
        one_way.tags = ["oneway"]
        turns.restrictions = ["motorcar"]"""
    oracle = town(
        *(one_way(*each) for each in streets), *map(restriction, banned), profile=io.BytesIO(profile)
    )
    assert (oracle.matrix(nodes, nodes) / 36).round(2).tolist() == list(map(search, nodes))


BYPASS = way(1, 11), way(11, 12, 32, 31), way(31, 41)
"""From 1 to 41 in six blocks. A street from 11 to 31 would make it four."""


@pytest.mark.parametrize("profile", ["car", "bike", "foot"])
@pytest.mark.parametrize("access", ["private", "destination"])
def test_a_private_road_serves_to_start_and_to_end_but_not_to_pass(town, access, profile):
    oracle = town(*BYPASS, way(11, 21, f"access={access}"), way(21, 31, f"access={access}"), profile=profile)
    assert blocks(oracle, 1, 41) == blocks(oracle, 41, 1) == 6
    assert blocks(oracle, 1, spot(2.5, 1)) == blocks(oracle, spot(1.5, 1), 41) == 2.5
    assert blocks(oracle, spot(1.5, 1), spot(2.5, 1)) == 1


def test_a_private_road_costs_no_more_than_its_time(town):
    oracle = town(way(10, 20, "access=private"), way(20, 30), way(30, 40, "access=customers"))
    assert oracle.distance(10, 40) == oracle.distance(40, 10) == about(108)


def test_a_private_road_is_no_short_cut_among_one_way_streets(town):
    streets = one_way(1, 11), one_way(11, 12, 32, 31), one_way(31, 41), way(11, 31, "access=delivery")
    assert blocks(town(*streets), 1, 41) == 6


def test_a_private_gate_is_no_short_cut(town):
    oracle = town(*BYPASS, way(11, 21, 31), node(21, "barrier=gate, access=private"), profile="foot")
    assert (blocks(oracle, 1, 41), blocks(oracle, 1, spot(2.5, 1))) == (6, 2.5)


def test_a_public_road_behind_a_private_one_can_be_reached_and_left(town):
    oracle = town(*BYPASS, way(41, 51, "access=private"), way(51, 61))
    assert blocks(oracle, 1, 61) == blocks(oracle, 61, 1) == 8


def test_a_one_way_street_into_a_private_road_can_be_left(town):
    oracle = town(*BYPASS, one_way(11, 21), way(21, 31, "access=destination, oneway=yes"))
    assert (blocks(oracle, spot(1.5, 1), 41), blocks(oracle, 1, 41)) == (2.5, 6)

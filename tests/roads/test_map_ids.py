"""The nodes and ways of a path. Ways count from 1 in the order given."""

import gc
import pickle

import howfar
from tests.roads.towns import spot, way

STREETS = (way(10, 20, 30, 40, 50), way(52, 51, 50), way(30, 31), way(98, 99))


def test_a_path_has_every_node_that_it_passes_and_each_way_once_in_turn(town):
    oracle = town(*STREETS)
    trips = {
        (10, 52): ([10, 20, 30, 40, 50, 51, 52], [1, 2]),
        (52, 31): ([52, 51, 50, 40, 30, 31], [2, 1, 3]),
        (30, 30): ([30], []),
        (spot(1.5, 0), spot(5, 1.5)): ([20, 30, 40, 50, 51], [1, 2]),
        (spot(5, 0.5), spot(2.5, 0)): ([50, 40, 30], [2, 1]),
        (spot(2.5, 0), spot(1.5, 0)): ([20], [1]),
        (spot(1.2, 0), spot(1.5, 0)): ([], [1]),
        (spot(2, 0), spot(4, 0)): ([20, 30, 40], [1]),
        (spot(4, 0), spot(2, 0)): ([40, 30, 20], [1]),
    }
    for ends, expected in trips.items():
        path = oracle.path(*ends)
        assert (path.nodes, path.ways) == expected, ends
    for map_ids in (False, True):
        first, none, last = oracle.paths([10, 10, 31], [31, 99, 10], map_ids=map_ids)
        assert (first.ways, none, last.ways, last.nodes) == ([1, 3], None, [3, 1], [31, 30, 20, 10])


def test_they_outlive_the_oracle_and_travel_in_a_pickle(town):
    oracle = town(*STREETS)
    path = oracle.path(10, 31)
    oracle.close()
    gc.collect()
    twin = pickle.loads(pickle.dumps(path))
    assert (twin, twin.nodes, twin.ways) == (path, [10, 20, 30, 31], [1, 3])


def test_a_graph_that_is_no_map_has_none(tmp_path):
    with howfar.build([(1, 2)], tmp_path / "graph") as oracle:
        assert oracle.path(1, 2).nodes is oracle.path(1, 2).ways is None

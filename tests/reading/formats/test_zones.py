"""A route may start or end at a zone, but not pass through it, whichever way the oracle is asked."""

import heapq
import random
from itertools import pairwise
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar.evaluation import evaluate
from howfar_model.errors import InvalidInputError, UnknownVertexError

NODES, ZONES = 60, 9
IDS = list(range(1, NODES + 1))


def some_links():
    """{(tail, head): (time, length)}. Those at zones are quick, so that routes would like to pass through."""
    rng = random.Random(3)
    ends = [tuple(rng.sample(IDS[:-1], 2)) for _ in range(220)] + [(1, 2), (2, 1)]
    return {pair: (rng.randrange(3 if min(pair) <= ZONES else 40), rng.randrange(1, 99)) for pair in ends}


LINKS = some_links()


def from_source(source, links, zones):
    """Dijkstra, by time and then by length."""
    settled, heap = {}, [(0, 0, source)]
    while heap:
        time, length, u = heapq.heappop(heap)
        if u not in settled:
            settled[u] = time, length
            if u == source or u > zones:
                for (tail, head), (more_time, more_length) in links.items():
                    if tail == u:
                        heapq.heappush(heap, (time + more_time, length + more_length, head))
    return [settled.get(v, (inf, inf)) for v in IDS]


def all_pairs(links=LINKS, zones=ZONES):
    return np.array([from_source(u, links, zones) for u in IDS]).transpose(2, 0, 1)


TIMES, LENGTHS = all_pairs()


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    file = tmp_path_factory.mktemp("zones") / "town_net.tntp"
    lines = [
        f"<NUMBER OF NODES> {NODES}",
        f"<FIRST THRU NODE> {ZONES + 1}",
        f"<NUMBER OF LINKS> {len(LINKS)}",
    ]
    file.write_text("\n".join(lines + [f"{u} {v} 0 {far} {long} ;" for (u, v), (long, far) in LINKS.items()]))
    return file


@pytest.fixture(
    scope="module",
    params=[{}, {"also": "length"}, {"compact": True, "shards": 3}, {"live": True, "compact": True}],
    ids=str,
)
def oracle(request, network, tmp_path_factory):
    with howfar.build(network, tmp_path_factory.mktemp("store") / "town", **request.param) as oracle:
        yield oracle


def test_zones_matter_in_this_network():
    assert (all_pairs(zones=0)[0] < TIMES).mean() > 0.3


def test_distances(oracle):
    us, vs = np.repeat(IDS, NODES), np.tile(IDS, NODES)
    assert_array_equal(oracle.matrix(IDS, IDS), TIMES)
    assert_array_equal(oracle.distances(us, vs), TIMES.ravel())
    assert_array_equal(oracle.bounds(us, vs), [TIMES.ravel()] * 2)
    for u in (1, ZONES, ZONES + 1):
        assert [oracle.distance(u, v) for v in IDS] == TIMES[u - 1].tolist()
        assert_array_equal(oracle.matrix([u], IDS * 40)[0], np.tile(TIMES[u - 1], 40))
        assert_array_equal(oracle.matrix(IDS * 40, [u])[:, 0], np.tile(TIMES[:, u - 1], 40))
    if oracle.info.measures:
        assert_array_equal(oracle.matrix(IDS, IDS, measure="length"), LENGTHS)


def test_paths_keep_out_of_zones(oracle):
    us, vs = np.repeat(IDS, NODES).tolist(), IDS * NODES
    for u, v, time, path in zip(us, vs, TIMES.ravel(), oracle.paths(us, vs), strict=True):
        assert (path is None) == (time == inf)
        if path:
            assert (path.vertices[0], path.vertices[-1], path.length) == (u, v, time)
            assert all(vertex > ZONES for vertex in path.vertices[1:-1])
            assert sum(LINKS[link][0] for link in pairwise(path.vertices)) == time
    assert oracle.path(3, 3).vertices == [3]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("u", [2, 30])
def test_nearest(oracle, u, reverse):
    times = (TIMES.T if reverse else TIMES)[u - 1]
    expected = {v: time for v, time in zip(IDS, times, strict=True) if time <= 25}
    positions, ids, found = oracle.nearest_each([u], IDS, count=NODES, within=25, reverse=reverse)
    assert dict(zip(ids.tolist(), found, strict=True)) == expected and not positions.any()
    ids, found = oracle.nearest(u, within=25, reverse=reverse)
    assert dict(zip(ids.tolist(), found, strict=True)) == expected


def test_hidden_vertices_do_not_show(oracle):
    assert (oracle.info.vertices, oracle.info.edges, oracle.ids().tolist()) == (NODES, len(LINKS), IDS)
    assert -1 not in oracle
    with pytest.raises(UnknownVertexError):
        oracle.distance(20, -1)


def test_evaluation_agrees(oracle, network):
    result = evaluate(network, oracle)
    assert result.ok and result.strategies[0].random.unreachable == np.isinf(TIMES).sum()


def test_undirected_keeps_the_zones(network, tmp_path):
    links = {}
    for (u, v), values in LINKS.items():
        links[u, v] = links[v, u] = min(values, links.get((u, v), values))
    with howfar.build(network, tmp_path / "store", undirected=True) as oracle:
        assert_array_equal(oracle.matrix(IDS, IDS), all_pairs(links)[0])
        assert evaluate(network, oracle).ok


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "thorup-zwick", "undirected": True}, "zones. Use --method exact"),
        ({"ids": "string"}, "--ids int"),
    ],
)
def test_what_cannot_keep_zones_is_refused(network, tmp_path, options, words):
    with pytest.raises(InvalidInputError, match=words):
        howfar.build(network, tmp_path / "store", **options)

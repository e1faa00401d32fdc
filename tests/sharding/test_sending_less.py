"""Forwarded pairs, heads of records and the cache, between three parts of a store in one process."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar.partial import PartialOracle
from howfar.sharding.cache import RecordCache
from howfar_model.errors import InvalidInputError
from tests.roads.towns import spot, way, xml
from tests.server.support import grid_edges

SIDE = 100


class Three:
    def __init__(self, store, *, cache=None, forwards=True, answers=True):
        self.bytes, self.rounds, self.forwarded, self._answers = 0, 0, 0, answers
        ways = {"fetch": self._fetch, "forward": self._forward if forwards else None}
        self.parts = [PartialOracle(store, shards=[0], cache=cache, **ways)]
        self.parts += [PartialOracle(store, shards=[shard], **ways) for shard in (1, 2)]

    def _fetch(self, requests):
        replies = [self.parts[each.shard].export_records(each) for each in requests]
        self.bytes += sum(len(data) for reply in replies for data in reply.data)
        self.rounds += 1
        return replies

    def _forward(self, strategy, shards, us, vs):
        out = np.full(len(shards), np.nan)
        for shard in np.unique(shards)[: None if self._answers else 0]:
            chosen = shards == shard
            sides = (side if len(side) == 1 else side[chosen] for side in (us, vs))
            out[chosen] = self.parts[shard].answer_forwarded(strategy, *sides)
            self.forwarded += chosen.sum()
        return lambda: out

    def cost(self, whole, us, vs, **options):
        before = self.bytes
        assert_array_equal(self.parts[0].distances(us, vs, **options), whole.distances(us, vs, **options))
        return self.bytes - before


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = tmp_path_factory.mktemp("thirds") / "grid"
    howfar.build(grid_edges(SIDE), store, k=4, shards=3, threads=1).close()
    return store


def pairs(count, among=SIDE * SIDE, seed=0):
    rng = np.random.default_rng(seed)
    return rng.choice(np.random.default_rng(0).permutation(SIDE * SIDE)[:among], (2, count))


KINDS = {
    "exact": {"method": "exact"},
    "directed": {"method": "exact", "directed": True},
    "compact": {"method": "exact", "compact": True},
    "compact, directed": {"method": "exact", "compact": True, "directed": True},
    "spanner": {"method": "spanner", "k": 4},
}


@pytest.fixture(scope="module", params=KINDS)
def kind(request, tmp_path_factory):
    """A store of a grid with float weights, whose sums show the order in which they were made."""
    store, options = tmp_path_factory.mktemp("kind") / "grid", KINDS[request.param]
    edges = np.concatenate((grid_edges(SIDE), grid_edges(SIDE, seed=1)[::2, [1, 0, 2]]))
    howfar.build([(u, v, w / 7) for u, v, w in edges.tolist()], store, shards=3, threads=1, **options).close()
    return store


def test_every_way_gives_the_answers_of_the_whole_store(kind):
    us, vs = pairs(3000)
    us[:5], vs[5:10], vs[10:20] = -1, -1, us[10:20]
    with howfar.open(kind) as whole:
        for answers in (True, False):
            three = Three(kind, cache=RecordCache(200_000), answers=answers)
            for strategy in whole.info.strategies:
                three.cost(whole, us, vs, strategy=strategy, missing="nan")
            assert (three.forwarded > 0) == answers


@pytest.mark.parametrize("answers", [True, False], ids=["owners answer", "owners fail"])
def test_one_against_all_is_answered_where_the_records_are(kind, monkeypatch, answers):
    monkeypatch.setattr("howfar.sharding.index._SCAN_RECORDS", 2000)
    whole, three = howfar.open(kind), Three(kind, answers=answers)
    every, part = np.append(np.arange(SIDE * SIDE), -1), three.parts[0]
    for one in (3, SIDE * SIDE - 3, -1):
        three.cost(whole, one, every, missing="nan")
        three.cost(whole, every, one, missing="nan")
    rows = [5, -1, 9000]
    assert_array_equal(part.matrix(rows, every, missing="nan"), whole.matrix(rows, every, missing="nan"))
    for reverse in (False, True):
        found, expected = (each.nearest(5050, within=6, reverse=reverse) for each in (part, whole))
        assert len(expected[0]) > 20
        assert_array_equal(found, expected)
    if answers and whole.info.method == "exact":  # a spanner's pair reads further records
        assert three.bytes < whole.info.bytes / 30


def test_many_paths_are_those_of_the_whole_store(kind, monkeypatch):
    monkeypatch.setattr("howfar.sharding.index._COMPACT_ROUTES_AT_ONCE", 70)
    whole, (us, vs) = howfar.open(kind), pairs(150)
    us[3], vs[100] = -1, us[100]
    if whole.info.paths:
        assert Three(kind).parts[0].paths(us, vs, missing="nan") == whole.paths(us, vs, missing="nan")


def test_heads_and_forwarding_each_send_less(store):
    whole, (us, vs) = howfar.open(store), pairs(2000)
    records = Three(store, forwards=False).cost(whole, us, vs, strategy="linear")
    assert Three(store).cost(whole, us, vs, strategy="linear") < 0.7 * records
    assert Three(store, forwards=False).cost(whole, us, vs) < 0.8 * records
    assert Three(store).cost(whole, us, vs) < 0.45 * records


@pytest.mark.parametrize(
    "ask",
    [
        lambda oracle, us, vs: oracle.matrix(us[:300], vs, threads=1),
        lambda oracle, us, vs: oracle.matrix(us[:300], vs, threads=1, strategy="linear"),
        lambda oracle, us, vs: np.concatenate(oracle.nearest_each(us, vs, threads=1)),
    ],
    ids=["matrix", "matrix by pairs", "nearest"],
)
def test_a_question_that_is_worked_out_in_parts_fetches_in_one_round(store, ask):
    three, (us, vs) = Three(store, cache=RecordCache(2**25)), pairs(3000)
    assert_array_equal(ask(three.parts[0], us, vs), ask(howfar.open(store), us, vs))
    assert three.rounds == 1


def test_records_in_use_stay_in_the_cache_while_others_pass_through(store):
    whole, counts = howfar.open(store), []
    three = Three(store, cache=RecordCache(400_000, lambda *each: counts.append(each)))
    hot = pairs(5000, among=60)
    assert three.cost(whole, *hot) > 0 and not three.forwarded
    assert three.cost(whole, *hot) == 0 and counts[0] == counts[1][::-1]
    for seed in range(40):
        three.cost(whole, *pairs(50, seed=seed))
        assert three.cost(whole, *hot) == 0
    assert three.bytes > 400_000 and three.cost(whole, *pairs(50, seed=1)) > 0, (
        "the cache has outgrown its size"
    )


@pytest.mark.parametrize("size", [1, 700, 5000, 10**6])
def test_generations_that_share_a_cache_of_any_size_keep_their_own_records(store, tmp_path, size):
    howfar.build(grid_edges(SIDE, seed=1), tmp_path / "other", k=4, shards=3, threads=1).close()
    cache = RecordCache(size)
    both = [(Three(each, cache=cache), howfar.open(each)) for each in (store, tmp_path / "other")]
    for three, whole in both * 2:
        three.cost(whole, *pairs(200))
        assert three.parts[0].path(0, SIDE * SIDE - 1) == whole.path(0, SIDE * SIDE - 1)


@pytest.mark.parametrize(("us", "vs"), [([-1], [0]), ([0], [SIDE * SIDE]), ([0, 1], [2, 3, 4])])
def test_forwarded_pairs_are_checked(store, us, vs):
    with pytest.raises(InvalidInputError):
        PartialOracle(store).answer_forwarded("tightest", np.array(us), np.array(vs))


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("live", [False, True])
def test_one_point_against_a_whole_map_is_answered_where_the_records_are(
    tmp_path, monkeypatch, compact, live
):
    monkeypatch.setattr("howfar.sharding.index._SCAN_RECORDS", 20)
    avenues = [way(*range(10 * east + 1, 10 * east + 10)) for east in range(9)]
    streets = [way(*range(north, 90, 10), "oneway=yes") for north in range(2, 10)]
    (tmp_path / "town.osm").write_text(xml(*avenues, *streets, way(*range(1, 90, 10))))
    store = tmp_path / "store"
    whole = howfar.build(tmp_path / "town.osm", store, compact=compact, live=live, shards=3, threads=1)
    three, every = Three(store), np.append(whole.ids(), -1)
    for one in (spot(1.5, 2), every[3], -1):
        three.cost(whole, one, every, missing="nan")
        three.cost(whole, every, one, missing="nan")
    assert three.forwarded


@pytest.mark.parametrize("compact", [False, True])
def test_points_on_a_map_get_the_answers_of_the_whole_store(real_graph, tmp_path, monkeypatch, compact):
    monkeypatch.setattr("howfar.sharding.index._SCAN_RECORDS", 200)
    whole = howfar.build(real_graph("roads/monaco.osm.pbf"), tmp_path, compact=compact, shards=3, threads=1)
    three, rng = Three(tmp_path, cache=RecordCache(200_000)), np.random.default_rng(0)
    here, there = (
        howfar.Points(lon=rng.uniform(7.415, 7.43, 80), lat=rng.uniform(43.73, 43.745, 80)) for _ in range(2)
    )
    one, both = howfar.Points(lon=7.42, lat=43.737), ["duration", "length"]
    for ask in (
        lambda oracle: oracle.distances(here, there, measure=both),
        lambda oracle: oracle.distances(one, oracle.ids()),
        lambda oracle: oracle.matrix(here, there, measure=both),
        lambda oracle: oracle.nearest(one, within=120),
        lambda oracle: oracle.nearest(one, within=120, reverse=True),
        lambda oracle: oracle.nearest_each(here, there, count=2),
        lambda oracle: np.concatenate([path.coordinates for path in oracle.paths(here, there) if path]),
    ):
        expected = np.asarray(ask(whole))
        assert np.isfinite(expected).sum() > 50
        assert_array_equal(ask(three.parts[0]), expected)
    assert three.forwarded and three.bytes

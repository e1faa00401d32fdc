"""Every kernel of every question, forced over the same inputs on each kind of store, against Dijkstra."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import howfar
from howfar import warmup
from howfar.building.inputs import read_input
from howfar.index.hub_labels import plan
from howfar.query import planner
from howfar_model.options import ReadOptions
from tests.cases import Case, one_shard_of
from tests.roads.test_real_maps import SHIFT, dijkstra, measures

SIDE = 14
TOWN = Path(__file__).parents[2] / "examples" / "town.osm"
LABELS = {"pairs", "tiles", "tiles, transposed", "one to many", "one to many, transposed"}
BUCKETS = {"buckets", "buckets, transposed"}
BALLS = {"pairs", "balls", "balls, transposed"}


@dataclass
class Kind:
    store: Path
    ids: np.ndarray
    true: list
    """A matrix for each measure."""
    matrix_kernels: set
    stretch: float = 1


def grid(store, *, directed=False, unit=1, secondary=False, **options):
    """With gaps, many ties, and a few vertices apart."""
    rng, cell = np.random.default_rng(0), np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
    ends = np.concatenate(
        [[cell[:-1].ravel(), cell[1:].ravel()], [cell[:, :-1].ravel(), cell[:, 1:].ravel()]], 1
    )
    ends = np.concatenate([ends, ends[::-1]], 1) if directed else ends
    ends = np.concatenate([ends[:, rng.random(ends.shape[1]) < 0.85], [[SIDE**2], [SIDE**2 + 1]]], 1)
    ends = np.concatenate([ends, [cell.ravel()] * 2], 1)
    first, second = rng.integers(1, 5, (2, ends.shape[1]))
    table = pd.DataFrame({"source": ends[0], "target": ends[1], "weight": first * unit, "toll": second})
    also = {"also": "toll"} if secondary else {}
    howfar.build(
        table, store, directed=directed, weight="weight", shards=2, threads=1, **also, **options
    ).close()
    both = Case(
        list(zip(*ends.tolist(), (first * SHIFT + second).tolist(), strict=True)), SIDE**2 + 2, directed
    )
    distance, toll = (100 * each for each in measures(both.true))
    return np.arange(SIDE**2 + 2), [distance.round() * unit, toll.round()][: 1 + secondary]


def town(store, **options):
    howfar.build(TOWN, store, shards=2, threads=1, **options).close()
    graph = read_input(TOWN, ReadOptions())
    segments, ids = graph.geometry.segments, graph.geometry.junction_ids
    whole = segments.cost * SHIFT + segments.length.repeat(2)
    starts = [np.flatnonzero(segments.junction == source) for source in range(len(ids))]
    true = np.full((len(ids), len(ids)), np.inf)
    to_vertices = dijkstra(graph, starts, [whole[each] for each in starts])
    np.minimum.at(true, segments.junction[segments.directed_segment ^ 1], to_vertices.T)
    np.fill_diagonal(true, 0)
    return ids, measures(true.T)


EXACT, SEARCH, SEPARATORS = {"method": "exact"}, {"method": "search"}, {"method": "separators"}
KINDS = {
    "full": (grid, EXACT, LABELS | BUCKETS),
    "full, directed, two measures": (grid, EXACT | {"directed": True, "secondary": True}, LABELS | BUCKETS),
    "compact, floats": (grid, EXACT | {"compact": True, "unit": 1 / 7}, LABELS),
    "compact, directed, two measures": (grid, {"compact": True, "directed": True, "secondary": True}, LABELS),
    "bunches": (grid, {"k": 3}, LABELS | BUCKETS),
    "spanner": (grid, {"method": "spanner", "k": 6}, {"pairs"}),
    "search, floats": (grid, SEARCH | {"unit": 1 / 7}, BALLS),
    "search, directed, two measures": (grid, SEARCH | {"directed": True, "secondary": True}, BALLS),
    "map, search": (town, SEARCH, BALLS),
    "map, full": (town, EXACT, LABELS),
    "map, compact": (town, {"compact": True}, LABELS),
    "separators, floats": (grid, SEPARATORS | {"unit": 1 / 7}, LABELS),
    "separators, compact, directed, two measures": (
        grid,
        SEPARATORS | {"compact": True, "directed": True, "secondary": True},
        LABELS,
    ),
    "map, separators, compact": (town, SEPARATORS | {"compact": True}, LABELS),
}


@pytest.fixture(scope="module", params=KINDS)
def kind(request, tmp_path_factory):
    (build, options, kernels), store = KINDS[request.param], tmp_path_factory.mktemp("kind") / "store"
    with pytest.MonkeyPatch.context() as patch:  # a small core, as in a large graph
        patch.setattr(plan, "SEARCHED_WHOLE", 8)
        patch.setattr(plan, "is_small_world", lambda _: False)
        patch.setattr("howfar.index.search.rows._MOST_ARCS_OF_A_CROSSING", 2)
        ids, true = build(store, **options)
    return Kind(store, ids, true, kernels, howfar.stores.describe(store).stretch)


@pytest.fixture(params=["whole", "one shard", "little memory"])
def each_kernel(request, kind, monkeypatch):
    """Asks a question once for each kernel that the planner is offered, and gives the answers by its name."""
    if request.param == "little memory":
        monkeypatch.setattr(planner, "MEMORY", 2**15)
        monkeypatch.setattr(planner, "_SLICE_NANOSECONDS", 2e4)

    def ask_each(ask):
        answers, offered, forced = {}, set(), None

        def cheapest(options):
            options = list(options)
            offered.update(name for _, name, _ in options)
            return min(options, key=lambda option: (option[1] != forced, option[0]))[2]

        monkeypatch.setattr(planner, "cheapest", cheapest)
        while True:
            oracle = one_shard_of(kind.store, 1) if request.param == "one shard" else howfar.open(kind.store)
            answers[forced] = ask(oracle)
            if (forced := min(offered - answers.keys(), default=None)) is None:
                return answers

    return ask_each


def assert_true(found, true, stretch):
    if stretch == 1:
        assert_allclose(found, true, rtol=1e-12)
    else:
        assert_array_equal(np.isnan(found), np.isnan(true))
        assert not ((found < true) | (found > stretch * true)).any()


def some(kind, count, seed):
    """Positions among the ids, and the ids. The last is unknown."""
    positions = np.random.default_rng(seed).integers(len(kind.ids), size=count)
    return positions, np.append(kind.ids[positions], -5)


def asked_measures(kind):
    names = howfar.stores.describe(kind.store).measures
    return [(None, [0])] + [(list(names[::-1]), [1, 0])] * bool(names)


def test_pairs(kind, each_kernel):
    (us, sources), (vs, targets) = some(kind, 900, 1), some(kind, 900, 2)
    for measure, which in asked_measures(kind):
        answers = each_kernel(lambda o, m=measure: o.distances(sources, targets, measure=m, missing="nan"))
        true = [np.append(kind.true[each][us, vs], np.nan) for each in which]
        for answer in answers.values():
            assert_true(np.reshape(answer, (len(which), -1)), np.array(true), kind.stretch)


@pytest.mark.parametrize("cells", [2**20, 300], ids=["whole", "in blocks"])
def test_matrix(kind, each_kernel, cells):
    (us, sources), (vs, targets), seen = some(kind, 40, 3), some(kind, 70, 4), set()
    for measure, which in asked_measures(kind):

        def ask(oracle, measure=measure, count=len(which)):  # noqa: B008
            blocks = oracle.matrix_blocks(sources, targets, cells=cells, measure=measure, missing="nan")
            return np.concatenate([np.reshape(each, (count, -1, len(targets))) for each in blocks], axis=1)

        true = [np.pad(kind.true[each][np.ix_(us, vs)], (0, 1), constant_values=np.nan) for each in which]
        answers = each_kernel(ask)
        seen |= answers.keys()
        for answer in answers.values():
            assert_true(answer, np.array(true), kind.stretch)
            assert_allclose(answer, answers[None], rtol=1e-12)
    assert seen >= kind.matrix_kernels


@pytest.mark.parametrize(("count", "reverse"), [(1, False), (4, True), (None, False)])
def test_nearest(kind, each_kernel, monkeypatch, count, reverse):
    monkeypatch.setattr("howfar.index.labels.ranking.MERGED_AT_ONCE", 16)
    monkeypatch.setattr("howfar.query.nearby.SHARE_TO_RISK", np.inf)
    (us, origins), vs = some(kind, 30, 5), np.unique(some(kind, 120, 6)[0])
    every = kind.true[0] if kind.stretch == 1 else howfar.open(kind.store).matrix(kind.ids, kind.ids)
    true = (every.T if reverse else every)[np.ix_(us, vs)]
    within = None if count else float(np.quantile(true[np.isfinite(true)], 0.2)) + 1e-6
    expected = np.sort(true)[:, :count]
    rows, ranks = np.nonzero(expected <= (within or np.finfo(float).max))
    answers = each_kernel(
        lambda o: o.nearest_each(origins, kind.ids[vs], count, within, reverse, missing="nan")
    )
    assert ("ranking" in answers) == ("tiles" in kind.matrix_kernels)
    for positions, ids, distances in answers.values():
        assert_array_equal(positions, rows)
        assert_allclose(distances, expected[rows, ranks], rtol=1e-12)
        assert_allclose(distances, true[positions, np.searchsorted(kind.ids[vs], ids)], rtol=1e-12)
        assert_array_equal(ids, answers[None][1])


def test_no_question_waits_for_a_kernel_that_the_warmup_left_out(tmp_path):
    town(tmp_path / "town")
    warmup.compile_queries()
    modules = [import_module(f"howfar.{name}") for name in warmup._QUERY_MODULES]
    kernels = [each for module in modules for each in vars(module).values() if hasattr(each, "signatures")]
    before = [len(each.signatures) for each in kernels]
    oracle = howfar.open(tmp_path / "town")
    points = howfar.Points(lon=np.linspace(9.18, 9.19, 50), lat=np.linspace(45.452, 45.457, 50))
    assert np.isfinite(oracle.matrix(points, points, measure=["duration", "length"])).any()
    assert any(oracle.paths(points, points[0])) and len(oracle.nearest_each(points, points, 2)[0])
    assert [len(each.signatures) for each in kernels] == before


@pytest.mark.parametrize("reverse", [False, True])
def test_every_way_to_sums_within_reach_agrees_with_dijkstra(kind, each_kernel, reverse):
    (rows, us), (columns, sites) = some(kind, 70, 1), some(kind, 90, 2)
    true = (kind.true[0].T if reverse else kind.true[0])[np.ix_(rows, columns)]
    within, values = (
        np.quantile(true[true < np.inf], 0.2, method="lower"),
        np.random.default_rng(3).random((len(sites), 2)),
    )
    most, least = (((true * each <= within * (1 + 1e-12)) @ values[:-1]) for each in (1, kind.stretch))
    answers = each_kernel(
        lambda oracle: oracle.aggregate(us, sites, values, within, reverse=reverse, missing="nan")
    )
    for sums in answers.values():
        assert np.isnan(sums[-1]).all() and ((least - 1e-9 <= sums[:-1]) & (sums[:-1] <= most + 1e-9)).all()

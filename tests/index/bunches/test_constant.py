"""The stored pointer maps and the compiled query, held against the paper's text."""

import math
from importlib import import_module

import numpy as np
import pytest

import howfar
from howfar.index.bunches.keys import vertex_keys
from howfar.index.bunches.mendel_naor.trees import Tree
from howfar.index.bunches.packing import NO_CELL, Pivots, Rows
from howfar.index.bunches.thorup_zwick.levels import Hierarchy, draw
from howfar.reading.assemble import graph_from_arrays
from howfar.sharding.transfer import export
from tests.index.bunches.graphs import WEIGHTS, awkward_graph, grid, true_distances
from tests.index.bunches.transcription import Paper


def engine_of(store):
    return howfar.open(store)._open_engine()


def stored_pointers(engine):
    """Each vertex's map, decoded as its module describes it, and the bytes of each."""
    teeth = len(engine.view.common("comb"))
    reply = export(engine.view, ("pointers",), np.arange(engine.info.vertices, dtype=np.int32))
    maps = []
    for record in np.split(np.frombuffer(reply.data[0], np.uint8), np.cumsum(reply.sizes[0][:-1], dtype=int)):
        if len(record) == teeth:
            maps.append({tooth: level - 1 for tooth, level in enumerate(record.tolist()) if level})
        else:
            maps.append({slot >> 8: (slot & 255) - 1 for slot in record.view("<u4").tolist() if slot})
    return maps, reply.sizes[0]


@pytest.fixture
def build_beside_paper(tmp_path, monkeypatch):
    """Builds a store, and the transcription on the same levels."""

    def build(graph, k, epsilon, **options):
        drawn = []

        def spy(*arguments, **keywords):
            drawn.append(draw(*arguments, **keywords))
            return drawn[-1]

        monkeypatch.setattr(import_module("howfar.index.bunches.thorup_zwick.plan"), "draw", spy)
        oracle = howfar.build(graph, tmp_path / "store", k=k, epsilon=epsilon, **options)
        paper = Paper(true_distances(graph), drawn[-1].level, k)
        paper.pivot = drawn[-1].pivots.vertex  # the paper breaks ties arbitrarily
        return oracle, engine_of(tmp_path / "store"), paper

    return build


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(("k", "epsilon"), [(4, 1), (7, 0.1)])
def test_stored_pointer_maps_match_their_definition(build_beside_paper, weights, k, epsilon):
    graph = awkward_graph(weights, k, vertices=50)
    if weights == "1e-9 to 1e12":  # sums in either order must agree, for the bunches to be comparable
        first, head, weight = graph.forward
        tails = np.repeat(graph.ids, np.diff(first))
        graph = graph_from_arrays(tails, head, 2.0 ** np.round(np.log2(weight) / 2), vertices=50)
    _, engine, paper = build_beside_paper(graph, k, epsilon)
    comb = engine.view.common("comb").tolist()
    assert stored_pointers(engine)[0] == [paper.pointers(u, comb) for u in range(graph.vertices)]


def test_a_long_comb_does_not_swell_the_pointer_maps(build_beside_paper):
    _, engine, paper = build_beside_paper(awkward_graph("1e-9 to 1e12", 0), 8, 0.01)
    bound = 64 * paper.in_bunch.sum(axis=1)
    assert len(engine.view.common("comb")) > 2 * bound.max()
    assert (stored_pointers(engine)[1] <= bound).all()


@pytest.mark.parametrize(
    ("graph", "k", "epsilon", "factor"),
    [
        (grid(9), 4, 1, 1),
        (grid(9), 9, 0.5, 2),
        (awkward_graph("zeros", 0, 60), 16, 1, 1),
        (grid(5), 6, 0.05, 1),
    ],
)
def test_constant_answers_as_the_figure_does(build_beside_paper, graph, k, epsilon, factor):
    oracle, engine, paper = build_beside_paper(graph, k, epsilon, coarse_factor=factor)
    comb = engine.view.common("comb").tolist()
    pointers = [paper.pointers(u, comb) for u in range(graph.vertices)]
    us, vs = np.nonzero(np.triu(np.isfinite(paper.true) & (paper.true > 0)))
    expected = [
        paper.query(u, v, estimate, comb, pointers, epsilon / 2, 128 * factor)[1]
        for u, v, estimate in zip(us, vs, oracle.distances(us, vs, strategy="coarse"), strict=True)
    ]
    assert oracle.distances(us, vs).tolist() == expected


U, V, A, B, TOP = range(5)
"""A is in A_1, B in A_2, and TOP in every set. With ε = 1, the window is 15 steps of 1.5: a factor of 438."""
CRAFTED = {
    # d(u, p_2(u)) = 9 is above the estimate, and neither u nor A is in the other's bunch.
    "line 3": ([(U, V, 7), (V, A, 3), (U, TOP, 9)], 4, 8, 8),
    # The walk ends still at level 2, where u is in B_v. Through p_2(u) it would be 102.
    "line 12": ([(U, V, 100), (U, TOP, 1)], 4, 512, 100),
    # The same, but it is p_1(v) = A that is in B_u. Through p_2(u) it would be 26.
    "line 13": ([(U, V, 8), (U, A, 6), (V, A, 4), (U, TOP, 9)], 4, 4096, 6 + 4),
    # Level 0 fails, and p_2(u) = B is in B_v.
    "line 14": ([(U, V, 8), (V, A, 3), (U, B, 9), (V, TOP, 50)], 4, 64, 9 + 17),
    # The same, but TOP is so near to v that B is not in B_v.
    "line 15": ([(U, V, 8), (V, A, 3), (U, B, 9), (V, TOP, 10)], 4, 64, 18 + 10),
    # P_u = {0, 0.5} lies below the window. Twice its last tooth would be 2.3, less than the true 8.
    "swap": ([(U, V, 8), (U, TOP, 0.5)], 4, 512, 0.5 + 8.5),
    "no pointer": ([(U, V, 0.5), (V, TOP, 0.125)], 8, 512, 2 * 512 / 1.5**15),
}


@pytest.mark.parametrize("case", CRAFTED)
def test_crafted_case(tmp_path, monkeypatch, case):
    """The levels and the coarse estimate are dictated. All else is built, stored and queried as ever."""
    edges, k, estimate, expected = CRAFTED[case]
    graph = graph_from_arrays(*zip(*edges, strict=True), vertices=5)
    alone = graph.component != graph.component[U]
    level = np.where(alone, k - 1, [0, 0, 1, 2, k - 1]).astype(np.int8)
    paper = Paper(true_distances(graph), level, k)
    cell = np.where(level == k - 1, 0, NO_CELL).astype(np.int32)
    rows = Rows(graph.component, cell, np.ones(1 + alone.sum(), np.int32), vertex_keys(graph.forward))
    hierarchy = Hierarchy(level, rows.cell, rows, Pivots(paper.pivot.astype(np.int32), paper.to_pivot[:k]))
    # The other gaps carry the comb on past both ends of the window.
    gaps = np.array([math.inf, estimate, estimate * 4096, estimate / 512, math.inf])
    tree = Tree(np.arange(5, dtype=np.int32), gaps, np.ones(5, bool))
    monkeypatch.setattr(
        import_module("howfar.index.bunches.thorup_zwick.plan"), "draw", lambda *_, **__: hierarchy
    )
    monkeypatch.setattr(
        import_module("howfar.index.bunches.mendel_naor.plan"), "grow_trees", lambda *_: [tree]
    )

    oracle = howfar.build(graph, tmp_path / "store", k=k, epsilon=1)
    comb = engine_of(tmp_path / "store").view.common("comb").tolist()
    pointers = {end: paper.pointers(end, comb) for end in (U, V)}
    assert estimate in comb
    assert paper.query(U, V, estimate, comb, pointers, 0.5) == (case, pytest.approx(expected))
    assert oracle.distance(U, V) == oracle.distance(V, U) == pytest.approx(expected)
    assert paper.true[U, V] <= expected <= 3 * k * paper.true[U, V]


@pytest.mark.parametrize(("k", "epsilon"), [(4, 1), (16, 1), (64, 1), (8, 0.1)])
def test_probes_stay_within_their_limits(tmp_path, k, epsilon):
    graph = grid(50)
    howfar.build(graph, tmp_path / "store", k=k, epsilon=epsilon)
    engine = engine_of(tmp_path / "store")
    us, vs = np.random.default_rng(k).integers(graph.vertices, size=(2, 50_000), dtype=np.int32)
    t = math.ceil(math.log(256 * (1 + epsilon / 2), 1 + epsilon / 2))
    limits = {"linear": k, "binary": 3 * math.ceil(math.log2(k)) + 6, "constant": 4 * (t + 2)}
    work = {strategy: engine.index.count_work(strategy, us, vs).max(axis=1) for strategy in limits}
    for strategy, limit in limits.items():
        assert 0 < work[strategy][0] <= limit
    assert work["linear"][0] > k / 2  # so that the graph does put the others to the test
    assert 0 < work["constant"][1] <= 3 * t

from importlib import import_module

import numpy as np
import pytest

import howfar
from howfar.index.bunches.spanner.baswana_sen import spanner_arcs
from howfar.index.bunches.spanner.design import Design, cheapest_design
from howfar.reading.assemble import graph_from_arrays
from tests.cases import one_shard_of
from tests.index.bunches.graphs import (
    WEIGHTS,
    all_pairs,
    assert_within,
    awkward_graph,
    dense_graph,
    true_distances,
)


def spanner_of(graph, k, seed):
    first, head, weight = graph.forward
    chosen = spanner_arcs(graph.forward, k, np.random.default_rng(seed), 2)
    tails = np.repeat(graph.ids, np.diff(first))
    return graph_from_arrays(tails[chosen], head[chosen], weight[chosen], vertices=graph.vertices)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("k", [2, 3, 5])
def test_spanner_keeps_its_stretch_with_few_edges(weights, k):
    for seed in range(3):
        for graph in (dense_graph(weights, seed, vertices=80), awkward_graph(weights, seed)):
            spanner = spanner_of(graph, k, seed)
            assert_within(true_distances(spanner), true_distances(graph), 2 * k - 1)
            assert spanner.edges <= k * graph.vertices ** (1 + 1 / k)


@pytest.mark.parametrize("k", [3, 4, 6, 9, 15, 33, 64])
@pytest.mark.parametrize(("vertices", "arcs"), [(1, 0), (100, 9900), (10**4, 2 * 10**7), (10**6, 10**10)])
def test_every_choice_fits_the_stretch_and_the_size(k, vertices, arcs):
    spanner_k, levels, size = cheapest_design(k, vertices, arcs, arcs)
    assert 2 + 3 * (2 * spanner_k - 1) * (2 * levels - 1) <= 2 * k - 1
    assert 1 <= size <= vertices
    assert levels * size ** (1 + 1 / levels) <= k * vertices ** (1 + 1 / k)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(
    ("k", "design"),
    [(3, Design(1, 1, 25)), (6, Design(2, 1, 12)), (6, Design(1, 2, 90)), (15, Design(2, 2, 40))],
)
def test_detours_keep_the_bound_whatever_the_design(tmp_path, monkeypatch, weights, k, design):
    """On graphs this small the cheapest design has hardly any sample, so others are dictated."""
    monkeypatch.setattr(
        import_module("howfar.index.bunches.spanner.plan"), "cheapest_design", lambda *_: design
    )
    for graph in (awkward_graph(weights, k), dense_graph(weights, k, vertices=90)):
        whole = howfar.build(graph, tmp_path / "store", method="spanner", k=k, shards=3)
        part = one_shard_of(tmp_path / "store", 1)
        true = true_distances(graph).ravel()
        for strategy in whole.info.strategies:
            lower, answer = whole.bounds(*all_pairs(graph), strategy=strategy)
            assert_within(answer, true, 2 * k - 1)
            assert (lower <= true).all()
            assert (
                part.distances([3, 40], [80, 7], strategy=strategy).tolist() == answer[[350, 3607]].tolist()
            )

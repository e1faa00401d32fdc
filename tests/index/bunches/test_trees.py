import numpy as np
import pytest

from howfar.index.bunches.mendel_naor import trees
from howfar.index.bunches.mendel_naor.partition import carve
from howfar.index.bunches.mendel_naor.trees import grow_trees
from howfar.reading.assemble import graph_from_arrays
from tests.index.bunches.graphs import WEIGHTS, assert_within, awkward_graph, grid, true_distances


def ultrametric(tree):
    """Between every two leaves, the widest gap."""
    count = len(tree.leaves)
    upper = np.maximum.accumulate(np.triu(np.tile(tree.gaps, (count, 1)), 1), axis=1)
    return np.maximum(upper, upper.T)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_each_member_joins_the_first_centre_within_the_radius(weights):
    graph, rng = awkward_graph(weights, 1), np.random.default_rng(1)
    true = true_distances(graph)
    members = rng.permutation(graph.vertices)[:60].astype(np.int32)
    for radius in np.quantile(true[np.isfinite(true) & (true > 0)], [0.05, 0.3, 0.9]) * 1.001:
        centre, to_centre = carve(graph.forward, members, radius)
        first = (true[np.ix_(members, members)] < radius).argmax(axis=0)
        assert centre[members].tolist() == first.tolist()
        np.testing.assert_allclose(to_centre[members], true[members[first], members], rtol=1e-12)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("k", [1, 3])
def test_every_vertex_has_one_home_tree_that_keeps_its_distances(weights, k):
    for seed in range(6):
        graph = awkward_graph(weights, seed)
        true, homeless = true_distances(graph), set(range(graph.vertices))
        for tree in grow_trees(graph, k, np.random.default_rng(seed)):
            assert sorted(tree.leaves) == sorted(homeless)
            at_home = tree.leaves[tree.padded]
            assert_within(ultrametric(tree)[tree.padded], true[np.ix_(at_home, tree.leaves)], 128 * k)
            homeless -= set(at_home)
        assert not homeless


def test_trees_stay_within_the_size_bound():
    graph, k = grid(40), 4
    leaves = sum(len(tree.leaves) for tree in grow_trees(graph, k, np.random.default_rng(0)))
    assert graph.vertices < leaves <= graph.vertices ** (1 + 1 / k)


def test_scales_at_which_nothing_splits_are_skipped(monkeypatch):
    carved = []
    monkeypatch.setattr(trees, "carve", lambda *arguments: carved.append(arguments) or carve(*arguments))
    path = graph_from_arrays(np.arange(3), np.arange(1, 4), np.array([1e-200, 0.5, 1e200]), vertices=4)
    next(grow_trees(path, 4, np.random.default_rng(0)))
    assert 3 <= len(carved) <= 9  # of 443 scales

"""A topology takes new weights, and its arcs keep their numbers."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array

from howfar import InvalidInputError
from howfar.graph.adjacency import tails_of
from howfar.reading.assemble import graph_from_arrays

VERTICES = 50


def random_graph(directed, arcs=400, vertices=VERTICES):
    ends = np.random.default_rng(1).integers(0, vertices, (2, arcs))
    return graph_from_arrays(*ends, vertices=vertices, directed=directed)


def table_of(arcs):
    return csr_array((arcs.weight, arcs.head, arcs.first), (VERTICES, VERTICES)).toarray()


@pytest.mark.parametrize("directed", [False, True])
def test_new_weights_reach_the_reversed_arcs(directed):
    graph = random_graph(directed)
    tails, heads = tails_of(graph.forward), graph.forward.head
    weights = 1.0 + (100 * tails + heads if directed else tails * heads)
    weights[(tails == 3) | (heads == 3)] = np.inf
    changed = graph.with_weights(weights, secondary=weights / 7)
    assert changed.topology is graph.topology and graph.weights is None
    assert np.array_equal(table_of(changed.forward)[tails, heads], weights)
    assert np.array_equal(table_of(changed.backward), table_of(changed.forward).T)
    assert np.array_equal(changed.secondary.backward, changed.backward.weight / 7)
    assert changed.integral and not changed.secondary.integral
    assert changed.with_weights(weights + 0.5).secondary is changed.secondary


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ones: ones[1:], "needs one weight"),
        (lambda ones: -ones, "of 0 or more"),
        (lambda ones: ones * np.nan, "of 0 or more"),
        (np.cumsum, "the same both ways"),
    ],
)
def test_weights_that_do_not_suit_the_topology_are_refused(change, cause):
    graph = random_graph(directed=False)
    with pytest.raises(InvalidInputError, match=cause):
        graph.with_weights(change(graph.forward.weight))


def test_an_unweighted_graph_holds_only_its_heads():
    random_graph(directed=True)  # loads the kernels
    tracemalloc.start()
    graph = random_graph(directed=True, arcs=200_000, vertices=5000)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert graph.nbytes <= held < 10 * graph.edges

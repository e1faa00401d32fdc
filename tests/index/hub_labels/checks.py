"""What every test of exact labels asks of an oracle."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from tests.cases import Case


def case_of(graph, weight=lambda: 1):
    edges = [(u, v, weight()) for u, v in nx.convert_node_labels_to_integers(graph).edges]
    return Case(edges, len(graph), graph.is_directed())


def assert_exact(oracle, case):
    """Whole numbers must be equal, and other sums equal to 1e-9."""
    tolerance = 1e-9 if oracle.info.reading.weights == "float" else 0
    np.testing.assert_allclose(oracle.distances(*case.pairs), case.true.ravel(), rtol=tolerance)


def assert_paths(oracle, case, count=300):
    """A third of the pairs are among the nearest."""
    rng = np.random.default_rng(0)
    us, vs = rng.integers(case.vertices, size=(2, count))
    vs[::3] = np.argsort(case.true[us[::3]])[np.arange(len(vs[::3])), vs[::3] % 12]
    for u, v in zip(us.tolist(), vs.tolist(), strict=True):
        assert_shortest_path(oracle, case.lightest, u, v, case.true[u, v])


def assert_shortest_path(oracle, lightest, u, v, true):
    """Edge by edge, against `lightest`: the weight of each arc of the input."""
    path = oracle.path(u, v)
    if true == np.inf:
        assert path is None
        return
    assert (path.vertices[0], path.vertices[-1]) == (u, v)
    assert len(set(path.vertices)) == len(path.vertices)
    walked = sum(lightest[arc] for arc in pairwise(path.vertices))
    assert walked == pytest.approx(true, rel=1e-9, abs=0)
    assert path.length == pytest.approx(true, rel=1e-9, abs=0)

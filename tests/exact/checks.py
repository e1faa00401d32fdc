"""What every test of exact labels asks of an oracle."""

from itertools import pairwise

import numpy as np
import pytest


def assert_exact(oracle, case):
    """Whole numbers must be equal, and other sums equal to 1e-9."""
    tolerance = 1e-9 if oracle.info.reading.weights == "float" else 0
    np.testing.assert_allclose(oracle.distances(*case.pairs), case.true.ravel(), rtol=tolerance)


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

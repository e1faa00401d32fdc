"""Weights that vanish beside others, and questions that outgrow the memory."""

import resource
from itertools import pairwise

import numpy as np
import psutil
import pytest

import howfar


@pytest.mark.parametrize(
    "options",
    [{"method": "exact"}, {"method": "exact", "compact": True}, {"live": True}, {"method": "search"}],
)
def test_a_paths_second_measure_is_its_own_where_weights_vanish_in_sums(tmp_path, options):
    rng, arcs = np.random.default_rng(4), {}
    for u, v in rng.integers(120, size=(360, 2)).tolist():
        if u != v and (v, u) not in arcs:
            arcs[u, v] = rng.choice([1.5, 1e-17, 1e-20]), int(rng.integers(1, 50))
    rows = [(*ends, *weights) for ends, weights in arcs.items()]
    oracle = howfar.build(rows, tmp_path, weight=3, also=4, directed=True, **options)
    ids, second = oracle.ids(), oracle.info.measures[1]
    paths = [path for path in oracle.paths(np.repeat(ids, len(ids)), np.tile(ids, len(ids))) if path]
    assert len(paths) > 10_000
    for path in paths:
        assert path.measures[second] == sum(arcs[ends][1] for ends in pairwise(path.vertices))


@pytest.mark.parametrize(
    "ask",
    [
        lambda oracle, ids: oracle.distances(ids, ids),
        lambda oracle, ids: oracle.bounds(ids, ids),
        lambda oracle, ids: oracle.paths(ids, ids),
        lambda oracle, ids: oracle.nearest(1, ids),
        lambda oracle, ids: list(oracle.matrix_blocks([1], ids)),
    ],
)
def test_a_query_that_runs_out_of_memory_says_so(tmp_path, ask):
    oracle = howfar.build([(1, 2, 5)], tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 2**30, limits[1]))
    try:
        with pytest.raises(howfar.LimitError, match="the query ran out of memory"):
            ask(oracle, np.broadcast_to(np.int64(1), 2**31))
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)

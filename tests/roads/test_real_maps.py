"""On real maps, a store answers as scipy's Dijkstra does on the road graph."""

import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

import howfar
from howfar import Points
from howfar.building.inputs import read_input
from howfar_model.options import ReadOptions

SHIFT = 2.0**26
"""A weight is hundredths of a second times this, plus centimetres: of equal durations, the shorter wins."""


def dijkstra(graph, starts, offsets):
    """From each source to every vertex. A source is a row of courses, and of the weights to their ends."""
    stretches, (first, head, weight), size = graph.geometry.stretches, graph.forward, graph.vertices
    tails = [np.repeat(np.arange(size), np.diff(first))]
    heads, weights = [head], [weight * SHIFT + graph.second.forward]
    for source, (courses, offset) in enumerate(zip(starts, offsets, strict=True), size):
        is_open = stretches.cost[courses] >= 0
        tails.append(np.full(is_open.sum(), source))
        heads.append(stretches.start[courses[is_open]])
        weights.append(offset[is_open])
    ends = (np.concatenate(each).astype(np.int32) for each in (tails, heads))
    arcs = csr_array((np.concatenate(weights), tuple(ends)), (size + len(starts),) * 2)
    return csgraph.dijkstra(arcs, indices=size + np.arange(len(starts)))[:, :size]


def measures(weights):
    reached = np.isfinite(weights)
    return [np.where(reached, part / 100, np.inf) for part in np.divmod(np.where(reached, weights, 0), SHIFT)]


@pytest.fixture(
    scope="module",
    params=[
        ("monaco", "car"),
        ("monaco", "bike"),
        ("monaco", "foot"),
        ("liechtenstein", "car"),
        pytest.param(("milan", "car"), marks=pytest.mark.slow),
        pytest.param(("rhine-neckar", "car"), marks=pytest.mark.slow),
    ],
    ids="-".join,
)
def built(request, real_graph, tmp_path_factory):
    """The road graph, the weight of each whole course, and the oracle."""
    file, profile = real_graph(f"roads/{request.param[0]}.osm.pbf"), request.param[1]
    graph = read_input(file, ReadOptions(profile=profile))
    stretches = graph.geometry.stretches
    with howfar.build(file, tmp_path_factory.mktemp("map") / "store", profile=profile) as oracle:
        yield graph, stretches.cost * SHIFT + stretches.length.repeat(2), oracle


def test_between_junctions(built):
    graph, whole, oracle = built
    stretches, ids = graph.geometry.stretches, graph.geometry.junction_ids
    sources = np.random.default_rng(1).choice(len(ids), 20, replace=False)
    starts = [np.flatnonzero(stretches.junction == source) for source in sources]
    expected = np.full((len(ids), len(sources)), np.inf)
    to_vertices = dijkstra(graph, starts, [whole[courses] for courses in starts])
    np.minimum.at(expected, stretches.junction[stretches.course ^ 1], to_vertices.T)
    expected[sources, np.arange(len(sources))] = 0
    assert np.isfinite(expected).mean() > 0.5
    found = oracle.matrix(ids[sources], ids, measure=["duration", "length"])
    np.testing.assert_allclose(found, measures(expected.T), atol=1e-6, rtol=0)


def test_between_the_middles_of_streets(built):
    graph, _, oracle = built
    stretches = graph.geometry.stretches
    straight = np.flatnonzero((np.diff(stretches.shape_first) == 2) & (stretches.length > 2000))
    chosen = np.random.default_rng(1).choice(straight, 40, replace=False)
    first = stretches.shape_first[chosen]
    lon, lat = (stretches.shape[first] / 2e7 + stretches.shape[first + 1] / 2e7).T
    points = Points(lon=lon, lat=lat, within=np.inf)
    stayed = oracle.snap(points).metres < 0.02
    points, starts = points[stayed], 2 * chosen[stayed, None] + [0, 1]
    assert len(points) > 25

    half = (stretches.cost // 2) * SHIFT + stretches.length.repeat(2) // 2
    to_vertices = dijkstra(graph, starts, half[starts]) - half[stretches.course]
    expected = np.column_stack(
        [to_vertices[:, np.isin(stretches.course, each)].min(axis=1) for each in starts]
    )
    np.fill_diagonal(expected, 0)
    durations, lengths = oracle.matrix(points, points, measure=["duration", "length"])
    np.testing.assert_allclose(durations, measures(expected)[0], atol=0.05, rtol=0)
    # Rounding the halves can decide between two routes that are equally fast.
    assert np.isclose(lengths, measures(expected)[1], atol=0.1, rtol=0).mean() > 0.99


def test_a_path_is_as_long_as_its_line(built):
    oracle = built[2]
    pairs = np.random.default_rng(1).choice(oracle.ids(), (2, 50))
    paths, lengths = oracle.paths(*pairs), oracle.distances(*pairs, measure="length")
    assert sum(path is not None for path in paths) > 25
    for path, length in zip(paths, lengths, strict=True):
        if path is None:
            assert length == np.inf
            continue
        lon, lat = np.radians(path.coordinates.T)
        drawn = 6_371_008.8 * np.hypot(np.diff(lon) * np.cos(lat[1:]), np.diff(lat)).sum()
        assert drawn == pytest.approx(length, rel=1e-4, abs=0.1)

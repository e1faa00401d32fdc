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
    """To every vertex. A source is a row of directed segments, and of the weights to their ends."""
    segments, (first, head, weight), size = graph.geometry.segments, graph.forward, graph.vertices
    tails = [np.repeat(np.arange(size), np.diff(first))]
    heads, weights = [head], [weight * SHIFT + graph.secondary.forward]
    for source, (directed_segments, offset) in enumerate(zip(starts, offsets, strict=True), size):
        is_open = segments.cost[directed_segments] >= 0
        tails.append(np.full(is_open.sum(), source))
        heads.append(segments.start[directed_segments[is_open]])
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
    """The road graph, the weight of each whole directed segment, and the oracle."""
    file, profile = real_graph(f"roads/{request.param[0]}.osm.pbf"), request.param[1]
    graph = read_input(file, ReadOptions(profile=profile))
    segments = graph.geometry.segments
    with howfar.build(file, tmp_path_factory.mktemp("map") / "store", profile=profile) as oracle:
        yield graph, segments.cost * SHIFT + segments.length.repeat(2), oracle


def test_between_junctions(built):
    graph, whole, oracle = built
    segments, ids = graph.geometry.segments, graph.geometry.junction_ids
    sources = np.random.default_rng(1).choice(len(ids), 20, replace=False)
    starts = [np.flatnonzero(segments.junction == source) for source in sources]
    expected = np.full((len(ids), len(sources)), np.inf)
    to_vertices = dijkstra(graph, starts, [whole[directed_segments] for directed_segments in starts])
    np.minimum.at(expected, segments.junction[segments.directed_segment ^ 1], to_vertices.T)
    expected[sources, np.arange(len(sources))] = 0
    assert np.isfinite(expected).mean() > 0.5
    found = oracle.matrix(ids[sources], ids, measure=["duration", "length"])
    np.testing.assert_allclose(found, measures(expected.T), atol=1e-6, rtol=0)


def test_between_the_middles_of_streets(built):
    graph, _, oracle = built
    segments = graph.geometry.segments
    straight = np.flatnonzero((np.diff(segments.shape_first) == 2) & (segments.length > 2000))
    chosen = np.random.default_rng(1).choice(straight, 40, replace=False)
    first = segments.shape_first[chosen]
    lon, lat = (segments.shape[first] / 2e7 + segments.shape[first + 1] / 2e7).T
    points = Points(lon=lon, lat=lat, within=np.inf)
    stayed = oracle.snap(points).metres < 0.02
    points, starts = points[stayed], 2 * chosen[stayed, None] + [0, 1]
    assert len(points) > 25

    half = (segments.cost // 2) * SHIFT + segments.length.repeat(2) // 2
    to_vertices = dijkstra(graph, starts, half[starts]) - half[segments.directed_segment]
    expected = np.column_stack(
        [to_vertices[:, np.isin(segments.directed_segment, each)].min(axis=1) for each in starts]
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

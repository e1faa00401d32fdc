"""Seeded feeds on Monaco, against scipy's Dijkstra on a road graph whose times are worked out apart."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import howfar
from howfar.building.inputs import read_input
from howfar.roads.layout import metres_between
from howfar_model.options import ReadOptions
from tests.roads.test_real_maps import SHIFT, dijkstra, measures


def pieces_of(streets):
    """The directed segment and the metres of each open pair of consecutive nodes."""
    metres, ids, segments = metres_between(streets.segments.shape), streets.shape_ids, streets.segments
    for segment, (start, stop) in enumerate(pairwise(segments.shape_first)):
        for row in range(start, stop - 1):
            for against, pair in enumerate([(ids[row], ids[row + 1]), (ids[row + 1], ids[row])]):
                if segments.cost[2 * segment + against] >= 0:
                    yield pair, 2 * segment + against, metres[row]


def true_durations(graph, pieces, speeds, sources):
    segments = graph.geometry.segments
    whole = np.bincount([each[1] for each in pieces], [each[2] for each in pieces], len(segments.cost))
    cost = segments.cost.astype(float)
    for pair, directed, metres in pieces:
        if pair in speeds:
            time = 360 * metres / speeds[pair] if speeds[pair] else np.inf
            cost[directed] += time - segments.cost[directed] * metres / whole[directed]
    delay = (cost - segments.cost)[segments.directed_segment[graph.forward.head]]
    slowed = replace(graph, weights=graph.weights._replace(forward=np.rint(graph.forward.weight + delay)))
    starts = [np.flatnonzero(segments.junction == source) for source in sources]
    to_vertices = dijkstra(slowed, starts, [np.rint(cost[each]) * SHIFT for each in starts])
    to_junctions = np.full((len(graph.geometry.junction_ids), len(sources)), np.inf)
    np.minimum.at(to_junctions, segments.junction[segments.directed_segment ^ 1], to_vertices.T)
    to_junctions[sources, np.arange(len(sources))] = 0
    return measures(to_junctions.T)[0]


@pytest.mark.parametrize("options", [{}, {"live": True}, {"method": "search"}], ids=str)
def test_a_sequence_of_feeds_answers_as_dijkstra_does(real_graph, tmp_path, options):
    graph, rng = (
        read_input(map := real_graph("roads/monaco.osm.pbf"), ReadOptions()),
        np.random.default_rng(1),
    )
    ids, pieces, speeds = graph.geometry.junction_ids, list(pieces_of(graph.geometry)), {}
    howfar.build(map, tmp_path, **options)
    for count, closed, reset in [(3000, 0, False), (40, 1, False), (3000, 0.002, False), (500, 0.02, True)]:
        kmh = np.where(rng.random(count) < closed, 0, rng.integers(8, 400, count) / 4)
        rows = [(*pieces[at][0], each) for at, each in zip(rng.choice(len(pieces), count), kmh, strict=True)]
        speeds = ({} if reset else speeds) | {row[:2]: row[2] for row in rows}
        oracle, sources = howfar.update(tmp_path, rows, reset=reset), rng.choice(len(ids), 10, replace=False)
        assert oracle.info.update.rebuilt == (not options)
        true = true_durations(graph, pieces, speeds, sources)
        np.testing.assert_allclose(oracle.matrix(ids[sources], ids), true, atol=0.03, rtol=0)
        assert 0.1 < np.isfinite(true).mean() < 1
        for path, duration in zip(oracle.paths(ids[sources[0]], ids[:30]), true[0], strict=False):
            assert (path.length if path else np.inf) == pytest.approx(duration, abs=0.03)

"""Stores that take updates the quick way."""

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

import howfar
from howfar.building.kept_graph import load_graph
from howfar.index.search import method
from howfar.index.search.landmarks import LANDMARKS_FILE
from howfar_storage.generation import Generation
from howfar_storage.store import Store
from tests.cases import one_shard_of, town
from tests.roads.towns import about, spot, way, xml

INF = float("inf")


def written(store, *arguments, **options):
    """The files that an update does not share with the generation before."""
    before = {file.stat().st_ino for file in Store(store).folder().iterdir()}
    assert not howfar.update(store, *arguments, **options).info.update.rebuilt
    new = (file for file in Store(store).folder().iterdir() if file.stat().st_ino not in before)
    return {file.name.partition(".")[0] for file in new} - {"manifest", "shard-0000", "shard-0001", "core"}


def test_a_map_writes_only_what_depends_on_its_speeds(tmp_path):
    (tmp_path / "town.osm").write_text(xml(way(0, 10, 20), way(10, 11), way(11, 21, 20)))
    howfar.build(tmp_path / "town.osm", store := tmp_path / "store", live=True, shards=2)
    speeds = {"weights", "common-costs", "updates"}
    assert written(store, [(1, 10)]) == speeds | {"built-segments"}
    assert written(store, [(1, 20)]) == speeds
    assert written(store, [(2, 0)]) == speeds | {"common-spatial-index"}
    assert one_shard_of(store, 1).distances(spot(0.5, 0), [10]) == about([22.5])


def test_separators_take_closures_quickly_and_a_far_edge_the_slow_way(tmp_path):
    case = town(12)
    case.build(tmp_path, method="separators")
    assert written(tmp_path, [(0, 1, 5)]) == {"weights"}
    assert written(tmp_path, remove=[(0, 1)]) == written(tmp_path, [(0, 1, 7)]) == {"weights", "topology"}
    oracle = howfar.update(tmp_path, [(0, 143, 1), (11, 132, 1)])
    assert oracle.info.update.rebuilt and "slow way" in oracle.info.update.warnings[0]
    assert oracle.distance(1, 143) == 8 and oracle.info.live
    assert written(tmp_path, [(0, 143, 2)]) == {"weights"}


@pytest.mark.parametrize(
    ("directed", "weights"), [(True, [1]), (False, [0, 0, 1, 2, 5]), (True, [0, 1e-18, 0.1, 0.3, 2.5])]
)
def test_landmarks_are_mended_to_what_dijkstra_gives(tmp_path, monkeypatch, directed, weights):
    rng, size = np.random.default_rng(2), 300
    ends = np.array(nx.barabasi_albert_graph(size, 2, seed=1).edges)
    ends = np.where(rng.random((len(ends), 1)) < 0.5, ends, ends[:, ::-1])
    hubs = [(hub, other) for hub in range(16) for other in rng.integers(16, size, 40)]

    def weighed(pairs, choices):
        return [(*(pair if directed else sorted(pair)), rng.choice(choices)) for pair in pairs]

    howfar.build(weighed([*ends, *hubs], weights), tmp_path, method="search", directed=directed)
    monkeypatch.setattr(method, "pack_landmarks", lambda *_: pytest.fail("measured afresh"))
    for _ in range(5):
        pairs = [*rng.choice(ends, 25), *rng.choice(hubs, 10), *rng.integers(16, size, size=(5, 2))]
        howfar.update(tmp_path, weighed(pairs, [INF, INF, *weights]))
        graph = load_graph(generation := Generation(Store(tmp_path).folder()))
        landmarks, rows = generation.array_files[LANDMARKS_FILE].values()
        arcs = csr_array(graph.forward[::-1], shape=(size, size))
        true = [csgraph.dijkstra(side, indices=landmarks).T for side in (arcs.T, arcs)[: 1 + directed]]
        hole = INF if rows.dtype == float else np.iinfo(rows.dtype).max
        assert np.array_equal(np.minimum(np.stack(true, axis=1), hole).ravel(), rows)
        assert graph.component.tolist() == csgraph.connected_components(arcs, directed=False)[1].tolist()


def test_landmarks_widen_when_a_distance_outgrows_them(tmp_path):
    howfar.build([(0, leaf, 2) for leaf in range(1, 12)], tmp_path, method="search")
    assert howfar.update(tmp_path, [(0, 1, 200)]).distance(1, 2) == 202


def test_a_vertex_that_outgrows_the_landmarks_becomes_one(tmp_path):
    howfar.build(
        [(0, leaf) for leaf in range(1, 12)] + [(v, v + 1) for v in range(11, 60)], tmp_path, method="search"
    )
    howfar.update(tmp_path, [(60, other) for other in range(20, 58)])
    assert Generation(Store(tmp_path).folder()).array_files[LANDMARKS_FILE]["vertices"].tolist() == [60, 0]

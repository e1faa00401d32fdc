"""The nearest for each, many paths, and one source to every vertex, on NY."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from bench import peers
from bench.harness import NY, Section, Setting, Target, random_pairs
from bench.isolated import isolated
from bench.timing import in_turns, timed
from howfar.building.inputs import read_input
from howfar_model.options import ReadOptions

SITES, COUNT, SERVED, PATHS, SOURCES = 2000, 5, 0.99, 10_000, 8
_TURNS = 3


def _beside_pandana(file, stores: dict, cores: int) -> dict:
    """In a process of its own, since pandana prints. Its vertices are numbered in the order of our ids."""
    peers.silence()
    network, _ = peers.pandana_network(file, cores)
    nodes = network.nodes_df
    oracles = {label: howfar.open(store) for label, store in stores.items()}
    first = next(iter(oracles.values()))
    ids, (us, vs) = first.ids(), random_pairs(first, PATHS)
    sites = np.random.default_rng(2).choice(len(ids), SITES, replace=False)
    radius = int(np.quantile(first.nearest_each(ids, ids[sites], COUNT)[2][COUNT - 1 :: COUNT], SERVED))

    def nearest_pois():
        network.set_pois("sites", radius, COUNT, nodes.x[sites], nodes.y[sites])
        return network.nearest_pois(radius, "sites", num_pois=COUNT, include_poi_ids=True)

    theirs = nearest_pois().to_numpy()[:, :COUNT].astype(float)
    numbers = np.searchsorted(ids, (us, vs))
    rounds = {
        ("pandana", "nearest"): timed(nearest_pois),
        ("pandana", "paths"): timed(lambda: network.shortest_paths(*numbers)),
    }
    for label, oracle in oracles.items():
        ours = oracle.nearest_each(ids, ids[sites], COUNT)[2].reshape(-1, COUNT)
        assert np.allclose(np.minimum(ours, radius), theirs), "the two disagree"
        rounds[label, "nearest"] = timed(lambda o=oracle: o.nearest_each(ids, ids[sites], COUNT, threads=1))
        rounds[label, "paths"] = timed(lambda o=oracle: [p.ids for p in o.paths(us, vs, threads=1)])
        rounds[label, "lists"] = timed(lambda o=oracle: [p.vertices for p in o.paths(us, vs, threads=1)])
    return in_turns(rounds, _TURNS, in_a_row=1)


def _beside_scipy(file, stores: dict) -> dict:
    first, head, weight = read_input(file, ReadOptions()).forward
    arcs = csr_array((weight, head, first.astype(np.int32)))
    sources = np.random.default_rng(3).integers(len(first) - 1, size=SOURCES).tolist()
    rounds = {
        ("scipy", "row"): timed(lambda: [dijkstra(arcs, indices=each) for each in sources], 1e9 * SOURCES)
    }
    for label, store in stores.items():
        ids = (oracle := howfar.open(store)).ids()
        assert np.array_equal(oracle.distances(ids[sources[0]], ids), dijkstra(arcs, indices=sources[0]))
        rounds[label, "row"] = timed(
            lambda o=oracle, ids=ids: [o.distances(ids[each], ids, threads=1) for each in sources],
            1e9 * SOURCES,
        )
    return in_turns(rounds, _TURNS)


def run(setting: Setting) -> list[Section]:
    file, stores = setting.graph(NY), {"full": setting.work / "full", "compact": setting.work / "compact"}
    for label, store in stores.items():
        howfar.build(file, store, method="exact", compact=label == "compact").close()
    best = isolated(_beside_pandana, file, stores, setting.cores).result | _beside_scipy(file, stores)
    questions = ("nearest", "paths", "lists", "row")
    rows = [
        [label, *(1000 * best[who, each] if (who, each) in best else None for each in questions)]
        for who, label in (
            ("full", "full labels"),
            ("compact", "compact labels"),
            ("pandana",) * 2,
            ("scipy",) * 2,
        )
    ]
    quickest_row = min(best["full", "row"], best["compact", "row"])
    targets = [
        Target(
            "the nearest for each, against pandana",
            best["pandana", "nearest"] / best["full", "nearest"],
            3,
            unit="×",
        ),
        Target("paths against pandana's", best["pandana", "paths"] / best["full", "paths"], 5, unit="×"),
        Target("one source to every vertex, against scipy", best["scipy", "row"] / quickest_row, 6, unit="×"),
    ]
    method = (
        f"Milliseconds on one thread. The {COUNT} nearest of {SITES:,} random sites for every vertex: "
        f"pandana's `set_pois` and `nearest_pois`, at a radius that serves {SERVED:.0%} of the vertices, and "
        "`nearest_each` without any radius. Paths join random pairs, and are arrays on both sides; "
        "`.vertices` makes lists of them. scipy's Dijkstra gets its matrix ready-made."
    )
    return [
        Section(
            "The nearest for each, many paths, and one to all",
            method,
            ["", "the nearest for each", f"{PATHS:,} paths", "as lists", "one to all"],
            rows,
            targets,
        )
    ]

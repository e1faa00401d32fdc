"""The files are parsed here with pandas and networkx, so that the truth owes nothing to howfar's readers."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from howfar import stores
from tests.index.hub_labels.checks import assert_shortest_path


def dimacs(file):
    return pd.read_csv(file, sep=" ", comment="c", names=range(4), dtype=str).iloc[1:, 1:].astype(int)


def snap(file):
    return pd.read_csv(file, sep=r"\s+", comment="#", header=None).assign(weight=1)


def openstreetmap(file):
    table = pd.read_parquet(file) if file.suffix == ".parquet" else pd.read_csv(file, sep="\t")
    return table[["u", "v", "length"]]


def graphml(file):
    arcs = nx.read_graphml(file, node_type=int).edges(data="length")
    return pd.DataFrame([(u, v, float(length)) for u, v, length in arcs])


def konect(file):
    return pd.read_csv(file, sep=r"\s+", comment="%", header=None)


def california(file):
    return pd.read_csv(file, sep=" ", header=None).iloc[:, 1:]


def matrix_market(file):
    return pd.read_csv(file, sep=" ", skiprows=2, header=None)


ONE_WAY_STREETS = {"directed": True, "weight": "length"}
GRAPHS = [
    ("small/rome99.gr", dimacs, True, {}),
    ("iceland-edges.tsv", openstreetmap, True, ONE_WAY_STREETS),
    ("sint-maarten-edges.parquet", openstreetmap, True, ONE_WAY_STREETS),
    ("osmnx-sint-maarten.graphml", graphml, True, {}),
    ("small/osmnx-india-small.graphml", graphml, True, {}),
    ("small/foodweb-baydry.konect", konect, True, {}),
    ("cal.cedge", california, False, {"source": 2, "target": 3, "weight": 4}),
    ("luxembourg_osm.mtx", matrix_market, False, {}),
    ("facebook_combined.txt", snap, False, {}),
    ("soc-Epinions1.txt.gz", snap, False, {}),
    ("USA-road-t.NY.gr.gz", dimacs, False, {}),
]


@pytest.mark.parametrize(
    "compact", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["auto", "compact"]
)
@pytest.mark.parametrize(("name", "parse", "directed", "options"), GRAPHS, ids=[each[0] for each in GRAPHS])
def test_both_kinds_equal_dijkstra(real_graph, tmp_path, name, parse, directed, options, compact):
    file = real_graph(name)
    arcs = parse(file).set_axis(["u", "v", "weight"], axis=1)
    if not directed:
        arcs = pd.concat([arcs, arcs.rename(columns={"u": "v", "v": "u"})])
    lightest = arcs.groupby(["u", "v"]).weight.min()
    ids, ends = np.unique(lightest.index.to_frame().to_numpy().T, return_inverse=True)
    rng = np.random.default_rng(0)
    sources = rng.integers(len(ids), size=8)
    matrix = csr_array((lightest.to_numpy(float), tuple(ends)), shape=(len(ids),) * 2)

    with howfar.build(file, tmp_path, compact=compact, **options) as oracle:
        assert (oracle.info.method, oracle.info.compact, oracle.info.directed) == ("exact", compact, directed)
        weights = lightest.to_dict()
        for source, true in zip(ids[sources].tolist(), dijkstra(matrix, indices=sources), strict=True):
            np.testing.assert_allclose(oracle.distances(np.full(len(ids), source), ids), true, rtol=1e-9)
            near = np.argsort(true)[2 ** np.arange(int(np.log2(len(ids))))]
            for target in [*near, *rng.integers(len(ids), size=5)]:
                assert_shortest_path(oracle, weights, source, int(ids[target]), true[target])
    stores.delete(tmp_path)


def test_gnutella_gets_bunches_without_a_label_being_grown(real_graph, tmp_path):
    stages = set()
    oracle = howfar.build(
        real_graph("p2p-Gnutella31.txt"), tmp_path, progress=lambda at: stages.add(at.stage)
    )
    assert oracle.info.method == "thorup-zwick"
    assert "growing labels" not in stages


def test_all_pairs_of_new_york_are_refused_with_the_estimate(real_graph, tmp_path):
    with pytest.raises(howfar.LimitError, match=r"k = 1 needs about \d{3}GB"):
        howfar.build(real_graph("USA-road-d.NY.gr.gz"), tmp_path, k=1)

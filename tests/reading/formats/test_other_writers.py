"""Files as networkx and igraph write them hold the graph that was written."""

import io
import random

import igraph
import networkx as nx
import pytest

from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal, warned

NAMES = {
    "numbers": [10 * at + 7 for at in range(40)],
    "words": [f"town{at}" for at in range(40)],
    "phrases": [f"St. Jürgen & [Co] #{at}" for at in range(40)],
}
both_directions = pytest.mark.parametrize("directed", [False, True])


def some_edges(names):
    """With loops and parallel edges, and none at the last name."""
    rng = random.Random(1)
    return [(*rng.choices(names[:-1], k=2), rng.randrange(1, 400) / 4) for _ in range(150)]


def by_networkx(write, names, directed):
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_nodes_from(names)
    graph.add_weighted_edges_from(some_edges(names))
    write(graph, file := io.BytesIO())
    return file.getvalue()


def by_igraph(format, names, directed, folder):
    edges = some_edges(names)
    graph = igraph.Graph(len(names), [(names.index(u), names.index(v)) for u, v, _ in edges], directed)
    graph.vs["name"], graph.es["weight"] = list(map(str, names)), [weight for _, _, weight in edges]
    graph.write(str(folder / "written"), format)
    return (folder / "written").read_bytes()


def assert_holds(graph, format, names, directed):
    assert (graph.reading.format, graph.directed, graph.reading.warnings) == (format, directed, ())
    assert ids_of(graph) == sorted(names)
    assert arcs_of(graph) == clean(some_edges(names), directed)


@pytest.fixture(params=[1 << 20, 700], ids=["whole", "in blocks"], autouse=True)
def chunk_size(request, monkeypatch):
    monkeypatch.setattr("howfar.reading.source.CHUNK_BYTES", request.param)


@both_directions
@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("format", ["gml", "pajek", "graphml"])
def test_from_networkx(format, kind, directed):
    written = by_networkx(getattr(nx, f"write_{format}"), NAMES[kind], directed)
    assert_holds(read(written), format, NAMES[kind], directed)


@both_directions
@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("format", ["gml", "pajek", "graphml"])
def test_from_igraph(format, kind, directed, tmp_path):
    written = by_igraph(format, NAMES[kind], directed, tmp_path)
    assert_holds(read(written, ids="name"), format, NAMES[kind], directed)


@both_directions
@pytest.mark.parametrize("kind", ["numbers", "words"])
def test_lgl_from_igraph_is_known_without_its_suffix(kind, directed, tmp_path):
    written = by_igraph("lgl", NAMES[kind], directed, tmp_path)
    assert_holds(read(written, directed=directed), "lgl", NAMES[kind], directed)


def test_graphml_from_igraph_offers_its_names(tmp_path):
    graph = read(by_igraph("graphml", NAMES["words"], False, tmp_path))
    assert ids_of(graph)[:2] == ["n0", "n1"]
    assert warned(graph, "such as 'town0'") and warned(graph, "--ids name")


def test_names_that_repeat_cannot_be_ids(tmp_path):
    written = by_igraph("graphml", NAMES["words"], False, tmp_path).replace(b">town1<", b">town2<")
    assert "no two alike" in refusal(written, ids="name")


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
def test_second_measure_is_any_attribute(write):
    graph = nx.path_graph(300, nx.DiGraph)
    nx.set_edge_attributes(graph, {(u, v): {"minutes": 1.5, "toll": u} for u, v in graph.edges})
    write(graph, file := io.BytesIO())
    found = read(file.getvalue(), weight="minutes", also="toll")
    assert found.measures == ("minutes", "toll")
    assert (found.forward.weight.tolist(), found.secondary.forward.tolist()) == (
        [1.5] * 299,
        list(range(299)),
    )

"""What is uploaded is read as it would be here, with all that goes with it."""

import gzip
import io
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import howfar
from howfar import Points
from howfar.roads.profile import FOLDER
from howfar_client import Client, InvalidInputError
from howfar_model.objects import edge_list
from howfar_model.options import ReadOptions
from howfar_proto.edges import edge_batches, edge_list_of
from howfar_proto.messages import read_options_of
from howfar_proto.v1 import build_pb2
from tests.reading.helpers import arcs_of, clean, read
from tests.roads.towns import way, xml

WAYS = {
    None: {None: "><"},
    "oneway": {True: ">", False: "><"},
    "one_way": {"yes": ">", "-1": "<", "no": "><", None: "><"},
    "ONEWAY": {"FT": ">", "TF": "<", "B": "><"},
    "Type": {"Directed": ">", "Undirected": "><"},
}
SPELLINGS = [float, "{:,.2f}".format, "{} km".format, lambda weight: f"{weight:.2f}".replace(".", ",")]


def random_table(seed):
    """A frame with any mixture of what tables have, its options, and the arcs that it stands for."""
    rng = random.Random(seed)
    ids = rng.choice([range(12), ["Rome", "rome", "St. Ives", "a,b", "é", "007", *"klmnop"]])
    ends = rng.choice([("u", "v"), ("Source", "Target"), ("from_node", "to_node")])
    direction, spell = rng.choice([*WAYS, "reverse_cost"]), rng.choice(SPELLINGS)
    rows, arcs = [], []
    for number, (u, v) in enumerate(nx.gnm_random_graph(12, 15, seed=seed).edges):
        u, v, weight = ids[u], ids[v], rng.choice([0.25, 7.0, 1200.5]) if number != 5 else np.inf
        row = {
            ends[0]: u,
            ends[1]: v,
            "cost": "inf" if weight == np.inf and spell is not float else spell(weight),
        }
        if direction == "reverse_cost":
            row[direction] = back = rng.choice([-1, 3])
            arcs += [(u, v, weight), (v, u, back if back > 0 else np.inf)]
        else:
            cell, ways = rng.choice(list(WAYS[direction].items()))
            row |= {direction: cell} if direction else {}
            arcs += [(u, v, weight)] * (">" in ways) + [(v, u, weight)] * ("<" in ways)
        rows.append(row | {"id": number, "toll": rng.randint(0, 9)})
    if spell is not float and rng.random() < 0.3:
        rows.insert(0, {"cost": "km"})
    if rng.random() < 0.3:
        rows.insert(4, {})
    if rng.random() < 0.3:
        rows.append({"cost": spell(99.5)})
    frame = pd.DataFrame(rows)
    frame = frame[rng.sample(list(frame), frame.shape[1])]
    expected = clean([arc for arc in arcs if arc[2] < np.inf], directed=True)
    return frame, rng.choice([{}, {"also": "toll"}]), expected


def files_of(frame):
    return [frame.to_csv(index=False).encode(), frame.to_parquet()]


@pytest.mark.parametrize("seed", range(30))
def test_table_is_the_same_as_csv_parquet_frame_and_batches(seed):
    frame, options, expected = random_table(seed)
    batches = edge_batches(edge_list(frame, ReadOptions(**options)), size=200)
    first, *others = (read(each, **options) for each in (*files_of(frame), frame, edge_list_of(batches)))
    assert arcs_of(first) == expected
    for graph in others:
        assert arcs_of(graph) == expected
        assert (graph.ids.tolist(), graph.measures) == (first.ids.tolist(), first.measures)
        assert replace(graph.reading, format="csv") == first.reading
        assert not options or graph.secondary.forward.tolist() == first.secondary.forward.tolist()


@pytest.fixture
def remote(narrow_server):
    with Client(narrow_server.address) as client:
        yield client


def test_uploaded_table_is_the_same_as_one_built_here(remote, root, name, tmp_path):
    frame, _, _ = random_table(1)
    with howfar.build(frame, tmp_path / "here", also="toll") as local:
        ids, measures = local.ids(), ["cost", "toll"]
        for given in (frame, io.BytesIO(files_of(frame)[0])):
            oracle = remote.build(given, name, also="toll")
            assert replace(oracle.info.reading, format="pandas") == local.info.reading
            with howfar.open(root / name) as built:
                np.testing.assert_array_equal(
                    *(each.matrix(ids, ids, measure=measures) for each in (built, local))
                )


def streets(count=5000):
    graph = nx.path_graph(count, nx.MultiDiGraph(crs="epsg:4326"))
    nx.set_edge_attributes(graph, 10, "length")
    graph.add_nodes_from((node, {"x": node / 1000, "y": 45.0}) for node in range(count))
    return graph


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["own", "table", "file"])
def test_coordinates_go_with_an_upload(remote, root, name, tmp_path, kind):
    nodes = pd.DataFrame({"id": range(5000), "lon": np.arange(5000) / 1000, "lat": 45.0})
    (file := tmp_path / "nodes.csv.gz").write_bytes(gzip.compress(nodes.to_csv(index=False).encode(), 0))
    graph = streets() if kind == "own" else io.BytesIO("\n".join(nx.generate_edgelist(streets())).encode())
    remote.build(
        graph,
        name,
        coordinates={"own": None, "table": nodes, "file": file}[kind],
        method="exact",
        compact=True,
    )
    with howfar.open(root / name) as built:
        assert built.distance(Points(lon=0.0021, lat=45), Points(lon=4.9979, lat=45)) == 10 * (4998 - 2)
        assert built.info.compact


def test_weight_function_runs_in_the_client(remote, name):
    assert remote.build(nx.path_graph(3), name, weight=lambda u, v, _: u + 2 * v).distance(2, 0) == 5


@pytest.mark.slow
def test_profile_goes_with_a_map(remote, name, tmp_path):
    (town := tmp_path / "town.osm").write_text(xml(way(0, 10)))
    (own := tmp_path / "mine.toml").write_bytes((FOLDER / "foot.toml").read_bytes())
    for profile, seconds in (("bike", 60), (own, 180)):
        assert remote.build(town, name, profile=profile).distance(0, 10) == pytest.approx(seconds, abs=0.1)
    own.write_text("speed = = 3")
    with pytest.raises(InvalidInputError, match=r"mine\.toml, line 1"):
        remote.build(town, name, profile=own)
    with pytest.raises(InvalidInputError, match="no profile 'bus'"):
        remote.build(town, name, profile="bus")


def test_vehicle_and_what_it_avoids_go_with_a_map(remote, name, tmp_path):
    town = tmp_path / "tolls.osm"
    town.write_text(xml(way(0, 10), way(10, 20, "toll=yes"), way(10, 11, "maxweight=20")))
    oracle = remote.build(town, name, profile="truck", vehicle={"weight": 18}, avoid=["toll"])
    assert oracle.ids().tolist() == [0, 10, 11]
    assert (oracle.info.vehicle, oracle.info.avoid) == ({"weight": 18}, ("toll",))


def test_profile_on_the_wire_is_never_a_path():
    with pytest.raises(InvalidInputError, match="attach a file"):
        read_options_of(build_pb2.ReadOptions(profile=str(FOLDER / "foot.toml")))

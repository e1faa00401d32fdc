"""`client.update` takes what `howfar.update` does. The expected distances are worked out on paper."""

import gzip
import io
from queue import SimpleQueue

import grpc
import numpy as np
import pandas as pd
import pytest

import howfar
from howfar_client import Client, InvalidInputError, UnknownOracleError
from howfar_client.updating import _UpdateUpload
from howfar_proto.speeds import speeds_of
from howfar_proto.v1.build_pb2 import SpeedBatch
from tests.roads.towns import way, xml
from tests.servers import eventually

ROADS = pd.DataFrame({"u": list("abc"), "v": list("bcd"), "weight": [9, 9, 9], "minutes": [1, 2, 4]})


@pytest.fixture
def built(root, server, name):
    def built(graph, **options):
        howfar.build(graph, root / name, threads=1, **options).close()
        eventually(lambda: server.metric("howfar_generation_info", oracle=name))
        return name

    yield built
    howfar.stores.delete(root / name)


def test_a_graph_takes_files_frames_and_lists(client, built, tmp_path):
    name = built(ROADS, weight="minutes")
    oracle = client.update(name, ROADS.assign(minutes=[10, 2, 4]))
    assert (oracle.distance("a", "d"), oracle.updated.update.changed) == (16, 1)

    (file := tmp_path / "changes.csv.gz").write_bytes(gzip.compress(b"u,v,weight,minutes\nd,e,9,0.5\n"))
    report = client.update(name, file, remove=[("a", "b"), ("a", "z")]).updated.update
    assert (report.added, report.removed, report.new_vertices, report.unmatched) == (1, 1, 1, 1)
    assert list(oracle.distances(["a", "b"], ["d", "e"])) == [np.inf, 6.5]

    rush = client.update(name, [("a", "d", 3)], remove=io.BytesIO(b"b,c\n"), reset=True, to=f"{name}-rush")
    assert (rush.name, rush.distance("b", "c"), oracle.distance("b", "c")) == (f"{name}-rush", 8, 2)
    client.delete(rush.name)
    assert client.update(name, io.BytesIO(), reset=True).distance("a", "d") == 7

    for changes, cause in (([], "empty"), (None, "nothing to do"), ([("a", "b", -1)], "negative")):
        with pytest.raises(InvalidInputError, match=cause):
            client.update(name, changes)
    with pytest.raises(UnknownOracleError):
        client.update("nowhere", file)


def test_a_map_takes_speeds_by_way_and_by_nodes(server, built, tmp_path):
    (town := tmp_path / "town.osm").write_text(xml(way(10, 20, 30)))
    name = built(town)
    with Client(server.address) as client:
        oracle = client.oracle(name)
        metres, road = oracle.distance(10, 30, measure="length"), 1
        for changes, kmh in (
            ([(road, 36)], 36),
            (pd.DataFrame({"way": [road], "direction": ["forward"], "speed": [18]}), 18),
            ([(10, 20, 9), (20, 30, 9), (7, 8, 9)], 9),
        ):
            assert client.update(name, changes).distance(10, 30) == pytest.approx(3.6 * metres / kmh, 0.01)
        report = client.update(name, io.StringIO("10,20,72\n20,30,72\n7,8,5\n")).updated.update
        assert (report.changed, report.first_unmatched) == (2, ("7 to 8",))
        assert oracle.distances([10, 30], [30, 10]) == pytest.approx([metres / 20, metres / 10], 0.01)
        assert client.update(name, remove=[(10, 20)]).distance(10, 30) == np.inf


def test_an_update_whose_reply_is_lost_is_applied_once(server, built, monkeypatch):
    name, stream, lost = built([(0, 1, 1)]), _UpdateUpload._stream, []

    def lose_the_first_reply(upload, rpc, metadata):
        call = stream(upload, rpc, metadata)
        if lost:
            return call
        lost.append(call.result())
        client.update(name, [(0, 1, 3)])
        with grpc.insecure_channel(server.address) as closed:
            call = closed.stream_unary("/howfar.v1.BuildService/Update").future(iter(stop.get, None))
        call.exception()
        return call

    stop = SimpleQueue()
    monkeypatch.setattr(_UpdateUpload, "_stream", lose_the_first_reply)
    with Client(server.address) as client:
        assert client.update(name, [(0, 1, 2), (1, 2, 2)]).updated.update.added == 1
        assert client.oracle(name).distance(0, 1) == 3
    stop.put(None)


@pytest.mark.parametrize(
    "fields",
    [
        {"ids": [1, 2], "kmh": [5]},
        {"ids": [1, 2], "to_nodes": [3], "kmh": [5, 5]},
        {"ids": [1], "directions": b"\4", "kmh": [5]},
        {"ids": [1], "kmh": [-5]},
        {"ids": [1], "kmh": [np.nan]},
    ],
)
def test_speeds_from_the_wire_are_checked(fields):
    with pytest.raises(InvalidInputError, match="speed"):
        speeds_of([SpeedBatch(**fields)], closing=False)

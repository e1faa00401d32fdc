"""Stores whose answers are searches, which may take any time."""

from types import SimpleNamespace

import grpc
import numpy as np
import pytest

import howfar
from howfar.kernels.checkpoints import watched
from howfar_client import Client
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker.calls import IN_PLACE, NeedsThread, take_time
from tests.server.support import Connection, fails, ids
from tests.server.web.support import HTTP, call
from tests.servers import eventually, running_server

LONG = 300_000


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """One worker, so that a call which held its transport would hold up every other."""
    root = tmp_path_factory.mktemp("searched")
    howfar.build(np.column_stack((range(LONG), range(1, LONG + 1))), root / "chain", method="search").close()
    with running_server(root, workers=1, **HTTP) as server, Connection(server) as connection:
        yield server, connection


def ended(server, code):
    return server.metric("howfar_requests_total", rpc="Query", code=code) or 0


def slow_batch():
    """Few enough pairs to be tried in place, and yet some seconds of work."""
    return pb.QueryRequest(oracle="chain", sources=ids([0] * 1000), targets=ids([LONG] * 1000))


def test_a_far_pair_leaves_the_transports_thread_and_a_near_one_does_not(chain):
    server, connection = chain
    with howfar.open(server.root / "chain") as oracle, watched(lambda: take_time(IN_PLACE)):
        assert oracle.distance(0, 50) == 50
        with pytest.raises(NeedsThread):
            oracle.distance(0, LONG)
    assert connection.query("chain", 0, LONG).distance == LONG


def test_small_calls_pass_a_slow_search_which_ends_when_it_is_cancelled(chain):
    server, connection = chain
    before, slow = ended(server, "CANCELLED"), connection.queries.Query.future(slow_batch())
    assert [connection.query("chain", 0, target).distance for target in range(20)] == list(range(20))
    assert slow.cancel()
    eventually(lambda: ended(server, "CANCELLED") == before + 1)


def test_a_slow_search_ends_at_its_deadline(chain):
    server, connection = chain
    before = ended(server, "DEADLINE_EXCEEDED")
    with pytest.raises(grpc.RpcError):
        connection.queries.Query(slow_batch(), timeout=0.3)
    eventually(lambda: ended(server, "DEADLINE_EXCEEDED") == before + 1)


def test_within_over_grpc_and_http(chain):
    server, connection = chain
    assert [connection.query("chain", 0, v, within=3).distance for v in (3, 4)] == [3, np.inf]
    assert connection.batch("chain", [0, 0], [3, 4], within=3).distances == [3, np.inf]
    (block,) = connection.queries.Matrix(
        pb.MatrixRequest(oracle="chain", sources=ids([1]), targets=ids([1, 2]), within=0)
    )
    assert block.distances == [0, np.inf]
    with fails("INVALID_ARGUMENT", "within must be"):
        connection.query("chain", within=-1)
    with fails("INVALID_ARGUMENT", "bounds do not go with within"):
        connection.query("chain", within=1, bounds=True)
    assert (
        call(server, "Query", oracle="chain", source="0", target="9", within=3).json["distance"] == "Infinity"
    )


@pytest.mark.parametrize("ignored", [False, True], ids=["this server", "an older one"])
def test_the_client_keeps_to_within_even_if_the_server_does_not(chain, monkeypatch, ignored):
    def unsent(message):
        return lambda within=None, **fields: message(**fields)

    for module in ("batches", "oracle") * ignored:
        older = SimpleNamespace(
            **vars(pb) | {name: unsent(vars(pb)[name]) for name in ("QueryRequest", "MatrixRequest")}
        )
        monkeypatch.setattr(f"howfar_client.{module}.query_pb2", older)
    with Client(chain[0].address) as client:
        oracle = client.oracle("chain")
        assert [oracle.distance(0, v, within=3) for v in (3, 4)] == [3, np.inf]
        assert oracle.distances(0, [3, 4], within=3).tolist() == [3, np.inf]
        assert oracle.matrix([0, 1], [3, 4], within=3).tolist() == [[3, np.inf], [2, 3]]

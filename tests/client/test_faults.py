"""Swaps, dead workers, overload and silence, each made to happen on a real server."""

import asyncio
import contextlib
import os
import queue
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar_client import (
    AsyncClient,
    Client,
    DeadlineError,
    GenerationGoneError,
    InvalidInputError,
    OverloadedError,
    UnavailableError,
)
from howfar_proto import arrays
from howfar_proto.v1 import query_pb2, query_pb2_grpc
from tests.client.graphs import IDS, TRUE, edges, random_vertices
from tests.servers import eventually, freeze, running_server


@pytest.fixture
def swap(root, name, narrow_server):
    """Publishes a generation with the distances times `scale`, and waits until it is served."""
    with Client(narrow_server.address) as watcher:

        def swap(scale):
            built = howfar.build(edges(scale=scale), root / name, k=1).info
            eventually(lambda: watcher.list().get(name) == built)
            return built.generation

        yield swap


@pytest.mark.parametrize(("scales", "answering"), [([2], 1), ([2, 3], 3)])
@pytest.mark.parametrize("kind", ["distances", "matrix", "paths", "nearest_each"])
def test_split_call_never_mixes_generations(narrow_server, name, swap, monkeypatch, kind, scales, answering):
    """After one swap the first generation still answers. After two it is gone, and the call starts again."""
    swap(1)
    pending, put_ids, lists = list(scales), arrays.put_ids, []

    def swap_before_the_third_request(message, ids):
        lists.append(ids)
        while len(lists) == 5 and pending:
            swap(pending.pop(0))
        put_ids(message, ids)

    monkeypatch.setattr(arrays, "put_ids", swap_before_the_third_request)
    us, vs = random_vertices(2, 60)
    with Client(narrow_server.address) as client:
        answers = getattr(client.oracle(name), kind)(IDS[us], IDS[vs])
    assert not pending
    table = answering * TRUE[np.ix_(us, vs)]
    if kind == "paths":
        answers = [path.length if path else np.inf for path in answers]
    if kind == "nearest_each":
        assert_array_equal(answers[2], table.min(axis=1)[answers[0]])
    else:
        assert_array_equal(answers, table if kind == "matrix" else table.diagonal())


def test_named_generation_answers_until_it_is_gone(narrow_server, name, swap):
    with Client(narrow_server.address) as client:
        pinned = client.oracle(name, generation=swap(1))
        blocks = client.oracle(name).matrix_blocks(IDS, IDS)
        swap(2)
        assert pinned.distance(IDS[0], IDS[9]) == TRUE[0, 9]
        assert client.oracle(name).distance(IDS[0], IDS[9]) == 2 * TRUE[0, 9]
        swap(3)
        with pytest.raises(GenerationGoneError):
            pinned.distances(IDS, IDS)
        with pytest.raises(GenerationGoneError):
            list(blocks)


def test_calls_are_spread_over_addresses_and_fit_the_lowest_limits(connect, server, narrow_server):
    def answered():
        return np.array(
            [each.metric("howfar_pairs_total", oracle="ring") for each in (server, narrow_server)]
        )

    before = answered()
    ring = connect([server.address, f"grpc://{narrow_server.address}"]).oracle("ring")
    for _ in range(3):
        assert_array_equal(ring.distances(IDS, IDS[::-1]), TRUE[:, ::-1].diagonal())
    assert (answered() > before).all()


def test_calls_are_spread_over_workers(server):
    async def connections_by_worker():
        async with AsyncClient(server.address, connections=32) as client:
            await asyncio.gather(*(client.oracle("ring").path(0, 3) for _ in range(32)))
            sockets = [psutil.Process(pid).net_connections("tcp") for pid in server.worker_pids()]
        return [sum(each.status == "ESTABLISHED" for each in listed) for listed in sockets]

    counts = asyncio.run(connections_by_worker())
    assert len(counts) == 2 and min(counts) > 0 and sum(counts) >= 32


def test_dead_address_is_passed_over_even_for_a_change(connect, server, dead_address, root, name):
    howfar.build(edges(), root / name, k=1)
    connect([dead_address, server.address]).delete(name)
    assert not (root / name).exists()
    ring = connect([dead_address, server.address]).oracle("ring")
    assert [ring.distance(IDS[0], each) for each in IDS] == TRUE[0].tolist()


def test_unreachable_server_is_named(connect, dead_address):
    with pytest.raises(UnavailableError, match=f"cannot reach {dead_address}: .*refused"):
        connect(dead_address, retry_seconds=0.1).list()


def test_no_call_fails_when_the_only_worker_is_killed(root):
    with running_server(root) as server, Client(server.address, timeout=120, retry_seconds=120) as client:
        ring = client.oracle("ring")
        assert_array_equal(ring.matrix(IDS, IDS), TRUE)
        (worker,) = server.worker_pids()

        freeze(worker)
        with (
            Client(server.address, timeout=0.2) as hasty,
            pytest.raises(DeadlineError, match=r"within 0\.2 s"),
        ):
            hasty.list()

        # The call is in flight, on the stopped worker, when that dies.
        threading.Timer(0.2, os.kill, [worker, signal.SIGKILL]).start()
        assert_array_equal(ring.matrix(IDS, IDS), TRUE)
        assert worker not in server.worker_pids()


@contextlib.contextmanager
def only_place_taken(address):
    """An open stream holds the one place that the narrow server has for calls."""
    requests = queue.Queue()
    query = query_pb2.QueryRequest(oracle="ring", source="0", target="3")
    requests.put(query_pb2.QueryStreamRequest(query=query))
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        replies = query_pb2_grpc.QueryServiceStub(channel).QueryStream(iter(requests.get, None))
        next(replies)
        try:
            yield lambda: requests.put(None)
        finally:
            requests.put(None)
            list(replies)


def test_brief_overload_is_waited_out(connect, narrow_server):
    with only_place_taken(narrow_server.address) as release:
        with pytest.raises(OverloadedError, match="--max-calls"):
            connect(narrow_server.address, retry_seconds=0).oracle("ring").distance(0, 3)
        threading.Timer(0.2, release).start()
        assert connect(narrow_server.address).oracle("ring").distance(IDS[0], IDS[9]) == TRUE[0, 9]


def test_change_whose_reply_is_lost_is_not_sent_again():
    """A second rollback would undo the first. No real server can be made to fail at just this point."""
    rollbacks = []

    def roll_back_and_vanish(request, context):
        rollbacks.append(request)
        context.abort(grpc.StatusCode.UNAVAILABLE, "connection reset")

    stand_in = grpc.server(ThreadPoolExecutor(1))
    for service, rpc, behaviour in (
        ("grpc.health.v1.Health", "Check", lambda *_: b""),
        ("howfar.v1.BuildService", "Rollback", roll_back_and_vanish),
    ):
        handlers = {rpc: grpc.unary_unary_rpc_method_handler(behaviour)}
        stand_in.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, handlers)])
    port = stand_in.add_insecure_port("127.0.0.1:0")
    stand_in.start()
    try:
        with Client(f"127.0.0.1:{port}") as client:
            with pytest.raises(UnavailableError, match="may or may not"):
                client.rollback("ring")
            with pytest.raises(UnavailableError, match="no howfar server"):
                client.list()
    finally:
        stand_in.stop(0)
    assert len(rollbacks) == 1


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_proxy_variables_do_not_apply_to_loopback(connect, server, dead_address, monkeypatch, host):
    for variable in ("no_proxy", "no_grpc_proxy"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("grpc_proxy", f"http://{dead_address}")
    assert "ring" in connect(server.address.replace("127.0.0.1", host)).list()


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", "127.0.0.1:0", "127.0.0.1:99999", "http://{}", "{}/ring"]
)
def test_bad_address_is_refused_at_once(dead_address, address):
    with pytest.raises(InvalidInputError, match="address"):
        Client(address.format(dead_address))


def test_small_calls_go_below_grpcios_python_layer_or_else_through_it(server, monkeypatch):
    def through_the_stub(*_, **__):
        passed.append(True)
        return usual(*_, **__)

    cygrpc_as_it_was = SimpleNamespace(**vars(grpc._channel.cygrpc))
    passed, usual = [], grpc._channel._UnaryUnaryMultiCallable.__call__
    monkeypatch.setattr(grpc._channel._UnaryUnaryMultiCallable, "__call__", through_the_stub)
    with Client(server.address) as client:
        names = list(client.list())
        assert names and not passed
        monkeypatch.delattr("grpc._cython.cygrpc.SendCloseFromClientOperation")
        monkeypatch.setattr(grpc._channel, "cygrpc", cygrpc_as_it_was)
        assert list(client.list()) == names and passed

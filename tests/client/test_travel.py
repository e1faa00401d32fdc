"""Clients and their oracles in other processes, other event loops, and beside a silent server."""

import asyncio
import copy
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar_client import AsyncClient, Client, UnknownVertexError, batches
from tests.client.graphs import IDS, TRUE, edges, random_vertices
from tests.server.support import Authority, frozen
from tests.servers import eventually, running_server


@pytest.mark.parametrize("start", ["spawn", "fork"])
def test_an_oracle_answers_in_another_process(server, start):
    ask = operator.methodcaller("distance", IDS[0], IDS[9])
    with Client(server.address) as client:
        ring = client.oracle("ring")
        assert ask(ring) == TRUE[0, 9] and len(pickle.dumps(ring)) < 1000
        with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
            assert pool.submit(ask, ring).result(60) == TRUE[0, 9]
        assert ask(ring) == TRUE[0, 9]


@pytest.mark.parametrize("twin_of", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_a_client_closes_by_itself(server, twin_of):
    with Client(server.address) as client:
        pinned = client.oracle("ring", generation="another")
        with twin_of(client) as twin:
            assert twin.list() == client.list()
        assert client.oracle("ring").distance(IDS[0], IDS[9]) == TRUE[0, 9]
        with pytest.raises(howfar.HowfarError, match="another"):
            twin_of(pinned).distance(0, 0)


def test_the_token_and_the_certificates_travel_without_their_files(root, tmp_path):
    authority = Authority(tmp_path)
    (token := tmp_path / "token").write_text("secret")
    tls = {"tls_cert": authority.cert, "tls_key": authority.key, "tls_client_ca": authority.ca}
    with running_server(root, query_token_file=token, **tls) as server:
        files = {"token_file": token, "ca": authority.ca, "cert": authority.cert, "key": authority.key}
        pickled = pickle.dumps(AsyncClient(server.address, **files).oracle("ring"))
        for file in files.values():
            file.unlink()
        assert asyncio.run(pickle.loads(pickled).distance(IDS[0], IDS[9])) == TRUE[0, 9]


def test_an_async_client_serves_one_event_loop_after_another_and_several_at_once(server):
    client = AsyncClient(server.address)

    async def row(u):
        ring = client.oracle("ring")
        return await asyncio.gather(*(ring.distance(IDS[u], each) for each in IDS))

    assert [asyncio.run(row(u)) for u in range(3)] == TRUE[:3].tolist()
    assert len({home for home, *_ in client._caller._connections}) == 1, "those of closed loops are let go"
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda u: asyncio.run(row(u)), range(6))) == TRUE[:6].tolist()
    asyncio.run(client.close())


def test_calls_leave_a_silent_server_for_the_other(connect, server, narrow_server):
    """Without pings, a call would wait out its deadline. Both old and new connections are tried."""
    addresses = [narrow_server.address, server.address]
    used, unused = (connect(addresses, timeout=4.9).oracle("ring") for _ in range(2))
    assert [used.distance(IDS[0], each) for each in IDS[:4]] == TRUE[0, :4].tolist()
    with frozen(narrow_server.worker_pids()):
        for ring in (used, unused):
            assert [ring.distance(IDS[0], each) for each in IDS[:4]] == TRUE[0, :4].tolist()


def test_a_large_batch_goes_in_parts_side_by_side(client):
    us, vs = random_vertices(2, 40_000)
    ring, sources = client.oracle("ring"), IDS[us]
    assert_array_equal(ring.distances(sources, IDS[vs]), TRUE[us, vs])
    for position in (30_000, 7):
        sources[position] = 1
        with pytest.raises(UnknownVertexError) as caught:
            ring.distances(sources, IDS[vs])
        assert caught.value.position == position


def test_parts_that_meet_two_generations_are_answered_by_one(server, root, name, monkeypatch):
    old = howfar.build(edges(), root / name, k=1).info.generation
    new = howfar.build(edges(scale=2), root / name, k=1).info.generation
    ask, generations = batches.ask, [old, new]

    async def ask_servers_a_swap_apart(split, rpc, request):
        if not generations:
            return await ask(split, rpc, request)
        request.oracle, request.generation = name, generations.pop()
        reply = await split.caller.call(rpc, request)
        split.generation = split.generation or reply.generation
        return reply

    us, vs = random_vertices(2, 40_000)
    with Client(server.address, connections=1) as client:
        eventually(lambda: name in (listed := client.list()) and listed[name].generation == new)
        monkeypatch.setattr(batches, "ask", ask_servers_a_swap_apart)
        answers = client.oracle(name).distances(IDS[us], IDS[vs])
    assert not generations and any(np.array_equal(answers, scale * TRUE[us, vs]) for scale in (1, 2))

"""One-pair calls that wait together on an AsyncClient."""

import asyncio
import math

import pytest

from howfar_client import AsyncClient, InvalidInputError, UnknownOracleError, UnknownVertexError
from tests.client.graphs import IDS, LONG_IDS, TRUE, random_vertices
from tests.server.support import frozen


def with_client(server, work):
    async def main():
        async with AsyncClient(server.address) as client:
            return await work(client)

    return asyncio.run(main())


def test_waiting_calls_share_a_request_for_each_oracle(server):
    us, vs = random_vertices(2, 200)

    def ask(client):
        named = [("ring", IDS), ("long", LONG_IDS)]
        pairs = list(zip(us, vs, strict=True))
        return asyncio.gather(
            *(client.oracle(o).distance(ids[u], ids[v]) for o, ids in named for u, v in pairs)
        )

    before = server.metric("howfar_requests_total", rpc="Query")
    assert with_client(server, ask) == TRUE[us, vs].tolist() * 2
    assert server.metric("howfar_requests_total", rpc="Query") == before + 2


def test_merged_calls_keep_to_the_servers_limits(narrow_server):
    def ask(client):
        return asyncio.gather(*(client.oracle("ring").distance(IDS[0], each) for each in IDS))

    assert with_client(narrow_server, ask) == TRUE[0].tolist()


def test_each_caller_gets_its_own_answer_or_error(server):
    def ask(client):
        ring, absent = client.oracle("ring"), client.oracle("absent")
        calls = [ring.distance(IDS[0], IDS[9]), ring.distance(IDS[0], 1), ring.distance("nowhere", IDS[0])]
        calls += [ring.distance(1, 2, missing="nan"), ring.distance(str(IDS[0]), IDS[-1])]
        calls += [ring.distance(0, 3, strategy="none"), absent.distance(0, 3), absent.distance(0, 6)]
        calls += [client.oracle("long").distance(each, LONG_IDS[1]) for each in ("\ud800", LONG_IDS[0])]
        return asyncio.gather(*calls, return_exceptions=True)

    known, one, nowhere, lenient, apart, strategy, first, second, broken, sound = with_client(server, ask)
    assert (known, apart, sound) == (TRUE[0, 9], math.inf, TRUE[0, 1]) and math.isnan(lenient)
    assert [(type(each), each.vertex, each.position) for each in (one, nowhere)] == [
        (UnknownVertexError, 1, 0),
        (UnknownVertexError, "nowhere", 0),
    ]
    assert type(strategy) is type(broken) is InvalidInputError
    assert type(first) is type(second) is UnknownOracleError and first is not second


@pytest.mark.parametrize("cancelled", [1, 3])
def test_a_cancelled_call_leaves_the_others_and_the_last_ends_the_request(server, cancelled):
    async def ask(client):
        ring = client.oracle("ring")
        await ring.distances(IDS, IDS)
        with frozen(server.worker_pids()):
            calls = [asyncio.create_task(ring.distance(IDS[0], each)) for each in IDS[:3]]
            for _ in range(5):
                await asyncio.sleep(0)
            (request,) = asyncio.all_tasks() - {asyncio.current_task(), *calls} - grpcs_own()
            for call in calls[:cancelled]:
                call.cancel()
            await asyncio.wait([*calls[:cancelled], *[request] * (cancelled == 3)])
        assert all(call.cancelled() for call in calls[:cancelled]) and request.cancelled() == (cancelled == 3)
        return await asyncio.gather(*calls[cancelled:])

    def grpcs_own():
        return {task for task in asyncio.all_tasks() if "grpc" in task.get_coro().cr_code.co_filename}

    assert with_client(server, ask) == TRUE[0, cancelled:3].tolist()


def test_a_call_does_not_wait_for_an_earlier_request(server):
    async def ask(client):
        ring = client.oracle("ring")
        await ring.distances(IDS, IDS)
        with frozen(server.worker_pids()):
            calls = []
            for under_way in (1, 2):
                calls += [asyncio.create_task(ring.distance(IDS[0], each)) for each in IDS[:2]]
                for _ in range(5):
                    await asyncio.sleep(0)
                assert len(client._caller._in_flight) == under_way
        return await asyncio.gather(*calls)

    assert with_client(server, ask) == TRUE[0, :2].tolist() * 2

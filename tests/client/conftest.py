import asyncio
import inspect
import socket
import uuid

import pytest

import howfar
from howfar_client import AsyncClient, AsyncRemoteOracle, Client
from tests.client.graphs import LONG_IDS, edges
from tests.servers import running_server


@pytest.fixture(scope="session")
def root(tmp_path_factory):
    """With k = 1 every answer is exact, so scipy's distances are the expected values."""
    root = tmp_path_factory.mktemp("client-root")
    howfar.build(edges(), root / "ring", k=1)
    howfar.build(edges(), root / "rough", k=3)
    howfar.build(edges(LONG_IDS), root / "long", k=1)
    howfar.build(edges(), root / "one-way", directed=True)
    return root


@pytest.fixture(scope="session")
def server(root):
    with running_server(root, workers=2, allow_build=True) as server:
        yield server


@pytest.fixture(scope="session")
def narrow_server(root):
    """The same root, with limits so low that every call must be split."""
    limits = {"max_batch": 17, "max_matrix": 100, "max_message": "64KiB", "max_calls": 1}
    with running_server(root, workers=1, allow_build=True, **limits) as server:
        yield server


@pytest.fixture
def dead_address():
    """A port of ours that refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def name():
    return f"oracle-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def every_call_is_sent(monkeypatch):
    """An open loop makes all its calls, even if the machine stalls as it ends."""
    monkeypatch.setattr("howfar_client.load._GRACE_SECONDS", 60)


class Awaited:
    """An asyncio client or oracle that a test can call as it would the blocking one."""

    def __init__(self, inner, runner):
        self._inner, self._runner = inner, runner

    def __getattr__(self, name):
        member = getattr(self._inner, name)
        if callable(member):
            return lambda *args, **keywords: self._settled(member(*args, **keywords))
        return self._settled(member)

    def _settled(self, result):
        async def collect(items):
            return [item async for item in items]

        if inspect.isasyncgen(result):
            result = collect(result)
        if inspect.iscoroutine(result):
            result = self._runner.run(result)
        return Awaited(result, self._runner) if isinstance(result, AsyncRemoteOracle) else result


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """Makes clients of either kind, and closes them."""
    clients = []

    def connect(*args, **keywords):
        if request.param == "blocking":
            clients.append(Client(*args, **keywords))
        else:
            clients.append(Awaited(AsyncClient(*args, **keywords), runner))
        return clients[-1]

    with asyncio.Runner() as runner:
        yield connect
        for client in clients:
            client.close()


@pytest.fixture
def client(connect, server):
    return connect(server.address)


@pytest.fixture
def narrow(connect, narrow_server):
    return connect(narrow_server.address)

"""Plain gRPC calls, and stores whose answers say which generation gave them."""

import contextlib
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import grpc
import numpy as np
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import howfar
from howfar import stores
from howfar_model.queries import as_ids
from howfar_proto.arrays import put_ids
from howfar_proto.status import error_of
from howfar_proto.v1 import build_pb2, build_pb2_grpc, common_pb2, query_pb2, query_pb2_grpc, shard_pb2_grpc
from tests.servers import eventually, freeze

LINE = 40
QUERY_TOKENS, ADMIN_TOKEN = ("reader-one", "reader-two"), "keeper-of-the-keys"


class Connection:
    """One connection, and so one worker. Nothing is retried."""

    def __init__(self, server, tls=None, token=None, options=()):
        options = [*options, ("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
        options += [("grpc.max_receive_message_length", -1)]
        address = getattr(server, "address", server)
        self.channel = (
            grpc.secure_channel(address, tls, options) if tls else grpc.insecure_channel(address, options)
        )
        self.metadata = [("authorization", f"Bearer {token}")] if token else []
        self.queries = query_pb2_grpc.QueryServiceStub(self.channel)
        self.builds = build_pb2_grpc.BuildServiceStub(self.channel)
        self.shards = shard_pb2_grpc.ShardServiceStub(self.channel)
        self.health = health_pb2_grpc.HealthStub(self.channel)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()

    def query(self, oracle, source=0, target=1, **fields):
        request = query_pb2.QueryRequest(oracle=oracle, source=str(source), target=str(target), **fields)
        return self.queries.Query(request, timeout=60, metadata=self.metadata)

    def batch(self, oracle, sources, targets, **fields):
        request = query_pb2.QueryRequest(oracle=oracle, sources=ids(sources), targets=ids(targets), **fields)
        return self.queries.Query(request, timeout=60, metadata=self.metadata)

    def describe(self, oracle, **fields):
        request = query_pb2.DescribeRequest(oracle=oracle, **fields)
        return self.queries.Describe(request, timeout=60, metadata=self.metadata)

    def names(self):
        return [
            each.name for each in self.queries.List(query_pb2.ListRequest(), metadata=self.metadata).oracles
        ]

    def serves(self, oracle, generation):
        with contextlib.suppress(grpc.RpcError):
            return self.describe(oracle).info.generation == generation

    def status(self):
        reply = self.health.Check(health_pb2.HealthCheckRequest(), timeout=60)
        return health_pb2.HealthCheckResponse.ServingStatus.Name(reply.status)

    def start_build(self, oracle, text, **options):
        request = build_pb2.BuildRequest(oracle=oracle, options=options, chunk=text.encode(), last=True)
        return self.builds.Build(iter([request]), timeout=60, metadata=self.metadata).build_id

    def watch(self, build_id="", oracle=""):
        request = build_pb2.WatchBuildRequest(build_id=build_id, oracle=oracle)
        return (each.status for each in self.builds.WatchBuild(request, metadata=self.metadata))

    def outcome(self, build_id="", oracle=""):
        return list(self.watch(build_id, oracle))[-1]


def ids(values):
    message = common_pb2.Ids()
    put_ids(message, as_ids(values))
    return message


@contextlib.contextmanager
def fails(code, match="", kind=Exception):
    """The call fails with this status, whose message has this text, and stands for this error."""
    with pytest.raises(grpc.RpcError) as caught:
        yield caught
    assert caught.value.code().name == code, caught.value.details()
    assert match in caught.value.details()
    assert isinstance(error_of(caught.value), kind)


def build_line(store, weight, **options):
    """A line whose edges all have this weight, answered exactly. Returns the generation."""
    edges = [(vertex, vertex + 1, weight) for vertex in range(LINE - 1)]
    with howfar.build(edges, store, k=1, threads=1, **options) as oracle:
        return oracle.info.generation


def line_text(weight):
    return "".join(f"{vertex},{vertex + 1},{weight}\n" for vertex in range(LINE - 1))


def grid_edges(side, seed=0):
    grid = np.arange(side * side).reshape(side, side)
    tails = np.concatenate((grid[:, :-1].ravel(), grid[:-1].ravel()))
    heads = np.concatenate((grid[:, 1:].ravel(), grid[1:].ravel()))
    return np.column_stack((tails, heads, np.random.default_rng(seed).integers(1, 20, len(tails))))


def grid_text(side):
    return "".join(f"{u},{v},{weight}\n" for u, v, weight in grid_edges(side).tolist())


def shard_file(store, generation, shard=0):
    return stores.generation_files(store, generation)[1 + shard]


def connect_to_each_worker(server, stack):
    """A connection to every worker, by its pid. The system deals connections out at random."""
    found, pids = {}, server.worker_pids()

    def sockets(pid):
        return {each.raddr for each in psutil.Process(pid).net_connections() if each.raddr}

    def connect_once_more():
        before = {pid: sockets(pid) for pid in pids}
        connection = stack.enter_context(Connection(server))
        connection.status()
        found.update({pid: connection for pid in pids if sockets(pid) - before[pid]})
        return len(found) == len(pids)

    eventually(connect_once_more)
    return found


@contextlib.contextmanager
def repeating(*calls):
    """Make each call over and over in a thread of its own. Gives the list of results; any error is raised."""
    stop, results = Event(), []

    def repeat(call):
        results.append(call())
        while not stop.wait(0.002):
            results.append(call())

    with ThreadPoolExecutor(len(calls)) as pool:
        futures = [pool.submit(repeat, call) for call in calls]
        try:
            yield results
        finally:
            stop.set()
        for future in futures:
            future.result()


@contextlib.contextmanager
def open_stream(connection, oracle):
    """A QueryStream that has had one answer, and holds its place. Gives a function that asks again."""
    asked, done = Event(), Event()

    def requests():
        while not done.is_set():
            yield query_pb2.QueryStreamRequest(query={"oracle": oracle, "source": "0", "target": "1"})
            asked.wait()
            asked.clear()

    answers = connection.queries.QueryStream(requests(), metadata=connection.metadata)
    try:
        next(answers)
        yield lambda: (asked.set(), next(answers).answer)[1]
    finally:
        done.set()
        asked.set()
        with contextlib.suppress(grpc.RpcError):
            list(answers)


@contextlib.contextmanager
def frozen(pids):
    for pid in pids:
        freeze(pid)
    try:
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


class Authority:
    """A certificate authority, and a certificate that it has signed for 127.0.0.1 and peers.test."""

    def __init__(self, folder):
        self.ca, self.cert, self.key = (Path(folder, name) for name in ("ca.pem", "cert.pem", "key.pem"))
        new = "openssl req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
        for arguments in (
            "-subj /CN=authority -keyout ca.key -out ca.pem",
            "-subj /CN=howfar -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key "
            "-addext subjectAltName=IP:127.0.0.1,DNS:peers.test -addext basicConstraints=CA:FALSE",
        ):
            subprocess.run(f"{new} {arguments}".split(), cwd=folder, check=True, capture_output=True)

    def client(self, identity=None):
        """Credentials that trust this authority, and show the certificate of the authority `identity`."""
        pair = (identity.key.read_bytes(), identity.cert.read_bytes()) if identity else ()
        return grpc.ssl_channel_credentials(self.ca.read_bytes(), *pair)

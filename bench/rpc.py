"""What gRPC adds: a one-pair call beside an empty RPC, and batches beside the same calls in process."""

from __future__ import annotations

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection

import grpc

import howfar
from bench.harness import NY, Section, Setting, Target, random_pairs
from howfar_client import Client, RemoteOracle
from howfar_server.child import ChildServer
from howfar_server.settings import OFF, Settings

BATCH = 100_000
CALLS_A_ROUND = 200
ROUNDS = 25


def _serve_nothing(parent: Connection) -> None:
    server = grpc.server(ThreadPoolExecutor(4))
    nothing = {"Call": grpc.unary_unary_rpc_method_handler(lambda request, context: b"")}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Empty", nothing)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    parent.send(port)
    parent.poll(None)  # until the parent closes its end, or dies
    server.stop(0)


@contextmanager
def _empty_rpc() -> Iterator[Callable[[bytes], bytes]]:
    """The least that a call between two Python processes costs: no fields, no deadline, no handler's work."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_serve_nothing, args=[theirs])
    process.start()
    theirs.close()
    with ours, grpc.insecure_channel(f"127.0.0.1:{ours.recv()}", [("grpc.enable_http_proxy", 0)]) as channel:
        yield channel.unary_unary("/Empty/Call")
    process.join()


def _median_seconds(calls: dict[str, Callable[[int], object]], count: int) -> dict[str, float]:
    """Of `call(0)` to `call(count - 1)`. The calls take turns in rounds, so that noise falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(1 + ROUNDS):
        for name, call in calls.items():
            for number in range(count):
                start = time.perf_counter()
                call(number)
                times[name].append(time.perf_counter() - start)
    return {name: statistics.median(each[count:]) for name, each in times.items()}


def _one_pair(local: howfar.Oracle, remote: RemoteOracle) -> Section:
    us, vs = (ids.tolist() for ids in random_pairs(local, CALLS_A_ROUND))
    with _empty_rpc() as empty:
        calls = {"empty RPC": lambda _: empty(b""), "`distance`": lambda at: remote.distance(us[at], vs[at])}
        seconds = _median_seconds(calls, CALLS_A_ROUND)
    ratio = seconds["`distance`"] / seconds["empty RPC"]
    return Section(
        "One pair a call",
        "NY at k = 4, one caller and one worker on loopback. The empty RPC goes to a bare Python gRPC server "
        "in another process, with no message, deadline or metrics. `distance` is the public client's call. "
        f"Each time is the median of {ROUNDS * CALLS_A_ROUND:,} calls.",
        ["call", "µs"],
        [[name, 1e6 * each] for name, each in seconds.items()],
        [Target("a one-pair call against an empty RPC", ratio, at_most=1.3, unit="×")],
    )


def _batches(local: howfar.Oracle, remote: RemoteOracle) -> Section:
    us, vs = (ids.reshape(-1, BATCH) for ids in random_pairs(local))
    rows, targets = [], []
    for strategy in local.info.strategies:
        calls = {
            "local": lambda at, name=strategy: local.distances(us[at], vs[at], strategy=name, threads=1),
            "remote": lambda at, name=strategy: remote.distances(us[at], vs[at], strategy=name),
        }
        assert (calls["local"](0) == calls["remote"](0)).all()
        seconds = _median_seconds(calls, len(us))
        share = seconds["local"] / seconds["remote"]
        rows.append([f"`{strategy}`", *(BATCH / each / 1e6 for each in seconds.values()), share])
        targets.append(Target(f"`{strategy}` over gRPC against in process", share, at_least=0.5, unit="×"))
    return Section(
        f"Batches of {BATCH:,} pairs",
        "The same oracle, caller and worker, with one call at a time. In process, `distances` has one "
        "thread, as it has in the worker.",
        ["strategy", "in process, million pairs/s", "over gRPC, million pairs/s", "share"],
        rows,
        targets,
    )


def run(setting: Setting) -> list[Section]:
    root = setting.work / "root"
    local = howfar.build(setting.graph(NY), root / "ny", k=4)
    settings = Settings(root=root, listen="127.0.0.1:0", metrics=OFF, workers=1, drain_seconds=0)
    with (
        (setting.work / "server.log").open("wb") as log,
        ChildServer(settings, log=log) as server,
        Client(server.address) as client,
    ):
        return [_one_pair(local, client.oracle("ny")), _batches(local, client.oracle("ny"))]

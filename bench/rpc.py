"""What gRPC adds to one pair and to a batch, and how one-pair calls fare under load."""

from __future__ import annotations

import asyncio
import statistics
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import grpc
import numpy as np

import howfar
from bench import release
from bench.harness import NY, Section, Setting, Target, random_pairs
from bench.servers import QUERY, TOKEN, Run, Server, h2load, serving, serving_nothing
from bench.timing import Round, in_turns, timed
from howfar_client import AsyncClient, Client
from howfar_proto.arrays import put_ids
from howfar_proto.v1.query_pb2 import QueryRequest
from tests.collector import collecting

BATCH, GATHERED, MATRIX_SIDE = 100_000, 1000, 20_000
CALLS_A_ROUND = 200
IN_FLIGHT = 32
TURNS = 7
TRACED = "with 1% of calls traced"
SAMPLING = {
    "OTEL_TRACES_SAMPLER": "parentbased_traceidratio",
    "OTEL_TRACES_SAMPLER_ARG": "0.01",
    "OTEL_BSP_MAX_EXPORT_BATCH_SIZE": "100",  # so that a round pays for sending its own spans
    "no_proxy": "127.0.0.1",
}
Pairs = list[tuple[int, int]]


class Side(NamedTuple):
    """The checkout or the release: its server, and a process that has its library and its client."""

    server: Server
    process: release.Process


def _medians(rounds: dict[str, Round], turns: int = TURNS) -> dict[str, float]:
    """The rounds take turns, after one turn to warm up. A call's best time would flatter a noisy one."""
    times = [[run() for run in rounds.values()] for _ in range(1 + turns)]
    return dict(zip(rounds, np.median(times[1:], axis=0).tolist(), strict=True))


def _median_call(call: Callable[..., object], arguments: list[tuple]) -> Round:
    return lambda: statistics.median(timed(lambda each=each: call(*each))() for each in arguments)


def _calling_in_process(store: Path, pairs: Pairs) -> Round:
    distance = howfar.open(store).distance
    return timed(lambda: [distance(u, v) for u, v in pairs], len(pairs))


def _calling(address: str, pairs: Pairs) -> Round:
    return _median_call(Client(address, token=TOKEN).oracle("ny").distance, pairs)


def _calling_nothing(address: str) -> Round:
    channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
    return _median_call(channel.unary_unary(QUERY), [(b"",)] * CALLS_A_ROUND)


def _gathering(address: str, pairs: Pairs, expected: list[float]) -> Round:
    loop, oracle = asyncio.new_event_loop(), AsyncClient(address, token=TOKEN).oracle("ny")

    async def gather() -> None:
        assert await asyncio.gather(*(oracle.distance(u, v) for u, v in pairs)) == expected

    return timed(lambda: loop.run_until_complete(gather()))


def _streaming(address: str, ids: np.ndarray) -> Callable[[bool], float]:
    """Gives a switch for a caller that takes one matrix after another. Off, it gives the cells a second."""
    oracle, on, cells = Client(address, token=TOKEN).oracle("ny"), threading.Event(), []
    streams: list[tuple[threading.Thread, float]] = []

    def stream() -> None:
        while on.is_set():
            for block in oracle.matrix_blocks(ids, ids):
                cells.append(block.size)
                if not on.is_set():
                    return

    def switch(wanted: bool) -> float:
        if wanted:
            on.set()
            cells.clear()
            streams.append((threading.Thread(target=stream), time.perf_counter()))
            streams[0][0].start()
            while not cells and streams[0][0].is_alive():
                time.sleep(0.01)
            return 0
        on.clear()
        thread, began = streams.pop()
        thread.join()
        return sum(cells) / (time.perf_counter() - began)

    return switch


def _server_cpu(setting: Setting, sides: dict[str, Side], empty: Server, request: QueryRequest) -> Section:
    def driving(server: Server, calls: int = 20_000) -> Round:
        return lambda: h2load(server, setting.work, request, calls, in_flight=IN_FLIGHT).cpu_a_call

    root = setting.work / "root"
    with (
        collecting() as collector,
        serving(root, "--otlp", collector.http, variables=SAMPLING) as traced,
        serving(root, "--access-log") as logged,
    ):
        rounds = {"empty handler": driving(empty, 2000)} | {
            name: driving(side.server) for name, side in sides.items()
        }
        cpu = _medians(rounds | {TRACED: driving(traced), "with the access log": driving(logged, 8000)})
        share = len(collector.spans) / traced.answered()
    assert 0.008 < share < 0.012, f"{share:.2%} of the calls were traced"
    return Section(
        "What one pair costs the server",
        f"NY at k = 4 and one worker, with metrics, a token, a deadline and overload control. h2load keeps "
        f"{IN_FLIGHT} calls in flight on loopback, all for the same pair. The CPU time is that of all the "
        "server's processes, and includes sending the spans to a collector. The empty handler is on a plain "
        "`grpc.server` with a thread pool.",
        ["server", "CPU a call, µs", "against the empty handler"],
        [[name, 1e6 * each, each / cpu["empty handler"]] for name, each in cpu.items()],
        [
            Target(f"server CPU for one pair{what}", cpu[name] / cpu[peer], at_most=most, unit="×")
            for what, name, peer, most in (
                (" against an empty handler's", "howfar", "empty handler", 0.45),
                (" against the release's", "howfar", "release", 1.05),
                (f", {TRACED}, against the release's", TRACED, "release", 1.2),
            )
        ],
    )


def _one_pair(store: Path, local: howfar.Oracle, sides: dict[str, Side], empty: Server) -> Section:
    us, vs = random_pairs(local, 20 * GATHERED)
    pairs, expected = list(zip(us.tolist(), vs.tolist(), strict=True)), local.distances(us, vs).tolist()
    direct = in_turns(
        {name: side.process.keep(_calling_in_process, store, pairs) for name, side in sides.items()}
    )
    calls = {
        name: side.process.keep(_calling, side.server.address, pairs[:CALLS_A_ROUND])
        for name, side in sides.items()
    }
    trip = _medians(
        calls | {"empty": sides["howfar"].process.keep(_calling_nothing, empty.address)}, turns=15
    )
    gathered = _medians(
        {
            name: side.process.keep(_gathering, side.server.address, pairs[:GATHERED], expected[:GATHERED])
            for name, side in sides.items()
        },
        turns=3,
    )
    return Section(
        "One pair a call",
        "Random pairs on the same servers, each from its own version's client. The empty RPC goes to the "
        "plain server, with no message, token or deadline. Times over gRPC are medians.",
        ["", *sides],
        [
            ["`distance` in process, µs", *(direct[name] / 1e3 for name in sides)],
            ["`Client` round trip, µs", *(1e6 * trip[name] for name in sides)],
            [
                f"against an empty RPC of {1e6 * trip['empty']:.0f} µs",
                *(trip[name] / trip["empty"] for name in sides),
            ],
            [
                f"{GATHERED:,} calls gathered on an `AsyncClient`, calls/s",
                *(GATHERED / gathered[name] for name in sides),
            ],
        ],
        [
            Target(
                "`distance` in process against the release's",
                direct["howfar"] / direct["release"],
                at_most=release.NO_WORSE,
                unit="×",
            ),
            Target(
                "`Client` round trip against an empty RPC's",
                trip["howfar"] / trip["empty"],
                at_most=0.8,
                unit="×",
            ),
            Target(
                "rate of gathered calls against the release's",
                gathered["release"] / gathered["howfar"],
                at_least=1 / release.NO_WORSE,
                unit="×",
            ),
        ],
    )


def _asking_batches(
    address: str, strategy: str, us: np.ndarray, vs: np.ndarray, expected: np.ndarray
) -> Round:
    oracle = Client(address, token=TOKEN).oracle("ny")
    assert np.array_equal(oracle.distances(us[0], vs[0], strategy=strategy), expected)
    return _median_call(
        lambda *batch: oracle.distances(*batch, strategy=strategy), list(zip(us, vs, strict=True))
    )


def _batches(setting: Setting, local: howfar.Oracle, sides: dict[str, Side]) -> Section:
    us, vs = (ids.reshape(-1, BATCH) for ids in random_pairs(local))
    rows, targets = [], []
    for strategy in local.info.strategies:

        def answer(sources: np.ndarray, targets: np.ndarray, strategy: str = strategy) -> np.ndarray:
            return local.distances(sources, targets, strategy=strategy, threads=1)

        request = QueryRequest(oracle="ny", strategy=strategy)
        put_ids(request.sources, us[0])
        put_ids(request.targets, vs[0])
        rounds = {"local": _median_call(answer, list(zip(us, vs, strict=True)))}
        for name, (server, process) in sides.items():
            rounds[name] = process.keep(
                _asking_batches, server.address, strategy, us, vs, answer(us[0], vs[0])
            )
        rounds["whole"] = lambda request=request: np.median(
            h2load(sides["howfar"].server, setting.work, request, len(us), in_flight=1).latencies
        )
        seconds = _medians(rounds)
        shares = {name: seconds["local"] / seconds[name] for name in ("release", "howfar", "whole")}
        rows.append([f"`{strategy}`", BATCH / seconds["local"] / 1e6, *shares.values()])
        targets.append(
            Target(f"`{strategy}` over gRPC against in process", shares["howfar"], at_least=0.8, unit="×")
        )
    return Section(
        f"Batches of {BATCH:,} pairs",
        "One caller, one call at a time and one worker, as a share of the rate in process on one thread. "
        "`Client` sends a large batch in parts, two at a time, so it keeps two cores busy. The last column "
        "is the whole batch as one request from h2load, which the worker answers on one thread.",
        ["strategy", "in process, million pairs/s", "the release's `Client`", "`Client`", "one request"],
        rows,
        targets,
    )


def _latency(setting: Setting, local: howfar.Oracle, side: Side, request: QueryRequest) -> Section:
    def drive(calls: int, **load: float) -> Run:
        return h2load(side.server, setting.work, request, calls, **load)

    capacity = statistics.median(drive(8000, in_flight=IN_FLIGHT).calls_a_second for _ in range(3))
    matrices = side.process.keep(_streaming, side.server.address, local.sample_ids(MATRIX_SIDE))
    half, light, rates = capacity / 2, 1000, []
    runs: dict[tuple[float, bool], list[Run]] = {
        (rate, busy): [] for busy in (False, True) for rate in (half, light)
    }
    for _ in range(5):
        for (rate, busy), each in runs.items():
            if busy:
                matrices(True)
            each.append(drive(round(rate), in_flight=2 * IN_FLIGHT, rate=rate))
            if busy:
                rates.append(matrices(False))
    p50, p99 = (
        {
            load: 1e6 * np.percentile(np.concatenate([run.latencies for run in each]), percent)
            for load, each in runs.items()
        }
        for percent in (50, 99)
    )
    return Section(
        "One-pair calls under load",
        f"Flat out, the worker answers {capacity:,.0f} calls a second. h2load then sends calls at random "
        "moments, whatever became of the earlier ones, for five seconds in turns. The other caller takes "
        f"matrices of {MATRIX_SIDE:,} by {MATRIX_SIDE:,} from the same worker as fast as it can, and got "
        f"{statistics.median(rates) / 1e6:,.0f} million cells a second. All share the same cores.",
        ["calls a second", "beside a matrix", "p50, µs", "p99, µs"],
        [[rate, "yes" if busy else "no", p50[rate, busy], p99[rate, busy]] for rate, busy in runs],
        [
            Target(
                "p99 against p50, at half of capacity",
                p99[half, False] / p50[half, False],
                at_most=10,
                unit="×",
            ),
            *(
                Target(
                    f"p99 beside a matrix against the quiet p99, at {name}",
                    p99[rate, True] / p99[rate, False],
                    at_most=5,
                    unit="×",
                )
                for name, rate in (("half of capacity", half), (f"{light:,} calls a second", light))
            ),
        ],
    )


def run(setting: Setting) -> list[Section]:
    store = setting.work / "root" / "ny"
    release.howfar("build", setting.graph(NY), store, "--k", 4)  # a store that both can read
    with ExitStack() as stack:
        local, empty = stack.enter_context(howfar.open(store)), stack.enter_context(serving_nothing())
        sides = {
            name: Side(
                stack.enter_context(serving(store.parent, released=released)),
                stack.enter_context(release.running(released=released)),
            )
            for name, released in (("release", True), ("howfar", False))
        }
        source, target = map(str, local.sample_ids(2))
        request = QueryRequest(oracle="ny", source=source, target=target)
        return [
            _server_cpu(setting, sides, empty, request),
            _one_pair(store, local, sides, empty),
            _batches(setting, local, sides),
            _latency(setting, local, sides["howfar"], request),
        ]

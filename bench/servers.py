"""Servers to time, and h2load to drive them: a caller in Python would be the limit."""

from __future__ import annotations

import json
import multiprocessing
import os
import re
import subprocess
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import grpc
import numpy as np
import psutil
from google.protobuf.message import Message
from numpy.typing import NDArray

from bench import release

TOKEN = "a-token-for-the-benchmark"
QUERY = "/howfar.v1.QueryService/Query"


class Server(NamedTuple):
    address: str
    pid: int
    metrics: str | None = None
    http: str | None = None

    def cpu_seconds(self) -> float:
        """Of all its processes."""
        process = psutil.Process(self.pid)
        return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children()))

    def metric(self, series: str) -> float:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.metrics}/metrics") as response:
            found = re.search(rf"^{re.escape(series)} (.+)$", response.read().decode(), re.MULTILINE)
        return float(found[1]) if found else 0

    def answered(self) -> float:
        return self.metric('howfar_requests_total{code="OK",rpc="Query"}')


@contextmanager
def serving(
    root: Path, *options: object, released: bool = False, variables: dict[str, str] | None = None
) -> Iterator[Server]:
    """`howfar serve` with one worker, and with metrics, a token and overload control."""
    (tokens := root.parent / "tokens").write_text(TOKEN)
    command = [*release.COMMAND, "serve", root, "--json", "--workers", 1, "--drain-seconds", 0]
    command += ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0", "--query-token-file", tokens, *options]
    environment = (release.environment() if released else dict(os.environ)) | (variables or {})
    with (
        (root.parent / "servers.log").open("ab") as log,
        subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=log, env=environment
        ) as process,
    ):
        try:
            ready = b""
            while not ready.rstrip().endswith(b"}"):
                ready += (line := process.stdout.readline())
                assert line, f"the server did not start. See {log.name}"
            addresses = json.loads(ready)
            yield Server(addresses["grpc"], process.pid, addresses["metrics"], addresses.get("http"))
        finally:
            process.terminate()


def _serve_nothing(parent: Connection) -> None:
    server = grpc.server(ThreadPoolExecutor(4))
    service, rpc = QUERY[1:].split("/")
    nothing = {rpc: grpc.unary_unary_rpc_method_handler(lambda request, context: b"")}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, nothing)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    parent.send(port)
    parent.poll(None)  # until the parent closes its end, or dies
    server.stop(0)


@contextmanager
def serving_nothing() -> Iterator[Server]:
    """A plain `grpc.server`, whose handler of QUERY is empty."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_serve_nothing, args=[theirs])
    process.start()
    theirs.close()
    with ours:
        yield Server(f"127.0.0.1:{ours.recv()}", process.pid)
    process.join()


class Run(NamedTuple):
    calls_a_second: float
    cpu_a_call: float
    """The server's, in seconds."""
    latencies: NDArray[np.float64]


def h2load(
    server: Server, work: Path, request: Message, calls: int, *, in_flight: int, rate: float | None = None
) -> Run:
    """So many calls on one connection, with a token and a deadline: flat out, or at random at a `rate`."""
    body, script = work / "h2load.body", work / "h2load.script"
    message, url = request.SerializeToString(), f"http://{server.address}{QUERY}"
    body.write_bytes(b"\0" + len(message).to_bytes(4) + message)
    headers = ["content-type: application/grpc", "te: trailers", "grpc-timeout: 30S"]
    arguments = [f"-m{in_flight}", "-f1M", f"-d{body}", *(f"--header={each}" for each in headers)]
    if rate:
        milliseconds = np.cumsum(np.random.default_rng(0).exponential(1000 / rate, calls))
        script.write_text("".join(f"{each:.3f}\t{url}\n" for each in milliseconds))
    answered = server.metrics and server.answered()
    run = run_h2load(server, work, calls, *arguments, f"--timing-script-file={script}" if rate else url)
    # To h2load, a gRPC error is a 200 too.
    assert not server.metrics or server.answered() - answered == calls, "the server turned calls away"
    return run


def run_h2load(server: Server, work: Path, calls: int, *arguments: str) -> Run:
    """Every call has the token, and must get the status 200."""
    (log := work / "h2load.log").unlink(missing_ok=True)
    command = ["h2load", f"-n{calls}", f"--log-file={log}", f"--header=authorization: Bearer {TOKEN}"]
    cpu = server.cpu_seconds()
    subprocess.run([*command, *arguments], check=True, capture_output=True)
    cpu = server.cpu_seconds() - cpu
    starts, statuses, latencies = np.loadtxt(log, ndmin=2).T
    assert np.count_nonzero(statuses == 200) == calls
    return Run(1e6 * calls / ((starts + latencies).max() - starts.min()), cpu / calls, latencies / 1e6)

"""The demo: a real server, a build through its Build RPC, and its answers beside scipy's."""

from __future__ import annotations

import secrets
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from howfar import evaluation
from howfar.building.inputs import read_input
from howfar.evaluation.truth import Truth
from howfar_cli.printing import note, print_result, table
from howfar_cli.progress import showing_progress
from howfar_cli.summary import accuracy_table, print_warnings, summary
from howfar_client import Client, RemoteOracle
from howfar_model.errors import HowfarError, UnavailableError
from howfar_model.options import split_options
from howfar_server.child import ChildServer
from howfar_server.settings import OFF, Settings

_MAP_SIDE = 60
_PAPER: dict[str, Any] = {"method": "wulff-nilsen", "k": 8, "epsilon": 0.5}
"""This method offers every strategy of the paper, and from k = 6 `binary` differs from `linear`."""
_PAIRS_SHOWN = 8
_SOURCES_CHECKED = 16
_SECONDS_WITHOUT_COMPILING = 10


def demonstrate(file: str | None, reading: dict[str, Any], json: bool) -> None:
    """On the user's graph with the default method, or on an example with the paper's."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="howfar-demo-")))
        source = _write_road_map(folder / "roads.csv") if file is None else _rereadable(file, folder)
        progress = stack.enter_context(showing_progress())
        # Read here first: the true distances need it, and a bad file then fails before any server starts.
        graph = read_input(source, split_options(reading)[0])  # type: ignore[arg-type]
        # With a token of its own, the demo does not depend on those in the user's environment.
        token_file = folder / "token"
        token_file.write_text(secrets.token_hex())
        with _explaining_the_wait():
            address = stack.enter_context(_server(folder, token_file))
            note(f"Started a server at grpc://{address}. Building through its Build RPC.")
            client = stack.enter_context(Client(address, tls=False, token_file=token_file, timeout=120))
            oracle = client.build(
                source, "demo", progress=progress, **reading, **(_PAPER if file is None else {})
            )
        info = oracle.info
        pairs = _answered_pairs(Truth(graph), oracle)
        checked = evaluation.evaluate(graph, oracle, sources=_SOURCES_CHECKED, progress=progress)
    note("Stopped the server.")
    rows = [list(pairs[0]), *([_cell(value) for value in pair.values()] for pair in pairs)]
    report = [
        summary(info),
        f"Answers over gRPC, beside the true distances from scipy's Dijkstra:\n{table(rows, left=2)}",
        f"Stretch (answer / true) on random pairs:\n{accuracy_table(checked)}",
        *([checked.verdict] if checked.ok else []),
    ]
    result = {"info": info.to_dict(), "pairs": pairs, "evaluation": checked.to_dict()}
    print_result(result, "\n\n".join(report), json)
    print_warnings(info)
    if not checked.ok:
        raise HowfarError(checked.verdict)


def _write_road_map(file: Path) -> Path:
    """A crooked grid of streets, some of them missing, with their lengths in metres."""
    rng = np.random.default_rng(0)
    corners = np.arange(_MAP_SIDE**2).reshape(_MAP_SIDE, _MAP_SIDE)
    places = 100 * (np.indices(corners.shape).reshape(2, -1) + rng.uniform(-0.4, 0.4, (2, corners.size)))
    streets = np.hstack([(grid[:-1].ravel(), grid[1:].ravel()) for grid in (corners, corners.T)])
    tails, heads = streets[:, rng.random(streets.shape[1]) < 0.85]
    lengths = np.hypot(*(places[:, tails] - places[:, heads])).round()
    np.savetxt(
        file, np.column_stack((tails, heads, lengths)), "%d", ",", header="from,to,length", comments=""
    )
    return file


def _rereadable(file: str, folder: Path) -> str:
    """The graph is read twice, so what comes down a pipe is kept in a file."""
    if file != "-" and not Path(file).is_fifo():
        return file
    copy = folder / "input"
    with sys.stdin.buffer if file == "-" else open(file, "rb") as pipe, copy.open("wb") as kept:
        shutil.copyfileobj(pipe, kept)
    return str(copy)


@contextmanager
def _server(folder: Path, token_file: Path) -> Iterator[str]:
    root = folder / "stores"
    root.mkdir()
    settings = Settings(
        root=root,
        listen="127.0.0.1:0",
        metrics=OFF,
        workers=1,
        allow_build=True,
        admin_token_file=token_file,
        drain_seconds=0,
    )
    log_file = folder / "server.log"
    try:
        with log_file.open("wb") as log, ChildServer(settings, log=log) as server:
            yield server.address
    except HowfarError as error:
        if type(error) not in (HowfarError, UnavailableError):
            raise
        # The server itself is at fault, and only its log can say how.
        kept = log_file.rename(folder.with_suffix(".log"))
        raise HowfarError(f"{str(error).splitlines()[0]}\nThe server's log is in {kept}.") from error


@contextmanager
def _explaining_the_wait() -> Iterator[None]:
    """The server compiles in processes of its own, where the command cannot see it."""
    text = "Still at work. A first run compiles kernels for this machine, which takes a minute or two."
    timer = threading.Timer(_SECONDS_WITHOUT_COMPILING, note, [text])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _answered_pairs(truth: Truth, oracle: RemoteOracle) -> list[dict[str, Any]]:
    """Random pairs, connected where the graph allows, with the truth and each strategy's answer."""
    rng = np.random.default_rng(0)
    starts = truth.starts()
    starts = starts if len(starts) else np.arange(truth.vertices)
    strategies = oracle.info.strategies
    pairs = []
    for source in rng.choice(starts, min(_PAIRS_SHOWN, len(starts)), replace=False):
        true = truth.distances_from(source)
        reached = np.setdiff1d(np.flatnonzero(np.isfinite(true)), [source])
        target = rng.choice(reached) if len(reached) else source
        u, v = truth.ids[[source, target]].tolist()
        answers = {name: oracle.distance(u, v, strategy=name) for name in strategies}
        pairs.append({"source": u, "target": v, "true": float(true[target]), **answers})
    return pairs


def _cell(value: object) -> str:
    """Float sums differ in their last bits with the order of the terms, which is no news."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)

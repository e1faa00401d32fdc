"""howfar loadtest"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from howfar_cli.options import Access, AsJson, Strategy, option
from howfar_cli.places import is_address, split_oracle_address
from howfar_cli.printing import counted, print_result, table, warn
from howfar_cli.progress import showing_progress
from howfar_model.errors import HowfarError, InvalidInputError
from howfar_model.options import ReadOptions

if TYPE_CHECKING:
    from collections.abc import Callable

    from howfar_client import RemoteOracle
    from howfar_client.load import LoadResult

_SAMPLED_IDS = 100_000
_RANDOM_PAIRS = 1_000_000
_PERCENTILES = {"p50": 50, "p99": 99, "p99.9": 99.9, "max": 100}


@dataclass(frozen=True, kw_only=True)
class Load:
    """Which calls to make."""

    rate: Annotated[float | None, option("R", "Calls a second. Without it: flat out.")] = None
    batch: Annotated[int, option("B", "Pairs in a call.", min=1, max=10_000_000)] = 1
    seconds: Annotated[float, option("S", "How long to go on.")] = 10.0
    callers: Annotated[int | None, option("N", "The most calls at once: 32 with --rate, else 4.")] = None
    pairs: Annotated[str | None, option("FILE", "Ask for these pairs, not for random ones.")] = None
    strategy: Strategy = None
    retries: Annotated[bool, Option(help="Retry as a client does, or count every failure.")] = True


def loadtest(
    oracle: Annotated[str, Argument(metavar="ORACLE", help="grpc://HOST:PORT/NAME")],
    *,
    load: Load,
    access: Access,
    json: AsJson = False,
) -> None:
    """Measure a server's throughput and latency.

    With --rate, each call is timed from when it was due, so a stall counts against all that it holds up.
    """
    if not is_address(oracle):
        raise InvalidInputError(
            "loadtest needs a server. Run `howfar serve`, and give grpc://HOST:PORT/NAME."
        )
    from howfar_client import Client
    from howfar_client.load import run_load

    server, name = split_oracle_address(oracle)
    settings = vars(access) if load.retries else {**vars(access), "retry_seconds": 0}
    callers = (32 if load.rate else 4) if load.callers is None else load.callers
    with Client(server, **settings) as client, showing_progress() as progress:
        call = _calls(client.oracle(name), load)
        # A wrong id or strategy is one message, not a report in which every call failed.
        call(0)
        result = run_load(call, seconds=load.seconds, rate=load.rate, callers=callers, progress=progress)
    _report(result, load, json)
    if not len(result.latencies):
        raise HowfarError("no call succeeded.")


def _calls(oracle: "RemoteOracle", load: Load) -> "Callable[[int], object]":
    """Call n asks for the n-th batch of a ring of pairs."""
    import numpy as np

    if load.pairs is None:
        ids = oracle.sample_ids(_SAMPLED_IDS)
        us, vs = np.random.default_rng(0).choice(ids, (2, _RANDOM_PAIRS))
    else:
        from howfar.reading.idlists import read_pairs

        pairs = read_pairs(load.pairs, ReadOptions(ids=oracle.info.id_type), oracle.contains)
        warn(pairs.sheet.warnings)
        us, vs = map(np.asarray, pairs.sides)
        if not len(us):
            raise InvalidInputError(f"{load.pairs} has no pairs.")
    ring = len(us)
    us, vs = np.resize(us, ring + load.batch), np.resize(vs, ring + load.batch)

    def call(number: int) -> object:
        start = number * load.batch % ring
        if load.batch == 1:
            return oracle.distance(us.item(start), vs.item(start), strategy=load.strategy)
        part = slice(start, start + load.batch)
        return oracle.distances(us[part], vs[part], strategy=load.strategy)

    return call


def _report(result: "LoadResult", load: Load, json: bool) -> None:
    calls, pairs_per_second = len(result.latencies), result.calls_per_second * load.batch
    latency = {name: 1000 * result.percentile(percent) for name, percent in _PERCENTILES.items() if calls}
    pace = f"{load.rate:g} due a second" if load.rate else "flat out"
    rows = [
        (
            "answered",
            f"{counted(calls, 'call')} of {counted(load.batch, 'pair')} in {result.seconds:.1f} s, {pace}",
        ),
        (
            "throughput",
            f"{result.calls_per_second:,.1f} calls a second, {pairs_per_second:,.0f} pairs a second",
        ),
        ("latency", ", ".join(f"{name} {value:,.2f} ms" for name, value in latency.items()) or "-"),
        ("errors", ", ".join(f"{count:,} {status}" for status, count in result.errors.items()) or "none"),
    ]
    fields = {
        "rate": load.rate,
        "batch": load.batch,
        "seconds": result.seconds,
        "calls": calls,
        "calls_per_second": result.calls_per_second,
        "pairs_per_second": pairs_per_second,
        "latency_ms": latency,
        "errors": result.errors,
    }
    print_result(fields, table(rows, left=2), json)

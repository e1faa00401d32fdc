"""Three servers that each hold a third of an oracle, against one that holds all."""

from __future__ import annotations

import socket
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import howfar
from bench import release
from bench.harness import NY, Section, Setting, Target, random_pairs
from bench.servers import TOKEN, Server, serving
from bench.timing import in_turns, timed
from howfar_client import Client

BATCH, HOT_VERTICES = 100_000, 5000


def _free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in listeners]


def _three_servers(stack: ExitStack, root: Path, *options: object, released: bool = False) -> list[Server]:
    addresses = _free_addresses(3)
    shared = ("--peers", ",".join(addresses), *options)
    return [
        stack.enter_context(
            serving(root, "--listen", each, "--own-shards", shard, *shared, released=released)
        )
        for shard, each in enumerate(addresses)
    ]


def _batches(setting: Setting) -> Section:
    root = setting.work / "root"
    release.howfar("build", setting.graph(NY), root / "ny", "--k", 4, "--shards", 3)
    with ExitStack() as stack:
        whole = stack.enter_context(howfar.open(root / "ny"))
        batches = {
            "random": random_pairs(whole, BATCH),
            "hot": np.random.default_rng(1).choice(whole.sample_ids(HOT_VERTICES), (2, BATCH)),
        }
        one = [stack.enter_context(serving(root))]
        layouts = {
            ("one server", "random"): one,
            ("three of the release", "random"): _three_servers(stack, root, released=True),
            ("three, no cache", "random"): _three_servers(stack, root, "--record-cache", 0),
            ("one server", "hot"): one,
            ("three", "hot"): _three_servers(stack, root),
        }
        rounds, fetched = {}, {}
        for (name, pairs), servers in layouts.items():
            oracle = stack.enter_context(Client(servers[-1].address, token=TOKEN)).oracle("ny")
            rounds[name, pairs] = timed(partial(oracle.distances, *batches[pairs]))
            assert np.array_equal(oracle.distances(*batches[pairs]), whole.distances(*batches[pairs]))
            before = sum(each.metric("howfar_fetched_bytes_total") for each in servers)
            rounds[name, pairs]()
            fetched[name, pairs] = sum(each.metric("howfar_fetched_bytes_total") for each in servers) - before
        seconds = in_turns(rounds)
    share = {(name, pairs): seconds["one server", pairs] / each for (name, pairs), each in seconds.items()}
    return Section(
        "Three servers, each with a third of the shards",
        f"NY at k = 4, batches of {BATCH:,} pairs from one caller, one worker a server, all on the same "
        f"cores. The pairs are random, or hot: drawn from {HOT_VERTICES:,} vertices. The bytes are those of "
        "the records that any server fetches. A pair that is forwarded takes 16 more.",
        ["servers", "pairs", "ms a batch", "against one server", "bytes fetched a pair"],
        [[*each, 1e3 * seconds[each], share[each], fetched[each] / BATCH] for each in seconds],
        [
            Target("random pairs, no cache", share["three, no cache", "random"], at_least=0.2, unit="×"),
            Target(f"pairs from {HOT_VERTICES:,} vertices", share["three", "hot"], at_least=0.6, unit="×"),
        ],
    )


def run(setting: Setting) -> list[Section]:
    return [_batches(setting)]

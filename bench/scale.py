"""Past one machine's memory, and past one machine: a streaming build, and Dask."""

from __future__ import annotations

import math
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
from distributed import LocalCluster
from pyarrow import csv

import howfar
from bench.floor import touching
from bench.harness import NY, Section, Setting, Target, querying, random_pairs
from bench.isolated import Outcome, timed_build
from bench.timing import Round, in_turns, timed
from howfar.building.writing import default_shards
from howfar.index.bunches.packing import ENTRY

SIDE = 1626  # ten times NY's vertices
PLANNED_VERTICES, MACHINE_BYTES, COPIES = 10**8, 96 * 2**30, 2


def write_roads(file: Path) -> None:
    """A grid with NY's mean degree: all edges along, some of those across, and faster trunk roads."""
    rng, cell = np.random.default_rng(0), np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
    along, across = np.stack([cell[:, :-1], cell[:, 1:]]), np.stack([cell[:-1], cell[1:]])
    trunk = np.concatenate([(along[0] // SIDE % 40 == 0).ravel(), (across[0] % SIDE % 40 == 0).ravel()])
    ends = np.concatenate([along.reshape(2, -1), across.reshape(2, -1)], axis=1)
    kept = trunk | (np.arange(len(trunk)) < along[0].size) | (rng.random(len(trunk)) < 0.37)
    lengths = rng.integers(300, 2300, len(trunk)) // np.where(trunk, 3, 1)
    csv.write_csv(pa.table({"u": ends[0, kept], "v": ends[1, kept], "length": lengths[kept]}), file)


def _streaming(setting: Setting) -> tuple[Section, howfar.Info, float]:
    write_roads(setting.work / "roads.csv")

    def build(file: Path, store: str) -> Outcome:
        return timed_build(file, setting.work / store, k=4, memory="2GB")

    before = build(setting.graph(NY), "NY")
    large = build(setting.work / "roads.csv", "generated")
    small = min(before, build(setting.graph(NY), "NY again"), key=lambda each: each.seconds)
    builds, rounds = {"NY": small, "generated": large}, {}
    with ExitStack() as stack:
        for label in builds:
            oracle = stack.enter_context(howfar.open(setting.work / label))
            rounds[label] = querying(oracle, random_pairs(oracle), strategy="binary")
            rounds[label, "floor"] = touching(oracle, 1)
        best = in_turns(rounds)
    shutil.rmtree(setting.work / "generated")
    rows, per_entry = [], []
    for label, (info, seconds, peak) in builds.items():
        per_entry.append(seconds / info.entries * 1e9)
        rows.append(
            [
                label,
                info.vertices,
                info.bytes / 1e9,
                info.shards,
                seconds,
                peak / 1e9,
                per_entry[-1],
                best[label],
                best[label, "floor"],
            ]
        )
    section = Section(
        "Ten times NY within 2 GB",
        "k = 4 with `--memory 2GB`, on all cores, in a fresh process. NY gets the better of a build before "
        "and one after. The generated graph is a grid with "
        "NY's mean degree and a net of faster roads. The peak is the resident set; spilled files pass "
        "through the page cache. "
        "The floor is one cache line from each of two random records: it shows what the larger map costs in "
        "misses of the last-level cache and the TLB.",
        [
            "graph",
            "vertices",
            "store, GB",
            "shards",
            "build, s",
            "peak, GB",
            "ns an entry",
            "`binary`, ns a pair",
            "floor, ns",
        ],
        rows,
        [
            Target("peak memory", peak / 1e9, at_most=2, unit="GB"),
            Target("build time an entry against NY's", per_entry[1] / per_entry[0], at_most=2, unit="×"),
            Target("`binary` time a pair against NY's", best["generated"] / best["NY"], at_most=2, unit="×"),
        ],
    )
    return section, info, per_entry[1]


def _dask(setting: Setting) -> Section:
    def building(**options: object) -> Round:
        return timed(lambda: howfar.build(setting.graph(NY), setting.work / "ny", k=4, **options).close())

    quiet = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **quiet) as cluster:
        rounds = {"local": building(threads=2), "remote": building(scheduler=cluster.scheduler_address)}
        local, remote = in_turns(rounds, turns=4, in_a_row=1).values()
    return Section(
        "Building on Dask",
        "NY at k = 4, rebuilt in a running process. The scheduler and two worker processes share the same "
        "cores.",
        ["", "seconds"],
        [["two local threads", local], ["two Dask workers", remote]],
        [Target("Dask against local threads", remote / local, at_most=2, unit="×")],
    )


def _calculation(measured: howfar.Info, entry_ns: float, cores: int) -> Section:
    def entries_a_vertex(vertices: int, k: int) -> float:
        return k * vertices ** (1 / k)

    rows = []
    for k in (4, 6, 8):
        growth = entries_a_vertex(PLANNED_VERTICES, k) / entries_a_vertex(measured.vertices, 4)
        scale = growth * PLANNED_VERTICES / measured.vertices
        size, entries, record = (
            measured.bytes * scale,
            measured.entries * scale,
            measured.parts["bunches"] * scale / PLANNED_VERTICES,
        )
        machines = math.ceil(COPIES * size / MACHINE_BYTES)
        fetched = 2 * record * max(1 - COPIES / machines, 0)
        core_hours = entries * entry_ns * cores / 3.6e12
        shards = default_shards(int(size), None)
        rows.append(
            [
                k,
                entries / PLANNED_VERTICES,
                size / 1e9,
                shards,
                machines,
                fetched,
                entries * ENTRY.itemsize / 1e9,
                core_hours,
            ]
        )
    return Section(
        "A deployment for 100 million vertices",
        "**A calculation, not a measurement.** It scales the generated graph above by k·n^(1/k) entries a "
        "vertex, at the same bytes and build time an entry. That is on the low side for larger k, whose "
        f"records hold more pivots. Each shard has {COPIES} owners, and a machine keeps "
        f"{MACHINE_BYTES >> 30} GiB in its page cache. A pair fetches both records, less the share that its "
        "server holds. Each build worker maps the graph and the pivots, about 50 + 12k bytes a vertex, and "
        "each of its threads needs 64 more.",
        [
            "k",
            "entries a vertex",
            "store, GB",
            "shards",
            "machines",
            "bytes fetched a pair",
            "spill, GB",
            "build, core-hours",
        ],
        rows,
    )


def run(setting: Setting) -> list[Section]:
    streaming, large, entry_ns = _streaming(setting)
    return [streaming, _dask(setting), _calculation(large, entry_ns, setting.cores)]

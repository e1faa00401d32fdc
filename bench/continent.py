"""Compact labels for 24 million vertices, and what that says of 100 million. It takes about 25 GB of disk."""

from __future__ import annotations

import math
from typing import NamedTuple

import howfar
from bench.countries import CROSSINGS_A_BORDER, write_copies, wrong_answers
from bench.harness import NW, Section, Setting, Target, nanoseconds_a_pair, random_pairs
from bench.isolated import Built, costed_build, isolated
from howfar.building.writing import default_shards

ROWS, COLUMNS, SOURCES, MEMORY = 4, 5, 20, "10GB"
PLANNED_VERTICES = 10**8


class _Figures(NamedTuple):
    built: Built
    pair_ns: float

    @property
    def info(self) -> howfar.Info:
        return self.built.info

    @property
    def core_bytes(self) -> int:
        return sum(size for part, size in self.info.parts.items() if part.startswith("core_"))

    def us_an_arc(self, seconds: float) -> float:
        return seconds / self.info.edges * 1e6

    def row(self, name: str) -> list[object]:
        built, info = self.built, self.info
        sizes = [built.peak_bytes / 1e9, info.bytes / 1e9, info.bytes / info.vertices]
        return [name, info.vertices, info.edges, built.seconds, built.cpu_seconds, *sizes, self.pair_ns]


def _measure(setting: Setting, name: str, rows: int, columns: int) -> _Figures:
    file = write_copies(setting.graph(NW), setting.work / f"{name}.parquet", rows, columns)
    built = costed_build(file, setting.work / name, compact=True, directed=True, paths=False, memory=MEMORY)
    with howfar.open(setting.work / name) as oracle:
        return _Figures(built, nanoseconds_a_pair(oracle, random_pairs(oracle, 100_000)))


def _plan(small: _Figures, large: _Figures) -> Section:
    step = math.log(PLANNED_VERTICES / large.info.vertices, large.info.vertices / small.info.vertices)

    def extended(of_small: float, of_large: float) -> float:
        """Along the power law through both."""
        return of_large * (of_large / of_small) ** step

    scale = PLANNED_VERTICES / large.info.vertices
    core, rest = extended(small.core_bytes, large.core_bytes), scale * (large.info.bytes - large.core_bytes)
    cpu_hours = extended(small.built.cpu_seconds, large.built.cpu_seconds) / 3600
    return Section(
        "Exact answers for 100 million vertices",
        "**A calculation, not a measurement.** The core's labels and the CPU time follow the power law "
        "through builds of 1.2 and 24 million vertices. "
        "The other labels and the build's memory grow with the vertices. Every "
        "server holds the core, so that sets the least memory of one; the rest is divided among them. The "
        "machine that runs the build needs its memory with a Dask cluster too, whose workers map the same "
        "arrays.",
        ["store, GB", "of which the core, GB", "shards", "build memory, GB", "build, core-hours"],
        [
            [
                (core + rest) / 1e9,
                core / 1e9,
                default_shards(int(core + rest), None),
                scale * large.built.peak_bytes / 1e9,
                cpu_hours,
            ]
        ],
    )


def run(setting: Setting) -> list[Section]:
    small, large = _measure(setting, "one", 1, 1), _measure(setting, "all", ROWS, COLUMNS)
    wrong, asked = isolated(wrong_answers, setting.work / "all.parquet", setting.work / "all", SOURCES).result
    wall = large.us_an_arc(large.built.seconds) / small.us_an_arc(small.built.seconds)
    cpu = large.us_an_arc(large.built.cpu_seconds) / small.us_an_arc(small.built.cpu_seconds)
    measured = Section(
        "Compact labels for 24 million vertices",
        f"{ROWS * COLUMNS} copies of the roads of the north-western USA in a grid, with {CROSSINGS_A_BORDER} "
        "roads between random vertices of any two neighbours, and a seeded weight for each arc. Each build "
        f"is a fresh process on all cores, with `--memory {MEMORY}` and without paths. {asked:,} answers "
        f"from {SOURCES} sources, the nearest targets included, are compared with scipy's Dijkstra.",
        [
            "graph",
            "vertices",
            "arcs",
            "build, s",
            "CPU, s",
            "peak GB",
            "store, GB",
            "bytes a vertex",
            "ns a pair",
        ],
        [small.row("one copy"), large.row(f"{ROWS * COLUMNS} copies")],
        [
            Target("peak memory", large.built.peak_bytes / 1e9, at_most=10, unit="GB"),
            Target("time an arc, against one copy", wall, at_most=2, unit="×"),
            Target("CPU time an arc, against one copy", cpu, at_most=2, unit="×"),
            Target("answers that differ from Dijkstra's", wrong, at_most=0),
        ],
    )
    return [measured, _plan(small, large)]

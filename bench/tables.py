"""What reading and writing tables adds to the answers themselves, on Milan."""

from __future__ import annotations

import io
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import howfar
from bench.harness import MILAN, PAIRS, Section, Setting, Target
from bench.roads import points_on_roads, streets_of
from bench.timing import Round, in_turns, timed
from howfar_cli.main import run as run_command

_TURNS = 3
_ALONE, _PARQUET = "`distances`", "`query`, from Parquet to Parquet"


def rounds(setting: Setting, count: int = PAIRS) -> dict[str, Round]:
    map, store = setting.graph(MILAN), setting.work / "milan"
    pairs, answers = setting.work / "pairs.parquet", setting.work / "answers.parquet"
    oracle, streets = howfar.build(map, store), streets_of(map, "car")
    us, vs = (points_on_roads(streets, count, seed) for seed in (1, 2))
    columns = {"from_lon": us.lon, "from_lat": us.lat, "to_lon": vs.lon, "to_lat": vs.lat}
    pq.write_table(pa.table({"trip": np.arange(count), **columns}), pairs)

    def alone() -> np.ndarray:
        return oracle.distances(us, vs, missing="nan", threads=1)

    def command(*options: str) -> None:
        words = ["query", store, "--pairs", pairs, "--output", answers, "--missing", "nan", "--threads", 1]
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as notes:
            assert run_command([str(word) for word in (*words, *options)]) == 0, notes.getvalue()

    command()
    assert np.array_equal(pq.read_table(answers)["distance"], alone(), equal_nan=True), "the two disagree"
    return {
        _ALONE: timed(alone),
        _PARQUET: timed(command),
        "the same, with `--keep-columns`": timed(lambda: command("--keep-columns")),
    }


def run(setting: Setting) -> list[Section]:
    best = in_turns(rounds(setting), _TURNS, in_a_row=1)
    method = (
        f"Seconds on one thread for {PAIRS:,} random pairs of points on Milan's roads. The command opens the "
        "store, reads the pairs with their trips' numbers, and writes and syncs the answers. It runs in the "
        "benchmark's process, so neither side counts the start of Python."
    )
    target = Target(
        "from Parquet to Parquet, against `distances`", best[_PARQUET] / best[_ALONE], at_most=1.5, unit="×"
    )
    return [Section("From Parquet to Parquet", method, ["", "seconds"], list(best.items()), [target])]

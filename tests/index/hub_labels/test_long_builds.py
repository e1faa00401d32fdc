"""What a build of a country needs, on a town: tasks, limits, progress and cancelling."""

import re
import subprocess
import sys

import numpy as np
import pytest

import howfar
from howfar import stores
from howfar.building import writing
from howfar.tasks import watch
from howfar_cli.progress import Pace
from howfar_model.sizes import parse_size
from tests.cases import Case

either_kind = pytest.mark.parametrize("compact", [False, True], ids=["full", "compact"])


def county(side):
    """Long roads with a few between them, whose weights differ by direction and often tie."""
    rng, cell = np.random.default_rng(0), np.arange(side * side).reshape(side, side)
    across = np.stack([cell[:-1].ravel(), cell[1:].ravel()])[:, rng.random(cell[1:].size) < 0.15]
    edges = np.hstack([[cell[:, :-1].ravel(), cell[:, 1:].ravel()], across])
    us, vs = np.hstack([edges, edges[::-1]]).tolist()
    return Case(list(zip(us, vs, rng.integers(1, 5, len(us)).tolist(), strict=True)), cell.size, True)


@pytest.fixture(scope="module")
def roads():
    return county(72)


@pytest.fixture
def staging(monkeypatch):
    monkeypatch.setattr(writing, "_ONE_SHARD_BYTES", 0)


@either_kind
@pytest.mark.usefixtures("staging")
def test_threads_and_memory_change_no_record(roads, tmp_path, compact):
    stages, options = set(), {"method": "exact", "compact": compact, "shards": 2}
    one = roads.build(tmp_path / "one", threads=1, memory="600MB", **options)
    many = roads.build(tmp_path / "many", threads=5, progress=lambda at: stages.add(at.stage), **options)
    assert "labelling the vertices" in stages
    assert ("labelling the core" in stages) == compact
    assert (one.info.entries, one.info.parts) == (many.info.entries, many.info.parts)
    us, vs = np.random.default_rng(0).integers(roads.vertices, size=(2, 2000))
    assert one.paths(us, vs) == many.paths(us, vs)
    np.testing.assert_array_equal(one.matrix(us, vs), many.matrix(us, vs))


@either_kind
@pytest.mark.usefixtures("staging")
def test_a_build_stops_at_any_stage_and_leaves_the_store(roads, tmp_path, compact):
    stages, options = {}, {"method": "exact", "compact": compact, "threads": 3, "shards": 2}
    before = roads.build(tmp_path, progress=lambda at: stages.setdefault(at.stage), **options).info
    files = sorted(tmp_path.rglob("*"))
    assert {"reading the graph", "contracting the graph", "growing labels", "writing shards"} < set(stages)
    for stage in list(stages)[:-1]:
        reports = []

        def cancel(at, stage=stage, reports=reports):
            reports.append(at.stage)
            if at.stage == stage:
                (tmp_path / "drafts" / "cancel").touch()

        with pytest.raises(howfar.BuildCancelledError):
            roads.build(tmp_path, progress=cancel, **options)
        assert reports.index(stage) == len(reports) - 1
        assert (stores.describe(tmp_path), sorted(tmp_path.rglob("*"))) == (before, files)


def test_a_build_is_heard_from_while_it_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "PATIENCE", 0)
    file, reports = tmp_path / "chain.csv", []
    file.write_text("".join(f"{u},{u + 1}\n" for u in range(1000)))

    def impatient(at):
        reports.append(at.stage)
        if len(reports) == 3:
            raise howfar.BuildCancelledError("enough.")

    with pytest.raises(howfar.BuildCancelledError, match="enough"):
        howfar.build(file, tmp_path / "store", progress=impatient)
    assert reports == ["reading the graph"] * 3


def advised_memory(case, store, **options):
    stages = set()
    with pytest.raises(howfar.LimitError, match="--memory is 320MB") as refusal:
        case.build(store, memory="320MB", progress=lambda at: stages.add(at.stage), **options)
    assert stages == {"reading the graph"}
    assert ("--compact" in str(refusal.value).replace("without --compact", "")) != options["compact"]
    return parse_size(re.search(r"Give --memory (\w[\w.]*B)", str(refusal.value))[1], "the advice")


@either_kind
def test_too_little_memory_is_refused_at_once_with_what_would_do(roads, tmp_path, compact):
    options = {"method": "exact", "compact": compact}
    assert (
        roads.build(tmp_path, memory=advised_memory(roads, tmp_path, **options), **options).info.stretch == 1
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@either_kind
def test_the_peak_stays_within_the_memory_that_was_advised(roads, tmp_path, compact):
    case, options = county(500), {"method": "exact", "compact": compact, "threads": 8}
    roads.build(tmp_path / "compiled", **options)
    memory = advised_memory(case, tmp_path / "store", **options)
    np.savetxt(tmp_path / "roads.csv", case.edges, "%d", ",")
    program = f"""
import howfar
howfar.build("roads.csv", "store", directed=True, memory={memory}, **{options})
print(open("/proc/self/status").read())
"""
    status = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1]) < memory


@pytest.mark.slow
def test_warming_up_leaves_an_exact_build_nothing_to_compile(roads, tmp_path):
    np.savetxt(tmp_path / "roads.csv", roads.edges, "%d", ",")
    program = """
import howfar.warmup
from howfar.kernels.cache import KernelCache
howfar.warmup.compile_builds()
KernelCache.load_overload = lambda cache, *_: exit(cache._name)
for options in ({}, {"compact": True}, {"compact": True, "paths": False, "directed": True}):
    howfar.build("roads.csv", "store", **options)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_the_time_left_follows_the_pace_of_the_stage_alone():
    pace = Pace()
    told = [
        pace.time_left(howfar.Progress(*report), now)
        for *report, now in [
            ("contracting", 10, 100, 50),
            ("contracting", 11, 100, 51),
            ("contracting", 40, 100, 80),
            ("writing", 0, 1000, 140),
            ("writing", 0, 1000, 150),
            ("writing", 100, 1000, 200),
            ("writing", 1000, 1000, 900),
            ("publishing", 0, 0, 901),
        ]
    ]
    assert told == ["", "", "about 60 s left", "", "", "about 9 min left", "", ""]

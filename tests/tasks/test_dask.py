"""Builds on a Dask cluster of real worker processes."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import howfar
from howfar.building import writing
from howfar.index import METHODS
from tests.cases import options_for, town

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as started:
        yield started


def assert_same_records(first, second):
    ids = first.sample_ids(400)
    for strategy in first.info.strategies:
        assert np.array_equal(
            first.matrix(ids, ids, strategy=strategy), second.matrix(ids, ids, strategy=strategy)
        )
    assert (first.info.entries, first.info.parts) == (second.info.entries, second.info.parts)


@pytest.mark.parametrize("method", METHODS)
def test_a_cluster_builds_what_threads_do(tmp_path, cluster, method):
    case, options = town(50), {"shards": 3, "seed": 4, **options_for(method)}
    tasks = len(cluster.scheduler.transition_log)
    remote = case.build(tmp_path / "remote", scheduler=cluster.scheduler_address, **options)
    assert len(cluster.scheduler.transition_log) > tasks
    assert_same_records(remote, case.build(tmp_path / "local", **options))


def test_a_cluster_finds_the_landmarks_that_threads_do(tmp_path, cluster):
    edges, options = np.random.default_rng(0).integers(3000, size=(20_000, 2)), {"max_size": "2500kB"}
    remote = howfar.build(edges, tmp_path / "remote", scheduler=cluster.scheduler_address, **options)
    assert "landmarks" in remote.info.parts
    assert_same_records(remote, howfar.build(edges, tmp_path / "local", **options))


@pytest.mark.parametrize("stage", ["growing clusters", "writing shards"])
def test_a_worker_killed_halfway_changes_nothing(tmp_path, cluster, stage):
    case, options, killed = town(120), {"k": 32, "shards": 24}, []
    cluster.wait_for_workers(2)

    def kill_one(progress):
        if progress.stage == stage and progress.done >= 2 and not killed:
            killed.append(next(iter(cluster.workers.values())).pid)
            os.kill(killed[0], signal.SIGKILL)

    remote = case.build(
        tmp_path / "remote", scheduler=cluster.scheduler_address, progress=kill_one, **options
    )
    assert len(killed) == 1
    assert_same_records(remote, case.build(tmp_path / "local", **options))
    (generation,) = (tmp_path / "remote" / "generations").iterdir()
    assert len([file for file in generation.iterdir() if file.suffix != ".arrays"]) == 24 + 2


@pytest.mark.parametrize("compact", [False, True], ids=["full", "compact"])
def test_workers_contract_and_label_a_graph_as_threads_do(tmp_path, cluster, monkeypatch, compact):
    monkeypatch.setattr(writing, "_ONE_SHARD_BYTES", 0)
    case, options, tasks = town(70), {"method": "exact", "compact": compact, "shards": 1}, {}
    cluster.wait_for_workers(2)

    def count(progress):
        tasks.setdefault(progress.stage, []).append(cluster.scheduler.n_tasks)

    remote = case.build(tmp_path / "remote", scheduler=cluster.scheduler_address, progress=count, **options)
    for stage in ("contracting the graph", "labelling the vertices", "writing shards"):
        assert tasks[stage][-1] > tasks[stage][0]
    assert_same_records(remote, case.build(tmp_path / "local", **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("howfar.py", "raise ModuleNotFoundError('No module named howfar')", "cannot import howfar"),
        ("howfar/tasks/__init__.py", "", "has another version of howfar"),
    ],
    ids=["none", "another"],
)
def test_a_scheduler_needs_this_howfar_too(tmp_path, file, text, message):
    site = tmp_path / "site"
    (site / file).parent.mkdir(parents=True)
    (site / file).write_text(text)
    if (site / "howfar").is_dir():
        (site / "howfar" / "__init__.py").touch()
    program = """
import distributed, sys
with distributed.LocalCluster(0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], cwd=site, **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        with pytest.raises(howfar.InvalidInputError, match=f"the Dask scheduler {message}"):
            howfar.build([(1, 2)], tmp_path / "store", scheduler=address)


@pytest.mark.parametrize("stage", [None, "writing shards"], ids=["from the start", "joining later"])
def test_a_worker_with_another_version_is_named(tmp_path, cluster, stage):
    cluster.wait_for_workers(2)
    with distributed.Client(cluster, set_as_default=False) as client:

        def change(how):
            client.run(exec, f"from howfar.tasks import versions; versions.FINGERPRINT {how}", {})

        def upgrade(progress):
            if progress.stage == stage:
                change("= 'another'")

        try:
            upgrade(howfar.Progress(None))
            with pytest.raises(howfar.InvalidInputError, match=r"worker tcp://\S+ has another version"):
                town(5).build(tmp_path / "store", scheduler=cluster.scheduler_address, progress=upgrade)
        finally:
            change("= versions._fingerprint()")
    assert not (tmp_path / "store").exists()


def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("howfar.tasks.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unlistening.getsockname()[1]}"
        with pytest.raises(howfar.UnavailableError, match=address):
            howfar.build([(1, 2)], tmp_path / "store", scheduler=address)
    assert not (tmp_path / "store").exists()


def test_without_dask_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(howfar.InvalidInputError, match=r"howfar\[cluster\]"):
        howfar.build([(1, 2)], tmp_path, scheduler="tcp://127.0.0.1:1")

"""Generations: publishing, rolling back, damage, and the user's own files."""

import gc
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import howfar
from howfar import stores
from howfar_model.errors import BuildCancelledError, UnknownBuildError
from tests.storage.support import flip_a_byte, writable


def build(store, distance, **options):
    return howfar.build([(v, v + 1, distance) for v in range(200)], store, k=2, shards=2, **options)


def distance(store):
    with howfar.open(store) as oracle:
        return oracle.distance(0, 1)


def current_folder(store):
    return store / "generations" / stores.generations(store).current


def test_two_generations_are_kept_and_an_open_one_outlives_its_files(tmp_path):
    first, second, third = (build(tmp_path, each) for each in (1, 2, 3))
    assert {each.name for each in (tmp_path / "generations").iterdir()} == {
        second.info.generation,
        third.info.generation,
    }
    assert (first.distance(0, 1), distance(tmp_path)) == (1, 3)
    assert third.info.bytes == sum(file.stat().st_size for file in current_folder(tmp_path).iterdir())


def test_a_second_rollback_undoes_the_first(tmp_path):
    build(tmp_path, 1)
    with pytest.raises(howfar.InvalidInputError, match="no previous generation"):
        stores.rollback(tmp_path)
    build(tmp_path, 2)
    assert [(stores.rollback(tmp_path), distance(tmp_path))[1] for _ in range(2)] == [1, 2]


def test_a_damaged_generation_is_no_target_for_rollback_and_displaces_no_good_one(tmp_path):
    build(tmp_path, 1), build(tmp_path, 2)
    flip_a_byte(current_folder(tmp_path) / "shard-0001.lmdb")
    stores.rollback(tmp_path)
    with pytest.raises(howfar.DamagedStoreError, match=r"shard-0001\.lmdb does not match its checksum"):
        stores.rollback(tmp_path)
    build(tmp_path, 3)
    flip_a_byte(current_folder(tmp_path) / "common.lmdb")
    build(tmp_path, 4)
    stores.rollback(tmp_path)
    assert distance(tmp_path) == 1


def edit_manifest(folder, old, new):
    text = (folder / "manifest.json").read_text()
    assert old in text
    (folder / "manifest.json").write_text(text.replace(old, new))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: (folder / "shard-0001.lmdb").unlink(), "shard-0001.lmdb is missing"),
        (lambda folder: (folder / "shard-0000.lmdb").write_bytes(b"x"), "size of 1 bytes"),
        (
            lambda folder: (folder / "common.lmdb").write_bytes(
                bytes((folder / "common.lmdb").stat().st_size)
            ),
            "common",
        ),
        (lambda folder: (folder / "manifest.json").write_text("[]"), "manifest.json is damaged"),
        (lambda folder: (folder / "manifest.json").unlink(), "cannot read manifest.json"),
        (lambda folder: edit_manifest(folder, '"vertices": 201', '"vertices": 901'), "checksum"),
        (
            lambda folder: edit_manifest(folder, '"format_version": 1', '"format_version": 99'),
            "Upgrade howfar",
        ),
        (lambda folder: (folder.parents[1] / "current.json").write_text("{"), "current.json"),
        (
            lambda folder: (folder.parents[1] / "current.json").write_text(
                json.dumps({"current": "..", "previous": None})
            ),
            "current.json",
        ),
    ],
)
def test_a_damaged_store_does_not_open_and_can_be_rebuilt(tmp_path, damage, cause):
    build(tmp_path, 1).close()
    for file in current_folder(tmp_path).iterdir():
        writable(file)
    damage(current_folder(tmp_path))
    with pytest.raises(howfar.DamagedStoreError, match=cause):
        howfar.open(tmp_path)
    assert build(tmp_path, 2).distance(0, 1) == 2


def test_a_folder_of_the_users_is_never_touched(tmp_path):
    (tmp_path / "drafts").mkdir()
    (tmp_path / "drafts" / "thesis.txt").write_text("mine")
    (tmp_path / "current.json").write_text("{}")
    with pytest.raises(howfar.InvalidInputError, match="not a howfar store"):
        build(tmp_path, 1)
    with pytest.raises(howfar.InvalidInputError, match="not a howfar store"):
        build(tmp_path / "current.json", 1)
    for verb in (howfar.open, stores.delete, stores.rollback, stores.verify):
        with pytest.raises(howfar.UnknownOracleError, match="not a howfar store"):
            verb(tmp_path)
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["current.json", "drafts", "thesis.txt"]


def test_deleting_spares_what_howfar_did_not_write(tmp_path):
    build(tmp_path / "plain", 1), build(tmp_path / "annotated", 1)
    (tmp_path / "annotated" / "notes.txt").write_text("mine")
    assert stores.list_stores(tmp_path) == ["annotated", "plain"]
    stores.delete(tmp_path / "plain"), stores.delete(tmp_path / "annotated")
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["annotated", "notes.txt"]


def test_a_copy_of_a_store_opens_anywhere(tmp_path):
    build(tmp_path / "here", 5)
    shutil.copytree(tmp_path / "here", tmp_path / "there", ignore=shutil.ignore_patterns("*.lock"))
    assert distance(tmp_path / "there") == 5


def test_a_running_build_refuses_other_changes_and_can_be_cancelled(tmp_path):
    build(tmp_path, 1)
    canceller = threading.Thread(target=stores.cancel, args=[tmp_path])

    def interfere(progress):
        if progress.stage == "choosing levels":
            for change in (lambda store: build(store, 3), stores.rollback, stores.delete):
                with pytest.raises(howfar.StoreBusyError):
                    change(tmp_path)
            canceller.start()
            while not (tmp_path / "drafts" / "cancel").exists():
                assert canceller.is_alive()

    with pytest.raises(BuildCancelledError):
        build(tmp_path, 2, progress=interfere)
    canceller.join()
    assert (distance(tmp_path), stores.is_busy(tmp_path)) == (1, False)
    with pytest.raises(UnknownBuildError):
        stores.cancel(tmp_path)


KILLED_AT_EACH_STEP = """
import os, signal, sys
import howfar

store, fsync = sys.argv[1], os.fsync
build = lambda distance: howfar.build([(v, v + 1, distance) for v in range(200)], store, k=2, threads=1)
for fatal in range(1, 100):
    build(1).close()
    assert sorted(os.listdir(store)) == ["current.json", "generations", "howfar.lock"]
    assert len(os.listdir(store + "/generations")) <= 2
    if (child := os.fork()) == 0:
        calls = iter(range(1, 100))
        os.fsync = lambda file: os.kill(os.getpid(), signal.SIGKILL) if next(calls) == fatal else fsync(file)
        build(2)
        os._exit(0)
    survived = os.waitpid(child, 0)[1] == 0
    howfar.stores.verify(store)
    print(howfar.open(store).distance(0, 1))
    sys.stdout.flush()
    if survived:
        break
"""


def test_a_build_killed_at_any_durable_step_leaves_one_whole_generation(tmp_path):
    seen = subprocess.check_output([sys.executable, "-c", KILLED_AT_EACH_STEP, tmp_path], text=True).split()
    assert len(seen) > 6
    assert seen == sorted(seen)
    assert (seen[0], seen[-2]) == ("1.0", "2.0")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_store_is_unmapped_when_its_last_user_lets_go(tmp_path):
    def mapped():
        gc.collect()
        return str(tmp_path) in Path("/proc/self/maps").read_text()

    first, second = build(tmp_path, 1), howfar.open(tmp_path)
    blocks = second.matrix_blocks([0, 1], [1], cells=1)
    first.close(), second.close()
    assert mapped()
    assert [block.item() for block in blocks] == [1, 0]
    del blocks
    assert not mapped()

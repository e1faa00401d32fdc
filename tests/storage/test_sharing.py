"""Read-only files, and generations that share them."""

import errno
import os
import time

import pytest

import howfar
from howfar import stores
from howfar_storage import verified
from howfar_storage.manifest import read_manifest
from howfar_storage.store import MARKER
from tests.storage.support import flip_a_byte, republish
from tests.storage.test_stores import build, current_folder, distance


@pytest.fixture
def read(monkeypatch):
    """The names of the files that are checksummed, apart from a writer's reading back of its own."""
    names, checksum = [], verified.checksum
    monkeypatch.setattr(verified, "checksum", lambda file: names.append(file.name) or checksum(file))
    return names


def inodes(folder):
    return {name: (folder / name).stat().st_ino for name in read_manifest(folder).files}


def test_published_files_are_read_only_in_folders_that_their_owner_can_empty(tmp_path):
    build(tmp_path, 1)
    folder = current_folder(tmp_path)
    assert {file.stat().st_mode & 0o222 for file in folder.iterdir()} == {0}
    assert folder.stat().st_mode & 0o700 == 0o700


def test_adopted_files_are_neither_written_nor_read(tmp_path, read):
    build(tmp_path / "a", 1), build(tmp_path / "a", 2)
    first = inodes(current_folder(tmp_path / "a"))
    for store in "aaabbb":
        assert inodes(republish(tmp_path / "a", tmp_path / store)) == first
    assert read == []
    stores.delete(tmp_path / "a")
    assert stores.verify(tmp_path / "b") and distance(tmp_path / "b") == 2


def test_a_file_is_copied_where_links_fail(tmp_path, monkeypatch):
    def link(*_):
        raise OSError(errno.EXDEV, "another file system")

    build(tmp_path / "a", 3)
    monkeypatch.setattr(os, "link", link)
    folder = republish(tmp_path / "a", tmp_path / "b")
    assert {(file.stat().st_nlink, file.stat().st_mode & 0o222) for file in folder.iterdir()} == {(1, 0)}
    assert stores.verify(tmp_path / "b") and distance(tmp_path / "b") == 3


@pytest.mark.parametrize(("damage", "cause"), [(flip_a_byte, "does not match"), (os.unlink, "is missing")])
def test_a_damaged_file_is_not_adopted(tmp_path, damage, cause):
    build(tmp_path, 1)
    before = stores.generations(tmp_path)
    damage(current_folder(tmp_path) / "shard-0001.lmdb")
    with pytest.raises(howfar.DamagedStoreError, match=f"shard-0001.lmdb {cause}"):
        republish(tmp_path)
    assert stores.generations(tmp_path) == before


def test_a_torn_record_costs_one_reading(tmp_path, read):
    build(tmp_path, 1)
    (tmp_path / MARKER).write_text('{"1:2')
    republish(tmp_path), republish(tmp_path)
    assert sorted(read) == sorted(inodes(current_folder(tmp_path)))


def test_damage_that_leaves_a_files_time_alone_is_found_an_hour_later(tmp_path, monkeypatch):
    build(tmp_path, 1), build(tmp_path, 2)
    status = (file := current_folder(tmp_path) / "common.lmdb").stat()
    flip_a_byte(file)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 3600)
    build(tmp_path, 3)
    stores.rollback(tmp_path)
    assert distance(tmp_path) == 1


def test_a_server_reads_a_shared_file_once_and_again_when_it_is_written_to(tmp_path, read):
    build(tmp_path, 1)
    verifier = stores.Verifier(tmp_path, None)
    for _ in range(3):
        verifier.verify(republish(tmp_path).name)
    folder = current_folder(tmp_path)
    assert sorted(read) == sorted(inodes(folder))
    flip_a_byte(folder / "shard-0000.lmdb")
    with pytest.raises(howfar.DamagedStoreError, match="does not match its checksum"):
        verifier.verify(folder.name)

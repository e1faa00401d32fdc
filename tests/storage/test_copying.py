"""Copies between folders and a real S3 server."""

import json
import os
import random
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

import howfar
from howfar import stores
from howfar_model.errors import PermissionDeniedError
from howfar_storage.store import Store
from tests.storage.support import flip_a_byte, manifest_of, publish_files, republish, writable
from tests.storage.test_stores import build, current_folder, distance

LARGE = random.Random(1).randbytes(17 * 2**20)  # three parts up, and five chunks down


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Stores whose edges weigh 1, 2 and 3."""
    root = tmp_path_factory.mktemp("built")
    for weight in (1, 2, 3):
        build(root / str(weight), weight).close()
    return {weight: root / str(weight) for weight in (1, 2, 3)}


@pytest.fixture
def own(built, tmp_path):
    """A store that the test may change."""
    return shutil.copytree(built[1], tmp_path / "own")


@pytest.fixture(params=["folder", "bucket"])
def place(request, tmp_path):
    if request.param == "folder":
        return tmp_path / "place"
    return request.getfixturevalue("bucket").url + "/maps/line"


@pytest.fixture
def answer_of(tmp_path):
    """What a new copy of a store answers, once every byte of it is checked."""

    def answer(store):
        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        assert stores.copy(store, tmp_path / "fresh") == stores.verify(tmp_path / "fresh")
        return distance(tmp_path / "fresh")

    return answer


def sent_by(source, destination):
    reports = []
    stores.copy(source, destination, progress=reports.append)
    assert reports == sorted(reports) and reports[-1].done == reports[-1].total
    return reports[-1].done


def checksums(*sources):
    return {entry.sha256 for store in sources for entry in manifest_of(store).files.values()}


def files_in(bucket):
    """The checksums of the objects that are neither a pointer nor a manifest."""
    keys = (key for key in bucket.sizes() if not bucket.get(key).startswith(b"{"))
    return {key.rpartition("-")[2] for key in keys}


@pytest.mark.slow
def test_a_store_comes_back_byte_for_byte(own, place, bucket, tmp_path):
    publish_files(own, large=LARGE, twin=b"same", other=b"same", empty=b"")
    for source, destination in [
        (own, place),
        (place, bucket.url + "/b"),
        (bucket.url + "/b", tmp_path / "c"),
    ]:
        assert stores.copy(source, destination) == stores.describe(own)
    copied = {file.name: file.read_bytes() for file in current_folder(tmp_path / "c").iterdir()}
    assert copied == {file.name: file.read_bytes() for file in current_folder(own).iterdir()}
    assert {file.stat().st_mode & 0o222 for file in current_folder(tmp_path / "c").iterdir()} == {0}
    assert sorted(os.listdir(tmp_path / "c")) == ["current.json", "generations", "howfar.lock"]


def test_only_the_files_that_the_destination_lacks_are_sent(own, place, tmp_path):
    hops = [(own, place), (place, tmp_path / "far")]
    whole = sum(entry.size for entry in manifest_of(own).files.values())
    assert [sent_by(*hop) for hop in hops] == [whole, whole]
    assert [sent_by(*hop) for hop in hops] == [0, 0]
    publish_files(own, speeds=bytes(1000))
    assert [sent_by(*hop) for hop in hops] == [1000, 1000]
    assert stores.generations(tmp_path / "far") == stores.generations(own)
    stores.rollback(own)
    assert [sent_by(*hop) for hop in hops] == [0, 0]
    assert stores.generations(tmp_path / "far") == stores.generations(own)
    assert stores.verify(tmp_path / "far") == stores.describe(own)


@pytest.mark.parametrize("method", ["separators", "search"])
def test_a_mirror_with_some_shards_has_every_file_of_a_live_store(tmp_path, method):
    store, copy = tmp_path / "origin/line", tmp_path / "root/line"
    line = [(vertex, vertex + 1, 1) for vertex in range(39)]
    howfar.build(line, store, method=method, live=True, shards=2, threads=1).close()
    origin = stores.Origin(str(store.parent), copy.parent, [0])
    for weight in (2, 3):
        held = checksums(store) if copy.exists() else set()
        howfar.update(store, [(0, 1, weight)], threads=1).close()
        reports, files = [], manifest_of(store).files
        origin.fetch("line", (), lambda: None, reports.append)
        own = files.keys() - {"shard-0001.lmdb"}
        assert set(os.listdir(current_folder(copy))) == own | {"manifest.json"}
        assert reports[-1].done == sum(files[name].size for name in own if files[name].sha256 not in held)
        assert stores.verify(copy, shards=[0]) == stores.describe(store)


def test_the_bucket_hears_of_no_file_that_it_has(own, bucket):
    stores.copy(own, bucket.url)
    republish(own)
    bucket.server.requests.clear()
    stores.copy(own, bucket.url)
    assert not [path for _, path in bucket.server.requests if path.rpartition("-")[2] in checksums(own)]


def test_two_generations_are_kept_and_what_is_not_howfars_is_spared(built, bucket, tmp_path):
    for store in built.values():
        stores.copy(store, bucket.url), stores.copy(store, tmp_path)
        bucket.put("files/notes.txt", b"{mine}")
    assert files_in(bucket) == checksums(built[2], built[3]) != checksums(*built.values())
    assert bucket.get("files/notes.txt") == b"{mine}"
    assert set(Store(tmp_path).generation_names()) == {stores.describe(built[n]).generation for n in (2, 3)}


@pytest.mark.parametrize("damage", [flip_a_byte, os.unlink, lambda file: os.truncate(writable(file), 99)])
@pytest.mark.parametrize("name", ["shard-0001.lmdb", pytest.param("large.arrays", marks=pytest.mark.slow)])
def test_a_damaged_source_changes_nothing(built, own, place, answer_of, damage, name):
    stores.copy(built[2], place)
    publish_files(own, large=LARGE[: 9 * 2**20 if name == "large.arrays" else 1])
    damage(current_folder(own) / name)
    for _ in range(2):
        with pytest.raises(howfar.DamagedStoreError, match=name):
            stores.copy(own, place)
    assert answer_of(place) == 2


@pytest.mark.parametrize("what", ["file", "lost file", "longer file", "manifest", "pointer"])
def test_damage_in_a_bucket_is_found_and_another_copy_mends_it(built, bucket, answer_of, what):
    stores.copy(built[1], bucket.url)
    key = bucket.key_of(manifest_of(built[1]).files["shard-0000.lmdb"].sha256)
    (manifest,) = (key for key in bucket.sizes("files/") if bucket.get(key).startswith(b"{"))
    if what == "lost file":
        bucket.delete(key)
    elif what == "longer file":
        bucket.put(key, bucket.get(key) + b"more")
    else:
        bucket.flip_a_byte({"file": key, "manifest": manifest, "pointer": "current.json"}[what])
    with pytest.raises(howfar.DamagedStoreError):
        answer_of(bucket.url)
    stores.copy(built[1], bucket.url)
    assert answer_of(bucket.url) == 1


def test_a_damaged_generation_in_a_bucket_displaces_no_good_one(built, bucket):
    stores.copy(built[1], bucket.url), stores.copy(built[2], bucket.url)
    bucket.flip_a_byte(bucket.key_of(manifest_of(built[2]).files["shard-0000.lmdb"].sha256))
    stores.copy(built[3], bucket.url)
    assert files_in(bucket) == checksums(built[1], built[3])


def test_a_copy_mends_a_folder_without_touching_its_sound_files(built, tmp_path):
    stores.copy(built[1], tmp_path)
    sound, bad = current_folder(tmp_path) / "common.lmdb", current_folder(tmp_path) / "shard-0000.lmdb"
    inode = sound.stat().st_ino
    flip_a_byte(bad)
    assert sent_by(built[1], tmp_path) == bad.stat().st_size
    assert stores.verify(tmp_path) and sound.stat().st_ino == inode


@pytest.mark.slow
@pytest.mark.parametrize("spoilt", [False, True])
def test_a_download_resumes_within_a_file(own, bucket, tmp_path, monkeypatch, spoilt):
    from howfar_storage.bucket import Bucket

    def breaking(*arguments, stream=Bucket.stream):
        yield next(stream(*arguments))
        raise howfar.UnavailableError("the line is cut.")

    stores.copy(own, tmp_path / "here")
    publish_files(own, large=LARGE)
    stores.copy(own, bucket.url)
    with monkeypatch.context() as patch, pytest.raises(howfar.UnavailableError):
        patch.setattr(Bucket, "stream", breaking)
        stores.copy(bucket.url, tmp_path / "here")
    (part,) = (tmp_path / "here/drafts/incoming").iterdir()
    assert 0 < (begun := part.stat().st_size) < len(LARGE)
    if spoilt:
        flip_a_byte(part)
        stores.copy(bucket.url, tmp_path / "here")
    else:
        assert sent_by(bucket.url, tmp_path / "here") == len(LARGE) - begun
    assert stores.verify(tmp_path / "here") == stores.describe(own)


KILLED_AT_A_STEP = """
import itertools, os, signal, sys
from howfar import stores
from howfar_storage.bucket import Bucket

def mortal(function):
    return lambda *given, **named: (
        os.kill(os.getpid(), signal.SIGKILL) if next(steps) == fatal else function(*given, **named)
    )

for fatal in map(int, sys.stdin):
    if (child := os.fork()) == 0:
        steps = itertools.count(1)
        for name in ("get", "stream", "put", "upload", "replace", "delete", "objects"):
            setattr(Bucket, name, mortal(getattr(Bucket, name)))
        for name in ("fsync", "link", "rename", "replace", "rmdir"):
            setattr(os, name, mortal(getattr(os, name)))
        stores.copy(*sys.argv[1:])
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.mark.slow
def test_a_copy_killed_at_any_step_leaves_a_whole_store_and_is_resumed(built, place, bucket, answer_of):
    stores.copy(built[3], source := bucket.url + "/source")
    command, seen, resent = [sys.executable, "-c", KILLED_AT_A_STEP, source, place], [], []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as copier:
        for fatal in range(1, 100):
            stores.copy(built[1], place), stores.copy(built[2], place)
            print(fatal, file=copier.stdin, flush=True)
            status = int(copier.stdout.readline())
            assert status in (0, -9)
            seen.append(answer_of(place))
            resent.append(sent_by(source, place))
            assert answer_of(place) == 3
            if isinstance(place, Path):
                assert len(Store(place).generation_names()) == 2 and not (place / "drafts").exists()
            else:
                held = {key.rpartition("-")[2] for key in bucket.sizes("maps/line/files/")}
                assert len(held - checksums(built[2], built[3])) == 2  # the manifests
            if status == 0:
                break
    assert len(seen) > 10 and seen == sorted(seen) and (seen[0], seen[-2]) == (2, 3)
    assert resent[0] > 0 and resent[seen.index(3) - 1] == 0


@pytest.mark.parametrize("moment", ["files/", "current.json"])
def test_a_copy_that_is_overtaken_starts_again_and_leaves_no_mixture(built, bucket, answer_of, moment):
    def overtake(method, path):
        if method == "PUT" and moment in path and once.acquire(blocking=False):
            stores.copy(built[3], bucket.url), stores.copy(built[1], bucket.url)

    stores.copy(built[1], bucket.url)
    once, bucket.server.before = threading.Lock(), overtake
    stores.copy(built[2], bucket.url)
    assert once.locked() and answer_of(bucket.url) == 2
    assert files_in(bucket) == checksums(built[1], built[2])


def test_copies_at_once_leave_one_of_their_generations(built, bucket, answer_of):
    with ThreadPoolExecutor(3) as pool:
        for _ in range(3):
            list(pool.map(lambda store: stores.copy(store, bucket.url), built.values()))
            assert answer_of(bucket.url) in built


@pytest.mark.parametrize("may_write", [True, False])
def test_a_reader_outlasts_two_new_generations(built, bucket, answer_of, may_write):
    """One that may write a lease keeps its generation. One that may not moves on to the current one."""

    def overtake(method, path):
        if method == "PUT" and "/readers/" in path and not may_write:
            return "403 Forbidden"
        if method == "GET" and path.endswith(wanted) and once.acquire(blocking=False):
            stores.copy(built[2], bucket.url), stores.copy(built[3], bucket.url)
        return None

    stores.copy(built[1], bucket.url)
    wanted = manifest_of(built[1]).files["shard-0000.lmdb"].sha256
    once, bucket.server.before = threading.Lock(), overtake
    assert answer_of(bucket.url) == (1 if may_write else 3)
    stores.copy(built[3], bucket.url)
    assert files_in(bucket) == checksums(built[2], built[3])


def test_progress_cancels_a_copy(built, place, answer_of):
    def cancel(progress):
        if progress.done:
            raise KeyboardInterrupt

    stores.copy(built[1], place)
    with pytest.raises(KeyboardInterrupt):
        stores.copy(built[2], place, progress=cancel)
    assert answer_of(place) == 1


@pytest.mark.parametrize("name", ["../../../out.arrays", "{folder}/out.arrays", "manifest.partial"])
def test_a_name_in_a_manifest_leads_nowhere_else(own, bucket, tmp_path, name):
    stores.copy(own, bucket.url)
    (key,) = (key for key in bucket.sizes("files/") if bucket.get(key).startswith(b"{"))
    manifest = manifest_of(own)
    files = manifest.files | {name.format(folder=tmp_path): manifest.files["common.lmdb"]}
    bucket.put(key, replace(manifest, files=files).to_text().encode())
    with pytest.raises(howfar.DamagedStoreError, match="impossible files"):
        stores.copy(bucket.url, tmp_path / "copy")
    assert os.listdir(tmp_path) == ["own"]


def test_a_name_in_a_pointer_leads_nowhere_else(own, bucket, tmp_path):
    generation = stores.copy(own, bucket.url).generation
    bucket.put("current.json", bucket.get("current.json").replace(generation.encode(), b"../../out"))
    with pytest.raises(howfar.DamagedStoreError, match=r"current\.json"):
        stores.copy(bucket.url, tmp_path / "copy")
    assert os.listdir(tmp_path) == ["own"]


def test_a_newer_format_is_neither_read_nor_overwritten(own, bucket, tmp_path):
    stores.copy(own, bucket.url)
    bucket.put("current.json", json.dumps({"format_version": 2}).encode())
    for hop in [(own, bucket.url), (bucket.url, tmp_path / "copy")]:
        with pytest.raises(howfar.DamagedStoreError, match="Upgrade howfar"):
            stores.copy(*hop)


def test_mistakes_are_named_and_leave_nothing(own, bucket, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bucket.put("photos/cat.jpg", b"mine")
    for source, destination, kind, cause in [
        (own, bucket.url, howfar.InvalidInputError, "holds other things"),
        (own, bucket.url + "/photos", howfar.InvalidInputError, "holds other things"),
        (own, tmp_path, howfar.InvalidInputError, "holds other things"),
        (own, "s3://no-such-bucket/t", howfar.InvalidInputError, "Make the bucket first"),
        (bucket.url + "/none", "copy", howfar.UnknownOracleError, "there is no store at s3://"),
        ("none", bucket.url + "/t", howfar.UnknownOracleError, "there is no store at none"),
        (own, "grpc://127.0.0.1:1/t", howfar.InvalidInputError, "neither a path nor a bucket"),
        (own, "s3://", howfar.InvalidInputError, "neither a path nor a bucket"),
        (own, "", howfar.InvalidInputError, "empty"),
        (own, "s3://me:secret@bucket/t", howfar.InvalidInputError, "^((?!secret).)*no password"),
        (own, "s3://me:secret/more@bucket/t", howfar.InvalidInputError, "^((?!secret).)*no password"),
        (own, bucket.url + "/t?sig=secret", howfar.InvalidInputError, "^((?!secret).)*no query"),
    ]:
        with pytest.raises(kind, match=cause):
            stores.copy(source, destination)
    bucket.server.before = lambda method, path: "403 Forbidden" if method == "PUT" else None
    with pytest.raises(PermissionDeniedError, match="cannot write to s3://"):
        stores.copy(own, bucket.url + "/t")
    assert os.listdir(tmp_path) == ["own"] and list(bucket.sizes()) == ["photos/cat.jpg"]


def test_a_bucket_needs_the_extra(own, bucket, monkeypatch):
    monkeypatch.delitem(sys.modules, "howfar_storage.bucket", raising=False)
    monkeypatch.setitem(sys.modules, "obstore", None)
    with pytest.raises(howfar.InvalidInputError, match=r"howfar\[cloud\]"):
        stores.copy(own, bucket.url)


def test_credentials_come_from_a_profile_too(own, bucket, tmp_path, monkeypatch):
    from howfar_storage.bucket import Bucket

    (tmp_path / "aws").write_text("[maps]\naws_access_key_id = mine\naws_secret_access_key = dummy\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "aws"))
    monkeypatch.setenv("AWS_PROFILE", "maps")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID"), monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    # Checked before any request: a client without credentials would look for a metadata service.
    assert Bucket(bucket.url)._client.credential_provider()["access_key_id"] == "mine"
    stores.copy(own, bucket.url)
    assert files_in(bucket) == checksums(own)


@pytest.mark.parametrize("url", ["s3://graphs/t", Path("gs://graphs/t"), "https://127.0.0.1/t"])
def test_a_url_is_never_taken_for_a_folder(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    looking_after = [getattr(stores, name) for name in stores.__all__ if name != "copy"]
    for function in (howfar.open, lambda store: howfar.build([(1, 2)], store), *looking_after):
        with pytest.raises(howfar.InvalidInputError, match="howfar copy"):
            function(url)
    assert os.listdir(tmp_path) == []


def test_an_update_takes_no_url_for_a_folder(own, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for store, to in [("s3://graphs/t", None), ("s3://graphs/t", "other"), (own, "s3://graphs/t")]:
        with pytest.raises(howfar.InvalidInputError, match="howfar copy"):
            howfar.update(store, [(0, 1, 5)], to=to)
    assert os.listdir(tmp_path) == ["own"]

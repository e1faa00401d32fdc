import json
import os
import shutil
from functools import partial
from pathlib import Path

import grpc
import psutil
import pytest

from howfar import stores
from howfar_model.errors import DamagedStoreError, GenerationGoneError
from howfar_proto.v1 import build_pb2, query_pb2
from tests.server.support import LINE, Connection, build_line, fails, frozen, ids, repeating, shard_file
from tests.servers import eventually, running_server
from tests.storage.support import writable


def await_generation(server, store, generation):
    """The metric changes once every worker has."""
    eventually(lambda: server.metric("howfar_generation_info", oracle=store.name, generation=generation))


def test_every_worker_follows_a_new_store_a_new_generation_a_rollback_and_a_deletion(server, workers, store):
    def answers():
        return {
            (reply.generation, reply.distance) for reply in (w.query(store.name) for w in workers.values())
        }

    await_generation(server, store, first := build_line(store, 1))
    assert answers() == {(first, 1)}
    await_generation(server, store, second := build_line(store, 2))
    assert answers() == {(second, 2)}
    stores.rollback(store)
    await_generation(server, store, first)
    assert answers() == {(first, 1)}
    stores.delete(store)
    eventually(lambda: not server.samples("howfar_generation_info", oracle=store.name))
    for connection in workers.values():
        with fails("NOT_FOUND"):
            connection.query(store.name)


def test_a_call_may_name_the_current_or_the_previous_generation(server, connection, store):
    generations = [build_line(store, weight) for weight in (1, 2, 3)]
    await_generation(server, store, generations[2])
    assert connection.describe(store.name).previous_generation == generations[1]
    assert [connection.query(store.name, generation=each).distance for each in generations[1:]] == [2, 3]
    for gone in (generations[0], "../../etc"):
        with fails("ABORTED", generations[2], GenerationGoneError):
            connection.query(store.name, generation=gone)


def test_a_call_in_flight_ends_on_its_generation_though_that_is_deleted(server, connection, store):
    await_generation(server, store, first := build_line(store, 1))
    ends = [0] * 5000, [1] * 1000  # far more than the connection buffers
    blocks = connection.queries.Matrix(
        query_pb2.MatrixRequest(oracle=store.name, sources=ids(ends[0]), targets=ids(ends[1]))
    )
    rows = next(blocks).rows
    build_line(store, 2)
    await_generation(server, store, build_line(store, 3))
    for block in blocks:
        assert block.generation == first and set(block.distances[::97]) == {1}
        rows += block.rows
    assert rows == 5000


def test_100_swaps_fail_no_call_and_leak_nothing(server, workers, store):
    weights = {build_line(store, 1): 1}
    await_generation(server, store, *weights)
    one, other = workers.values()

    def ask_both(first, second):
        """What one worker serves, the other can answer for."""
        reply = first.batch(store.name, range(LINE - 1), range(1, LINE))
        try:
            assert second.query(store.name, generation=reply.generation).distance == reply.distances[0]
        except grpc.RpcError as error:
            # Only a generation that has since been replaced twice may be gone.
            assert error.code().name == "ABORTED" and reply.generation not in stores.generations(store)
        return reply.generation, frozenset(reply.distances)

    def swap(weight):
        """At least three swaps. Rollbacks return once served, sooner than the server looks by itself."""
        weights[build_line(store, weight)] = weight
        for _ in range(4):
            one.builds.Rollback(build_pb2.RollbackRequest(oracle=store.name))

    def usage():
        processes = [psutil.Process(pid) for pid in (server.pid, *workers)]
        return [(each.num_fds(), each.memory_info().rss) for each in processes]

    served = server.metric("howfar_reloads_total", result="served")
    with repeating(partial(ask_both, one, other), partial(ask_both, other, one)) as results:
        for weight in range(2, 36):
            swap(weight)
            if weight == 5:
                before = usage()
    assert server.metric("howfar_reloads_total", result="served") - served >= 100
    assert all(distances == {weights[generation]} for generation, distances in results)
    for (descriptors, memory), (descriptors_before, memory_before) in zip(usage(), before, strict=True):
        assert descriptors <= descriptors_before + 4 and memory < memory_before + 8e6
    kept = set(stores.generations(store))
    assert set(os.listdir(store / "generations")) == kept
    for pid in workers:
        files = [each.path for each in psutil.Process(pid).memory_maps() if f"{store}/" in each.path]
        assert {file.split("/")[-2] for file in files} == kept


def truncate(store, generation):
    os.truncate(writable(shard_file(store, generation)), 8192)


def flip(store, generation):
    with writable(shard_file(store, generation)).open("r+b") as file:
        file.seek(-1, os.SEEK_END)
        byte = file.read(1)[0]
        file.seek(-1, os.SEEK_END)
        file.write(bytes([byte ^ 1]))


def lose_a_shard(store, generation):
    shard_file(store, generation).unlink()


def come_from_the_future(store, generation):
    manifest = writable(shard_file(store, generation).with_name("manifest.json"))
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format_version": 99}))


DAMAGE = {"size": truncate, "checksum": flip, "missing": lose_a_shard, "format": come_from_the_future}


def publish_damaged(store, elsewhere, damage):
    """Copy in a generation that was damaged on its way, and then its pointer."""
    shutil.copytree(store, elsewhere)
    damage(elsewhere, generation := build_line(elsewhere, 2))
    shutil.copytree(elsewhere / "generations" / generation, store / "generations" / generation)
    (elsewhere / "current.json").replace(store / "current.json")
    return generation


@pytest.mark.parametrize("reason", DAMAGE)
def test_a_damaged_generation_is_never_served(server, connection, store, tmp_path, reason):
    await_generation(server, store, good := build_line(store, 1))
    with repeating(partial(connection.query, store.name), partial(connection.query, "line")) as replies:
        bad = publish_damaged(store, tmp_path / "copy", DAMAGE[reason])
        eventually(lambda: server.metric("howfar_generation_rejected", generation=bad, reason=reason))
    assert {reply.distance for reply in replies} == {1}
    assert connection.serves(store.name, good)
    with fails("ABORTED"):
        connection.query(store.name, generation=bad)
    (event,) = server.events("generation_rejected", oracle=store.name)
    assert (event["generation"], event["reason"]) == (bad, reason) and bad in event["message"]
    await_generation(server, store, build_line(store, 3))
    assert server.metric("howfar_store_damaged", oracle=store.name) == 0


def test_the_last_good_generation_is_served_after_a_restart(tmp_path):
    root, good = tmp_path / "root", {}
    for reason, damage in DAMAGE.items():
        good[reason] = build_line(root / reason, 1)
        damage(root / reason, build_line(root / reason, 2))
    flip(root / "hopeless", build_line(root / "hopeless", 1))
    build_line(root / "Badly Named", 1)
    good["twice"] = build_line(root / "twice", 1)
    bad = [publish_damaged(root / "twice", tmp_path / copy, flip) for copy in ("one", "two")]
    (root / "twice/current.json").write_text(json.dumps({"current": bad[1], "previous": bad[0]}))
    (root / "twice/generations/notes").mkdir()
    with running_server(root) as server, Connection(server) as connection:
        assert connection.names() == sorted(good)
        assert {name: connection.query(name).generation for name in good} == good
        assert server.metric("howfar_store_damaged", oracle="twice") == 2
        for reason in DAMAGE:
            assert server.metric("howfar_generation_rejected", oracle=reason, reason=reason) == 1
        with fails("DATA_LOSS", "does not match its checksum", DamagedStoreError):
            connection.query("hopeless")
        assert "Badly Named" in server.events("stores_ignored")[0]["message"]
        with fails("PERMISSION_DENIED", "--allow-build"):
            connection.builds.Delete(build_pb2.DeleteRequest(oracle="size"))
        with fails("PERMISSION_DENIED", "--allow-build"):
            connection.start_build("new", "1,2\n")
    assert len(stores.list_stores(root)) == 7


def test_a_generation_is_taken_up_once_its_copy_is_complete(server, store, tmp_path):
    build_line(store, 1)
    late = publish_damaged(
        store, tmp_path / "copy", lambda *where: shard_file(*where).rename(tmp_path / "late")
    )
    eventually(lambda: server.metric("howfar_store_damaged", oracle=store.name))
    shutil.copy(tmp_path / "late", shard_file(store, late))
    await_generation(server, store, late)


def test_a_file_that_is_replaced_by_a_sound_copy_is_mapped_afresh(server, workers, store):
    """As rsync repairs it. The old file lives on for whoever has it open, and may be the damaged one."""
    await_generation(server, store, generation := build_line(store, 1))
    file = shard_file(store, generation)
    shutil.copy(file, store / "copy").replace(file)

    def mapped(pid):
        lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
        return {int(line.split()[4]) for line in lines if str(file) in line}

    eventually(lambda: all(mapped(pid) == {file.stat().st_ino} for pid in workers))
    assert [each.query(store.name).distance for each in workers.values()] == [1, 1]


def test_a_store_that_is_copied_without_its_previous_generation_is_not_damaged(server, store, tmp_path):
    previous, current = build_line(tmp_path / "built", 1), build_line(tmp_path / "built", 2)
    shutil.copytree(tmp_path / "built/generations" / current, store / "generations" / current)
    shutil.copy(tmp_path / "built/current.json", store / "copy").replace(store / "current.json")
    await_generation(server, store, current)
    assert server.metric("howfar_store_damaged", oracle=store.name) == 0
    assert not server.events("generation_rejected", generation=previous)


def test_bytes_that_flip_in_a_served_generation_are_noticed(server, store):
    first, second = build_line(store, 1), build_line(store, 2)
    await_generation(server, store, second)
    flip(store, second)
    await_generation(server, store, first)


def test_an_unreadable_pointer_leaves_the_oracle_up(server, connection, store):
    await_generation(server, store, generation := build_line(store, 1))
    (store / "current.json").write_text("{")
    eventually(lambda: server.metric("howfar_store_damaged", oracle=store.name))
    assert connection.serves(store.name, generation)


def test_a_worker_that_reads_a_truncated_generation_is_replaced_by_one_that_does_not(server, workers, store):
    first, second = build_line(store, 1), build_line(store, 2)
    await_generation(server, store, second)
    (victim, doomed), (_, survivor) = workers.items()
    with frozen([server.pid]):  # so that the worker meets the damage before the supervisor does
        truncate(store, second)
        with fails("UNAVAILABLE"):
            doomed.query(store.name)
        assert survivor.query("line").distance == 1
    assert eventually(lambda: server.events("worker_died", worker=victim))[0]["cause"] == "killed by SIGBUS"
    eventually(lambda: server.metric("howfar_workers") == 2)
    for _ in range(8):
        with Connection(server) as connection:
            assert connection.query(store.name).generation == first

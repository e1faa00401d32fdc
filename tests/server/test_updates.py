"""A server under a feed. On a line, the distance between neighbours is the weight that was last given."""

import io
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psutil
import pytest

import howfar
from howfar import stores
from howfar_client import Client, GenerationGoneError, HowfarError, InvalidInputError
from howfar_proto.v1 import build_pb2 as pb
from howfar_proto.v1 import query_pb2
from howfar_server.supervisor.holds import Holds
from howfar_storage.store import Store
from tests.server.support import LINE, Connection, build_line, fails, frozen, ids, repeating
from tests.servers import eventually, free_addresses, running_server


@pytest.fixture
def line(server, connection, store):
    """The name of a line with weights of 1, once it is served."""
    generation = build_line(store, 1)
    eventually(lambda: server.metric("howfar_generation_info", oracle=store.name, generation=generation))
    return store.name


@pytest.fixture
def client(server):
    with Client(server.address) as client:
        yield client


def send(connection, oracle, text, **fields):
    request = pb.UpdateRequest(oracle=oracle, chunk=text.encode(), last=True, **fields)
    return connection.builds.Update(iter([request]), timeout=60).update_id


def weighing(weight):
    return [(vertex, vertex + 1, weight) for vertex in range(LINE - 1)]


@contextmanager
def held_by_another_process(store):
    with Store(store).draft():
        yield


def test_every_worker_answers_anew_when_the_call_returns_and_no_process_starts(server, workers, client, line):
    client.update(line, [(0, 1, 2)])
    updaters, succeeded = server.updater_pids(), server.metric("howfar_updates_total", result="succeeded")
    for weight in range(3, 8):
        generation = client.update(line, [(0, 1, weight)]).updated.generation
        replies = [each.query(line) for each in workers.values()]
        assert {(reply.distance, reply.generation) for reply in replies} == {(weight, generation)}
    assert server.updater_pids() == updaters != []
    assert server.metric("howfar_updates_total", result="succeeded") == succeeded + 5
    assert [each.labels["generation"] for each in server.samples("howfar_generation_info", oracle=line)] == [
        "updated"
    ]
    assert len(server.samples("howfar_update_age_seconds", oracle=line)) == 1
    assert not server.samples("howfar_update_age_seconds", oracle="line")


def test_updates_that_wait_make_one_generation_in_order_and_a_bad_one_fails_alone(connection, store, line):
    before = stores.generations(store).current
    tables = ["0,1,5\n1,2,5\n", "2,3,7\n0,1,-4\n", "0,1,6\n", "4,5,1\n5,4,2\n", "6,7,9\n", "3,4,8\n"]
    with held_by_another_process(store):
        sent = [send(connection, line, text, file_name="feed.csv") for text in tables]
        cancelled = connection.builds.CancelBuild(pb.CancelBuildRequest(build_id=sent[4])).status
    first, negative, third, uneven, _, last = map(connection.outcome, sent)
    assert cancelled.state == pb.BUILD_STATE_CANCELLED
    assert negative.failure.message.startswith("feed.csv, line 2") and "--directed" in uneven.failure.message
    assert [each.info.update.changed for each in (first, third, last)] == [2, 1, 1]
    assert {(each.info.generation, before) for each in (first, third, last)} == {stores.generations(store)}
    assert list(connection.batch(line, range(7), range(1, 8)).distances) == [6, 5, 1, 8, 1, 1, 1]


def test_to_sees_the_updates_before_it_and_none_after(connection, client, store, line):
    with held_by_another_process(store):
        sent = [
            send(connection, line, "0,1,2\n"),
            send(connection, line, "1,2,3\n", to=f"{line}-rush"),
            send(connection, line, "2,3,4\n"),
        ]
    assert {connection.outcome(each).state for each in sent} == {pb.BUILD_STATE_SUCCEEDED}
    for name, weights in ((line, [2, 1, 4]), (f"{line}-rush", [2, 3, 1])):
        assert list(connection.batch(name, range(3), range(1, 4)).distances) == weights
    client.delete(f"{line}-rush")


def test_an_update_that_is_sent_again_is_not_applied_after_a_later_one(connection, line):
    first = connection.outcome(send(connection, line, "0,1,5\n", update_id="first"))
    connection.outcome(send(connection, line, "0,1,6\n", update_id="second"))
    for resent in (False, True):
        assert (
            connection.outcome(send(connection, line, "0,1,5\n", update_id="first", resent=resent)) == first
        )
    with fails("NOT_FOUND", "may or may not have been applied"):
        send(connection, line, "0,1,7\n", update_id="from-before-a-restart", resent=True)
    with fails("INVALID_ARGUMENT", "ended without `last`"):
        connection.builds.Update(iter([pb.UpdateRequest(oracle=line, update_id="cut", chunk=b"0,1,8\n")]))
    assert connection.query(line).distance == 6
    connection.outcome(send(connection, line, "0,1,9\n", update_id="cut", resent=True))
    assert connection.query(line).distance == 9


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        ({"oracle": "absent"}, "NOT_FOUND", "no oracle named 'absent'"),
        ({"to": "../beside"}, "INVALID_ARGUMENT", "../beside"),
        ({"update_id": "a/b"}, "INVALID_ARGUMENT", "update_id"),
        ({"read": {"directed": True}}, "INVALID_ARGUMENT", "'directed' is no option of an update"),
        ({"chunk": b"0,1,2\n" * 400_000}, "RESOURCE_EXHAUSTED", "--max-upload"),
    ],
)
def test_an_upload_that_cannot_be_an_update_is_refused(connection, fields, code, cause):
    with fails(code, cause):
        connection.builds.Update(iter([pb.UpdateRequest(**{"oracle": "line", "last": True, **fields})]))


def test_a_killed_updater_is_replaced_and_loses_no_update(server, connection, client, line):
    client.update(line, [(0, 1, 2)])
    deaths = server.metric("howfar_updater_restarts_total")
    with frozen(updaters := server.updater_pids()):
        sent = [send(connection, line, text) for text in ("0,1,3\n1,2,3\n", "0,1,4\n")]
        for pid in updaters:
            os.kill(pid, signal.SIGKILL)
        updaters.clear()
    assert {connection.outcome(each).state for each in sent} == {pb.BUILD_STATE_SUCCEEDED}
    assert list(connection.batch(line, [0, 1], [1, 2]).distances) == [4, 3]
    assert server.metric("howfar_updater_restarts_total") > deaths


def test_a_rollback_takes_its_turn_in_a_feed(client, line):
    client.update(line, [(0, 1, 2)])
    with repeating(*[lambda: client.update(line, [(0, 1, 3)]).updated] * 2) as updated:
        for _ in range(3):
            count = len(updated)
            eventually(lambda: len(updated) > count, pause=0.001)  # noqa: B023
            client.rollback(line)


def test_a_split_call_ends_on_its_generation_and_what_is_held_is_bounded(
    server, workers, client, store, line
):
    client.update(line, weighing(2))
    blocks = client.oracle(line).matrix_blocks([0] * 3, [1] * 3)
    pinned = client.oracle(line, generation=client.oracle(line).info.generation)
    unused = client.update(line, weighing(3)).updated.generation
    usage = []
    for weight in range(4, 30):
        client.update(line, weighing(weight))
        assert workers[min(workers)].query(line, generation=pinned.info.generation).distance == 2
        usage.append([psutil.Process(pid).num_fds() for pid in (*workers, *server.updater_pids())])
    assert {each.query(line, generation=pinned.info.generation).distance for each in workers.values()} == {2}
    assert {cell for block in blocks for cell in block.flat} == {2}
    with pytest.raises(GenerationGoneError):
        client.oracle(line, generation=unused).distance(0, 1)
    assert server.metric("howfar_generations_held", oracle=line) <= 16
    assert len(os.listdir(store / "generations")) == 2
    assert all(last <= earlier + 4 for earlier, last in zip(usage[-6], usage[-1], strict=True))


def test_a_hold_ends_when_calls_stop_or_at_the_longest():
    holds = Holds(longest_seconds=600)

    def held(now, displaced=(), here=(), by_peers=()):
        holds.review({"current"}, displaced, here, by_peers, now)
        return set(holds.held)

    assert held(0, ["idle", "once", "busy", "far", "current"]) == {"idle", "once", "busy", "far"}
    assert held(9, here=["once", "busy"], by_peers=["far"]) == {"idle", "once", "busy", "far"}
    assert set(holds.needed) == {"once", "busy"}
    assert held(11) == held(68, here=["busy"]) == {"once", "busy", "far"}
    assert all(held(now, here=["busy"]) == {"busy"} for now in range(70, 600, 50))
    assert held(600, here=["busy"]) == set()


@pytest.mark.slow
def test_shard_servers_hold_a_generation_for_each_others_calls(tmp_path):
    build_line(tmp_path / "line", 1, shards=2)
    peers = free_addresses(2)
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        starting = [
            running_server(tmp_path, listen=each, own_shards=[at], peers=peers, allow_build=not at, threads=1)
            for at, each in enumerate(peers)
        ]
        near, far = pool.map(stack.enter_context, starting)
        client, connection, other = map(stack.enter_context, (Client(peers[0]), *map(Connection, peers)))
        eventually(lambda: not near.metric("howfar_ownerless_shards"))
        first = client.update("line", weighing(2)).updated.generation
        request = query_pb2.MatrixRequest(oracle="line", sources=ids([0] * 5000), targets=ids([1] * 1000))
        blocks = connection.queries.Matrix(request)
        assert next(blocks).generation == first
        for weight in range(3, 23):
            client.update("line", weighing(weight))
        assert client.oracle("line").distance(0, LINE - 1) == 22 * (LINE - 1)
        assert other.query("line", 0, LINE - 1, generation=first).distance == 2 * (LINE - 1)
        assert {cell for block in blocks for cell in block.distances[::97]} == {2}
        assert not near.events("internal_error") + far.events("internal_error")


@pytest.mark.slow
def test_a_live_store_has_an_updater_ready_before_its_first_update(tmp_path):
    howfar.build(weighing(1), tmp_path / "line", live=True, threads=1).close()
    with running_server(tmp_path, allow_build=True) as server, Client(server.address) as client:
        eventually(lambda: server.events("updater_ready"), seconds=300)
        assert client.update("line", weighing(2)).distance(0, 3) == 6
        assert len(server.events("updater_started")) == 1 and not server.events("internal_error")
        os.kill(*server.updater_pids(), signal.SIGKILL)
        eventually(lambda: len(server.events("updater_ready")) == 2, seconds=300)


@pytest.mark.slow
def test_a_mirror_refuses_updates(tmp_path):
    build_line(tmp_path / "origin/line", 1)
    with running_server(tmp_path / "root", mirror=str(tmp_path / "origin")) as server:
        with Client(server.address) as client, pytest.raises(HowfarError, match="does not build or change"):
            client.update("line", io.BytesIO(b"0,1,5\n"))
        assert not server.updater_pids()


def test_an_error_names_the_callers_file_and_no_path_of_the_server(server, client, line, tmp_path):
    (closed := tmp_path / "closed.csv").write_text("3,4\nx,y\n")
    with pytest.raises(InvalidInputError, match=r"^closed\.csv, line 2") as caught:
        client.update(line, [(0, 1, 5)], remove=closed)
    assert "/" not in str(caught.value) and client.oracle(line).distance(0, 1) == 1

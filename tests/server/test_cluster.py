"""Three servers under mutual TLS and tokens, each with a folder that holds only its own shards."""

import itertools
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

import howfar
from howfar import stores
from howfar.index import METHODS, method_named
from howfar.partial import PartialOracle
from howfar_model.errors import UnavailableError
from howfar_proto.v1 import query_pb2 as pb
from howfar_proto.v1 import shard_pb2
from howfar_server.credentials import load_credentials
from howfar_server.settings import Settings
from howfar_server.supervisor.discovery import Discovery
from tests.server.support import (
    LINE,
    Authority,
    Connection,
    build_line,
    fails,
    frozen,
    grid_edges,
    ids,
    open_stream,
    repeating,
)
from tests.servers import eventually, free_addresses, running_server

SHARDS, SIDE, WIDE, TOKEN = 6, 16, 70, "peer-token"
LONG = 60_000  # two thirds of it are more than a server fetches to scan
OWNED = [(0, 1), (2, 3, 4), (4, 5)]  # only shard 4 has two owners
ORACLES = [*METHODS, "directed", "compact", "compact-separators"]


class Cluster(NamedTuple):
    whole: object
    """The folder with the complete stores."""
    servers: list
    connections: list


def hand_out(store, root, shards):
    """Copy the current generation's common part and some shards, and then the pointer."""
    files = stores.generation_files(store, stores.generations(store).current, shards)
    for file in (*files, files[0].with_name("manifest.json"), store / "current.json"):
        target = root / file.relative_to(store.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, target.with_suffix(".copy")).replace(target)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, authority):
    folder = tmp_path_factory.mktemp("cluster")
    whole, edges = folder / "whole", grid_edges(SIDE)
    for name in METHODS:
        k = 4 if "k" in method_named(name).options else None
        howfar.build(edges, whole / name, method=name, k=k, shards=SHARDS, threads=1).close()
    one_way = np.concatenate((edges, grid_edges(SIDE, seed=1)[::2, [1, 0, 2]]))
    howfar.build(one_way, whole / "directed", method="exact", directed=True, shards=SHARDS, threads=1).close()
    compact = {"method": "exact", "compact": True, "directed": True}
    howfar.build(one_way, whole / "compact", shards=SHARDS, threads=1, **compact).close()
    compact |= {"method": "separators"}
    howfar.build(one_way, whole / "compact-separators", shards=SHARDS, threads=1, **compact).close()
    build_line(whole / "line", 1, shards=SHARDS)
    howfar.build(grid_edges(WIDE), whole / "wide", k=4, shards=SHARDS, threads=1).close()
    chain = np.column_stack((np.arange(LONG - 1), np.arange(1, LONG)))
    howfar.build(chain, whole / "long", method="exact", compact=True, paths=False, shards=SHARDS).close()
    (folder / "tokens").write_text(TOKEN)
    addresses = free_addresses(len(OWNED))
    access = {"tls_cert": authority.cert, "tls_key": authority.key, "tls_client_ca": authority.ca}
    access |= {"query_token_file": folder / "tokens"}

    def start(address, shards):
        for store in whole.iterdir():
            hand_out(store, root := folder / address, shards)
        cache = "1MB" if shards == OWNED[-1] else 0  # the others must ask every time
        sharing = {"own_shards": shards, "peers": addresses, "record_cache": cache}
        server = running_server(root, listen=address, max_calls=2, **sharing, **access)
        return stack.enter_context(server)

    with ExitStack() as stack:
        with ThreadPoolExecutor() as pool:
            servers = list(pool.map(start, addresses, OWNED))
        tls = authority.client(authority)
        connections = [stack.enter_context(Connection(each, tls, TOKEN)) for each in servers]
        eventually(lambda: all(each.metric("howfar_peers", state="up") == len(OWNED) for each in servers))
        yield Cluster(whole, servers, connections)


def random_ids(seed, count):
    return np.random.default_rng(seed).integers(0, SIDE * SIDE, count)


@pytest.mark.parametrize("name", ORACLES)
def test_any_server_gives_the_answers_of_the_whole_store(cluster, name):
    us, vs = random_ids(1, 2000), random_ids(2, 2000)
    with howfar.open(cluster.whole / name) as whole:
        for connection, strategy in itertools.product(cluster.connections, whole.info.strategies):
            asked, call = {"oracle": name, "strategy": strategy}, {"metadata": connection.metadata}
            lower, upper = whole.bounds(us, vs, strategy=strategy)
            reply = connection.batch(name, us, vs, strategy=strategy, bounds=True)
            assert np.array_equal(reply.distances, upper) and np.array_equal(reply.lower_bounds, lower)
            assert np.array_equal(connection.batch(name, us, vs, strategy=strategy).distances, upper)

            pairs = [
                {"source": str(u), "target": str(v), **asked} for u, v in zip(us[:5], vs[:5], strict=True)
            ]
            answers = connection.queries.QueryStream((pb.QueryStreamRequest(query=p) for p in pairs), **call)
            assert [each.answer.distance for each in answers] == upper[:5].tolist()

            request = pb.MatrixRequest(sources=ids(us[:40]), targets=ids(vs[:50]), **asked)
            cells = np.concatenate([block.distances for block in connection.queries.Matrix(request, **call)])
            assert np.array_equal(cells, whole.matrix(us[:40], vs[:50], strategy=strategy).ravel())

            for reverse in (False, True):
                request = pb.NearestRequest(
                    source="99", candidates=ids(vs), count=9, reverse=reverse, **asked
                )
                reply = connection.queries.Nearest(request, **call)
                nearest, distances = whole.nearest(99, vs, count=9, reverse=reverse, strategy=strategy)
                assert (reply.ids.ints, reply.distances) == (nearest.tolist(), distances.tolist())

        for connection, u, v in zip(cluster.connections * 8 * whole.info.paths, us, vs, strict=False):
            request = pb.PathRequest(oracle=name, source=str(u), target=str(v))
            reply, path = connection.queries.Path(request, metadata=connection.metadata), whole.path(u, v)
            assert (reply.vertices.ints, reply.length) == (
                (path.vertices, path.length) if path else ([], np.inf)
            )


def test_a_batch_asks_each_owner_once_and_for_no_record_twice(cluster):
    server, connection = cluster.servers[1], cluster.connections[1]

    def cost(repeats):
        everyone = np.tile(np.arange(SIDE * SIDE), repeats)
        before = server.metric("howfar_fetches_total"), server.metric("howfar_fetched_bytes_total")
        connection.batch("thorup-zwick", everyone, everyone[::-1])
        return server.metric("howfar_fetches_total") - before[0], server.metric(
            "howfar_fetched_bytes_total"
        ) - before[1]

    calls, size = cost(1)
    assert calls == 2 and 0 < size < connection.describe("thorup-zwick").info.bytes
    assert cost(50) == (calls, size)


def test_pairs_go_to_their_owners_and_records_that_come_back_are_cached(cluster):
    server, connection = cluster.servers[2], cluster.connections[2]
    us, vs = np.random.default_rng(0).integers(WIDE * WIDE, size=(2, 3000))
    with howfar.open(cluster.whole / "wide") as whole:
        forwarded = server.metric("howfar_forwarded_pairs_total")
        assert connection.batch("wide", us, vs).distances == whole.distances(us, vs).tolist()
        assert 1000 < server.metric("howfar_forwarded_pairs_total") - forwarded < 2000
        assert connection.query("wide", 0, 1).distance == whole.distance(0, 1)
        hits = server.metric("howfar_record_cache_lookups_total", result="hit")
        fetches = server.metric("howfar_fetches_total")
        assert connection.query("wide", 1, 0).distance == whole.distance(1, 0)
    assert server.metric("howfar_fetches_total") == fetches
    assert server.metric("howfar_record_cache_lookups_total", result="hit") == hits + 2


@pytest.mark.parametrize("reverse", [False, True])
def test_everything_within_reach_is_measured_by_the_owners(cluster, reverse):
    server, connection = cluster.servers[0], cluster.connections[0]
    forwarded, fetched = map(server.metric, ("howfar_forwarded_pairs_total", "howfar_fetched_bytes_total"))
    request = pb.NearestEachRequest(oracle="long", sources=ids([45_000]), within=2, reverse=reverse)
    (reply,) = connection.queries.NearestEach(request, metadata=connection.metadata)
    assert (reply.ids.ints, reply.distances) == ([45_000, 44_999, 45_001, 44_998, 45_002], [0, 1, 1, 2, 2])
    assert server.metric("howfar_forwarded_pairs_total") - forwarded > LONG / 2
    assert server.metric("howfar_fetched_bytes_total") - fetched < 1000


def test_servers_that_are_full_still_serve_each_other(cluster):
    with ExitStack() as stack:
        for connection in cluster.connections:
            stack.enter_context(open_stream(connection, "line"))
        everyone = np.arange(LINE)
        calls = [partial(each.batch, "line", everyone, everyone * 0) for each in cluster.connections]
        with repeating(*calls) as replies:
            eventually(lambda: len(replies) > 60)
        assert all(reply.distances == everyone.tolist() for reply in replies)
        for connection in cluster.connections[1:]:
            stack.enter_context(open_stream(connection, "line"))
            with fails("RESOURCE_EXHAUSTED"):
                connection.query("line")
        assert calls[0]().distances == everyone.tolist()


def test_a_rolling_update_fails_no_call_and_mixes_no_generations(cluster):
    store, everyone = cluster.whole / "rolling", np.arange(LINE)

    def roll_out(weight, servers):
        for server, shards in servers:
            hand_out(store, server.root, shards)
            eventually(lambda s=server: holds(s, weight))

    def holds(server, weight):
        connection = cluster.connections[cluster.servers.index(server)]
        owned = connection.shards.ListShards(
            shard_pb2.ListShardsRequest(), metadata=connection.metadata
        ).owned
        return any(weights.get(each.generation) == weight for each in owned)

    members = list(zip(cluster.servers, OWNED, strict=True))
    weights = {(old := build_line(store, 1, shards=SHARDS)): 1}
    roll_out(1, members)
    # A server holds a generation a moment before it serves it, and learns of the other owners later still.
    eventually(lambda: all(each.serves("rolling", old) for each in cluster.connections))
    eventually(lambda: not any(each.describe("rolling").ownerless_shards for each in cluster.connections))
    calls = [partial(each.batch, "rolling", everyone, everyone * 0) for each in cluster.connections]
    with repeating(*calls) as replies:
        weights[new := build_line(store, 2)] = 2
        roll_out(2, members[:2])
        assert {weights[call().generation] for call in calls} == {1}
        assert cluster.connections[0].describe("rolling", generation=new).ownerless_shards == [5]
        eventually(lambda: cluster.servers[0].events("generation_held_back", generation=new))
        assert cluster.servers[0].metric("howfar_generation_held_back", generation=new) == 1
        assert not cluster.connections[0].describe("rolling").previous_generation
        roll_out(2, members[2:])
        eventually(lambda: all(call().generation == new for call in calls))
        assert weights[cluster.connections[0].describe("rolling").previous_generation] == 1
        eventually(lambda: not cluster.servers[0].samples("howfar_generation_held_back"))
    assert all(reply.distances == (everyone * weights[reply.generation]).tolist() for reply in replies)


def vertices_by_shard(store):
    def holds(shard, vertex):
        try:
            return PartialOracle(store, shards=[shard]).distance(vertex, vertex) == 0
        except UnavailableError:
            return False

    return [next(vertex for vertex in range(LINE) if holds(shard, vertex)) for shard in range(SHARDS)]


def test_an_owner_is_passed_over_while_it_is_silent_and_used_again_when_it_returns(cluster):
    connection, vertex = cluster.connections[0], vertices_by_shard(cluster.whole / "line")
    assert connection.query("line", 0, vertex[5]).distance == vertex[5]
    with frozen(cluster.servers[2].worker_pids()):
        assert {connection.query("line", 0, vertex[4]).distance for _ in range(12)} == {vertex[4]}
        eventually(lambda: cluster.servers[0].metric("howfar_ownerless_shards", oracle="line") == 1)
        assert connection.describe("line").ownerless_shards == [5]
        # Each round of asking waits for the silent one. Calls that waited with it would fill the worker.
        with frozen([cluster.servers[0].pid]):
            assert connection.describe("line").ownerless_shards == [5]
            with fails("UNAVAILABLE", "no live server owns shard 5"):
                connection.query("line", 0, vertex[5])
    eventually(lambda: not any(each.describe("line").ownerless_shards for each in cluster.connections))
    assert connection.query("line", 0, vertex[5]).distance == vertex[5]


def test_a_fetch_is_checked_like_any_call(cluster):
    connection = cluster.connections[0]
    generation = connection.describe("line").info.generation
    for code, fields, wanted in (
        ("ABORTED", {"generation": "another"}, {}),
        ("INVALID_ARGUMENT", {"generation": ""}, {}),
        ("INVALID_ARGUMENT", {}, {"vertices": [LINE]}),
        ("INVALID_ARGUMENT", {}, {"vertices": [-1]}),
        ("INVALID_ARGUMENT", {}, {"columns": ["secrets"]}),
        ("INVALID_ARGUMENT", {}, {"toward": 3}),
        ("UNAVAILABLE", {}, {"vertices": [LINE - 1]}),
    ):
        wanted = [{"columns": ["bunches"], "vertices": [0], **wanted}]
        request = shard_pb2.FetchRecordsRequest(
            **{"oracle": "line", "generation": generation, **fields}, wanted=wanted
        )
        with fails(code):
            list(connection.shards.FetchRecords(request, metadata=connection.metadata))


def test_mutual_tls_wants_a_certificate_from_its_authority(cluster, authority, tmp_path):
    for identity in (None, Authority(tmp_path)):
        with (
            Connection(cluster.servers[0], authority.client(identity), TOKEN) as stranger,
            fails("UNAVAILABLE"),
        ):
            stranger.query("line")


def test_one_name_may_stand_for_all_peers(cluster, authority, monkeypatch):
    records = [(2, 1, 6, "", ("127.0.0.1", int(server.address.split(":")[1]))) for server in cluster.servers]
    monkeypatch.setattr("socket.getaddrinfo", lambda host, *_, **__: {"peers.test": records}[host])
    monkeypatch.setenv("HOWFAR_QUERY_TOKEN", TOKEN)
    tls = {"tls_cert": authority.cert, "tls_key": authority.key, "tls_client_ca": authority.ca}
    settings, found = Settings(root=cluster.whole, own_shards="0", peers="peers.test:1", **tls), {}
    Discovery(settings, load_credentials(settings, public=False), found.update, lambda needs: None).refresh()
    owners = found["line", stores.generations(cluster.whole / "line").current]
    for server, shards in zip(cluster.servers, OWNED, strict=True):
        assert {
            shard for shard in owners if server.address in {peer.address for peer in owners[shard]}
        } == set(shards)


def test_a_shard_without_an_owner_fails_only_the_calls_that_need_it(cluster):
    """The last test, since it ends a server."""
    server, connection = cluster.servers[0], cluster.connections[0]
    vertex = vertices_by_shard(cluster.whole / "line")
    assert not connection.describe("line").ownerless_shards and connection.describe("line").own_shards == [
        0,
        1,
    ]
    os.kill(cluster.servers[2].pid, signal.SIGKILL)
    for _ in range(12):
        assert connection.batch("line", [0] * 5, vertex[:5]).distances == vertex[:5]
    us, vs = np.random.default_rng(0).integers(WIDE * WIDE // 2, size=(2, 3000))
    with howfar.open(cluster.whole / "wide") as whole:
        assert connection.batch("wide", us, vs).distances == whole.distances(us, vs).tolist()
    with fails("UNAVAILABLE", "no live server owns shard 5 of wide"):
        connection.batch("wide", 2 * us, 2 * vs)
    eventually(lambda: connection.describe("line").ownerless_shards == [5])
    with fails("UNAVAILABLE", "no live server owns shard 5 of line", UnavailableError):
        connection.query("line", 0, vertex[5])
    assert [
        each.labels["shard"] for each in server.samples("howfar_ownerless_shard_info", oracle="line")
    ] == ["5"]
    assert (server.metric("howfar_peers", state="up"), server.metric("howfar_peers", state="down")) == (2, 1)
    assert server.events("peer_down", peer=cluster.servers[2].address)

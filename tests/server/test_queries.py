import math
from contextlib import suppress

import grpc
import networkx as nx
import numpy as np
import psutil
import pytest
from google.protobuf import descriptor_pb2, json_format
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

import howfar
from howfar_model.errors import InvalidInputError, LimitError, UnknownOracleError
from howfar_proto.messages import info_of
from howfar_proto.status import error_of
from howfar_proto.v1 import query_pb2 as pb
from tests.server.support import LINE, Connection, fails, grid_edges, ids
from tests.servers import eventually

SIDE = 12


@pytest.fixture(scope="module")
def towns(shared_server):
    """A grid with string ids and an island, served as `towns` with k = 3."""
    graph = nx.Graph([("isle", "islet", {"weight": 1})])
    graph.add_weighted_edges_from((f"é{u}", f"é{v}", weight) for u, v, weight in grid_edges(SIDE).tolist())
    with howfar.build(graph, shared_server.root / "towns", k=3) as oracle, Connection(shared_server) as one:
        eventually(lambda: shared_server.metric("howfar_generation_info", oracle="towns"))
        assert one.serves("towns", oracle.info.generation)
    return graph


def test_a_pair_can_be_written_by_hand_in_json(connection):
    request = json_format.Parse('{"oracle": "line", "source": "3", "target": "3"}', pb.QueryRequest())
    answer = json_format.MessageToDict(connection.queries.Query(request))
    assert answer == {"distance": 0, "stretch": 1, "generation": connection.describe("line").info.generation}


@pytest.mark.parametrize("strategy", ["", "tightest", "linear", "binary"])
def test_answers_keep_the_bound_that_they_state(connection, towns, strategy):
    sources, targets = np.random.default_rng(1).choice(list(towns), (2, 500)).tolist()
    truth = dict(nx.all_pairs_dijkstra_path_length(towns))
    true = np.array([truth[u].get(v, math.inf) for u, v in zip(sources, targets, strict=True)])
    reply = connection.batch("towns", sources, targets, strategy=strategy, bounds=True)
    assert reply.stretch == 5 and np.isinf(true).any()
    assert (reply.lower_bounds <= true).all() and (true <= reply.distances).all()
    assert (reply.distances <= 5 * true).all()
    one = connection.query("towns", sources[7], targets[7], strategy=strategy, bounds=True)
    assert (one.lower_bound, one.distance) == (reply.lower_bounds[7], reply.distances[7])


def test_a_batch_keeps_its_order_and_its_positions_across_the_checks_for_a_deadline(connection):
    sources, targets = np.random.default_rng(2).integers(0, LINE, (2, 300_000))
    assert (np.asarray(connection.batch("line", sources, targets).distances) == abs(sources - targets)).all()
    targets[290_000] = -5
    with fails("NOT_FOUND") as failure:
        connection.batch("line", sources, targets)
    assert (error_of(failure.value).vertex, error_of(failure.value).position) == (-5, 290_000)


def test_ids_are_the_same_as_integers_and_as_text(connection):
    assert connection.batch("line", ["7", "0"], [9, 39]).distances == [2, 39]
    for other in ("007", "+7", " 7", "7.0", "٧", "1_0", "", "9" * 5000):
        with fails("NOT_FOUND", "is not in the graph", KeyError):
            connection.query("line", other, 1)
        assert math.isnan(connection.query("line", other, 1, allow_missing=True).distance)


def test_an_empty_batch_has_an_empty_answer(connection):
    assert connection.batch("line", [], []).distances == []


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"source": "1"}, "source and target"),
        ({"source": "1", "target": "2", "sources": {"ints": [1]}}, "source and target"),
        ({"sources": {"ints": [1, 2]}, "targets": {"ints": [1]}}, "as many sources as targets"),
        ({"sources": {"ints": [1], "strings": ["1"]}, "targets": {"ints": [1, 1]}}, "Fill one"),
        ({"source": "1", "target": "2", "strategy": "psychic"}, "tightest"),
        ({"strategy": "psychic"}, "tightest"),
    ],
)
def test_a_malformed_query_is_told_why(connection, fields, cause):
    with fails("INVALID_ARGUMENT", cause, InvalidInputError):
        connection.queries.Query(pb.QueryRequest(oracle="line", **fields))


def test_bytes_that_are_no_request_are_refused(connection):
    with fails("INVALID_ARGUMENT", "not a valid howfar.v1.QueryRequest"):
        connection.channel.unary_unary("/howfar.v1.QueryService/Query")(b"\xff\xff")


def test_an_unknown_oracle_gets_the_known_ones(connection):
    with fails("NOT_FOUND", "line", UnknownOracleError):
        connection.query("lime")


def test_a_stream_answers_in_order_until_an_error(connection):
    pairs = [{"oracle": "line", "source": "0", "target": str(target)} for target in (5, 2, 99, 1)]
    answers = connection.queries.QueryStream(pb.QueryStreamRequest(query=pair) for pair in pairs)
    assert [next(answers).answer.distance for _ in range(2)] == [5, 2]
    with fails("NOT_FOUND", "99"):
        next(answers)


def matrix(connection, sources, targets, **call):
    request = pb.MatrixRequest(oracle="line", sources=ids(sources), targets=ids(targets))
    return connection.queries.Matrix(request, **call)


@pytest.mark.parametrize("shape", [(700, 600), (3, 200_000), (0, 4), (4, 0), (0, 0)])
def test_a_matrix_comes_in_blocks_of_whole_rows(connection, shape):
    sources, targets = (np.random.default_rng(size).integers(0, LINE, size) for size in shape)
    blocks = list(matrix(connection, sources, targets))
    assert [block.first_row for block in blocks] == np.cumsum([0] + [each.rows for each in blocks])[
        :-1
    ].tolist()
    assert sum(block.rows for block in blocks) == shape[0]
    cells = np.concatenate([np.asarray(block.distances) for block in blocks])
    assert np.array_equal(cells.reshape(shape), abs(sources[:, None] - targets))
    assert all(block.ByteSize() < 2 << 20 for block in blocks)


@pytest.mark.parametrize("code", ["CANCELLED", "DEADLINE_EXCEEDED"])
def test_a_huge_matrix_takes_little_memory_lets_others_in_and_stops_with_its_caller(server, workers, code):
    pid, connection = next(iter(workers.items()))
    side, worker = np.arange(12_500) % LINE, psutil.Process(pid)
    ended = server.metric("howfar_requests_total", rpc="Matrix", code=code)
    pairs, memory = server.metric("howfar_pairs_total"), worker.memory_info().rss
    blocks = matrix(connection, side, side, timeout=None if code == "CANCELLED" else 1)
    with suppress(grpc.RpcError):
        for _ in range(100):
            next(blocks)
    assert connection.query("line", 0, 9).distance == 9
    assert worker.memory_info().rss - memory < 50e6  # the 100 blocks alone are twice that
    if code == "CANCELLED":
        blocks.cancel()
    eventually(lambda: server.metric("howfar_requests_total", rpc="Matrix", code=code) == ended + 1)
    assert server.metric("howfar_pairs_total") - pairs < 12_500**2 / 4


def test_nearest_ranks_the_candidates(connection):
    def nearest(**fields):
        request = pb.NearestRequest(oracle="line", source="10", candidates=ids([30, 13, 7, 11, 13]), **fields)
        reply = connection.queries.Nearest(request)
        return list(zip(reply.ids.ints, reply.distances, strict=True))

    assert nearest() == nearest(count=2**64 - 1) == [(11, 1), (7, 3), (13, 3), (30, 20)]
    assert nearest(count=2) == [(11, 1), (7, 3)]
    assert nearest(within=1) == [(11, 1)]
    assert nearest(count=0) == nearest(within=0) == []
    with fails("INVALID_ARGUMENT", "within"):
        nearest(within=math.nan)


def test_a_path_is_a_route_in_the_graph(connection, towns):
    def path(source, target, **fields):
        return connection.queries.Path(pb.PathRequest(oracle="towns", source=source, target=target, **fields))

    route = path("é0", "é143")
    assert (route.vertices.strings[0], route.vertices.strings[-1]) == ("é0", "é143")
    assert nx.path_weight(towns, list(route.vertices.strings), "weight") == route.length
    for none in (path("é0", "isle"), path("é0", "atlantis", allow_missing=True)):
        assert none.length == math.inf and not none.vertices.strings


def test_describe_gives_what_the_library_gives(server, connection, towns):
    reply = connection.describe("towns", sample=5)
    with howfar.open(server.root / "towns") as oracle:
        assert info_of(reply.info) == oracle.info
    assert len(set(reply.sample.strings) & set(towns)) == 5
    assert (reply.limits.max_batch, reply.limits.max_upload) == (300_000, 2_000_000)
    assert reply.own_shards == list(range(reply.info.shards)) and not reply.ownerless_shards
    assert {"line", "towns"} <= set(connection.names())


def test_a_request_past_a_limit_gets_its_value_and_its_option(connection):
    many, some = np.zeros(300_001, int), np.zeros(15_000, int)
    batch_limit = "300,000. Split the request, or raise the limit with --max-batch"
    with fails("RESOURCE_EXHAUSTED", batch_limit, LimitError):
        connection.batch("line", many, many)
    with fails("RESOURCE_EXHAUSTED", batch_limit, LimitError):
        connection.queries.Nearest(pb.NearestRequest(oracle="line", source="1", candidates=ids(many)))
    with fails("RESOURCE_EXHAUSTED", "200,000,000. Split the request, or raise the limit with --max-matrix"):
        list(matrix(connection, some, some))


def test_reflection_describes_the_services(connection):
    requests = [{"list_services": ""}, {"file_containing_symbol": "howfar.v1.QueryService"}]
    listing, files = reflection_pb2_grpc.ServerReflectionStub(connection.channel).ServerReflectionInfo(
        reflection_pb2.ServerReflectionRequest(**request) for request in requests
    )
    names = {service.name for service in listing.list_services_response.service}
    assert {f"howfar.v1.{name}Service" for name in ("Query", "Build", "Shard")} < names
    assert "grpc.health.v1.Health" in names
    file = descriptor_pb2.FileDescriptorProto.FromString(
        files.file_descriptor_response.file_descriptor_proto[0]
    )
    rpcs = {method.name for method in file.service[0].method}
    assert rpcs == set(pb.DESCRIPTOR.services_by_name["QueryService"].methods_by_name) >= {"Query", "Paths"}


def test_metrics_are_summed_over_the_workers(server, workers):
    def figures():
        return np.array(
            [
                server.metric("howfar_requests_total", rpc="Query", code="OK"),
                server.metric("howfar_request_duration_seconds_count", rpc="Query"),
                server.metric("howfar_pairs_total", oracle="line"),
                server.metric("howfar_batch_pairs_sum", rpc="Query"),
            ]
        )

    before = figures()
    for connection in workers.values():
        connection.batch("line", [1, 2, 3], [4, 5, 6])
    assert (figures() - before).tolist() == [2, 2, 6, 6]
    info = connection.describe("line").info
    assert server.metric("howfar_generation_info", oracle="line", generation=info.generation) == 1
    assert server.metric("howfar_store_bytes", oracle="line") == info.bytes
    assert 0 <= server.metric("howfar_store_age_seconds", oracle="line") < 3600

"""Points, measures and the streamed questions, as a caller in any language meets them."""

import math
from contextlib import suppress
from itertools import pairwise

import grpc
import numpy as np
import psutil
import pytest

import howfar
from howfar import stores
from howfar_model.errors import InvalidInputError, LimitError, UnplacedPointError
from howfar_proto.v1 import analysis_pb2
from howfar_proto.v1 import query_pb2 as pb
from tests.roads.towns import DEGREES_A_BLOCK, about, way, xml
from tests.server.support import LINE, build_line, fails, ids
from tests.servers import eventually

LONG, DEFAULT_LIMIT = 3000, 4 << 20


def served(connection, store, graph, **options):
    with howfar.build(graph, store, **options) as oracle:
        eventually(lambda: connection.serves(store.name, oracle.info.generation))
    return store.name


@pytest.fixture
def street(connection, store, tmp_path):
    """Two blocks to the east, of 250 m and 36 s each, between the dead ends 0 and 20."""
    (tmp_path / "street.osm").write_text(xml(way(0, 10, 20)))
    return served(connection, store, tmp_path / "street.osm")


def blocks_east(*blocks, north=0, **fields):
    lon, lat = np.multiply((blocks, [north] * len(blocks)), DEGREES_A_BLOCK).tolist()
    return {"points": {"lon": lon, "lat": lat, **fields}}


def sums(reply):
    return {measure.name: list(measure.distances) for measure in reply.measures}


def test_nearest_without_candidates_ranks_all_vertices_and_with_an_empty_list_none(connection):
    def nearest(**fields):
        reply = connection.queries.Nearest(pb.NearestRequest(oracle="line", source="10", **fields))
        return list(zip(reply.ids.ints, reply.distances, strict=True))

    assert nearest(within=1) == nearest(count=3) == [(10, 0), (9, 1), (11, 1)]
    assert nearest(within=1, candidates=ids([])) == []


def test_a_measure_is_never_answered_in_distances(connection, street):
    ask, both = connection.queries, {"oracle": street, "measures": ["length", "duration"]}
    expected = {"length": about([125, 375]), "duration": about([18, 54])}
    for reply in (
        ask.Query(pb.QueryRequest(source="0", targets=blocks_east(0.5, 1.5), **both)),
        ask.Query(pb.QueryRequest(sources=blocks_east(0.5, 1.5), targets=blocks_east(0), **both)),
        next(ask.Matrix(pb.MatrixRequest(sources=blocks_east(0.5, 1.5), targets=ids([0]), **both))),
    ):
        assert sums(reply) == expected and not reply.distances
    pair = connection.query(street, 0, 20, measures=["length"], bounds=True)
    assert sums(pair) == {"length": about([500])} and pair.lower_bound == about(500)
    assert not (pair.HasField("distance") or pair.distances or pair.lower_bounds)


def test_a_route_has_its_line_and_both_sums(connection, street):
    route = connection.queries.Path(pb.PathRequest(oracle=street, source="0", target="20"))
    assert route.vertices.ints == [0, 20] and sums(route) == {"duration": about([72]), "length": about([500])}
    assert np.divide(route.coordinates.lon, DEGREES_A_BLOCK) == about([0, 1, 2])
    request = pb.PathsRequest(oracle=street, sources=blocks_east(0.5), targets=blocks_east(0.7, 1.5, 99))
    with fails("NOT_FOUND", "at position 2", UnplacedPointError):
        list(connection.queries.Paths(request))
    request.allow_missing = True
    (routes,) = connection.queries.Paths(request)
    assert routes.lengths[:2] == about([7.2, 36]) and math.isnan(routes.lengths[2])
    assert routes.vertex_counts == [0, 0, 0] and routes.coordinate_counts == [2, 3, 0]


def test_a_point_may_lie_a_kilometre_off_unless_told(connection, street):
    def found(**fields):
        return connection.queries.Contains(
            pb.ContainsRequest(oracle=street, places=blocks_east(1, **fields))
        ).found

    assert (found(north=3.9), found(north=4.1)) == ([True], [False])
    assert (found(north=4.1, within=1100), found(north=0.1, within=0)) == ([True], [False])
    snapped = connection.queries.Snap(pb.SnapRequest(oracle=street, places=blocks_east(1, north=2)))
    assert snapped.points.lat == pytest.approx([0]) and snapped.metres == about([500])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sources": {"points": {"lon": [9, 9], "lat": [45]}}}, "a latitude for each longitude"),
        ({"sources": {"points": {"lon": [9], "lat": [91]}}}, "out of range"),
        ({"sources": {"points": {"lon": [math.nan], "lat": [0]}}}, "longitude is empty"),
        ({"sources": {"points": {"within": -1}}}, "within must be"),
        ({"sources": {"points": {}, "ints": [1]}}, "both ids and `points`"),
        ({"sources": blocks_east(1), "target": "1"}, "--coordinates"),
        ({"target": "1"}, "sources and target"),
        ({"source": "1", "sources": {}, "targets": {}}, "source and targets"),
        ({"measures": ["km"]}, "no measure 'km'"),
        ({"measures": ["km", "km"]}, "twice"),
        ({"measures": ["km", "minutes"], "bounds": True}, "one measure"),
    ],
)
def test_a_malformed_question_is_told_why(connection, fields, cause):
    with fails("INVALID_ARGUMENT", cause, InvalidInputError):
        connection.queries.Query(pb.QueryRequest(oracle="line", **fields))


def test_an_empty_stream_still_names_its_generation(connection):
    ask, generation = connection.queries, connection.describe("line").info.generation
    for stream in (
        ask.NearestEach(pb.NearestEachRequest(oracle="line")),
        ask.NearestEach(pb.NearestEachRequest(oracle="line", sources=ids([1]), candidates={})),
        ask.Paths(pb.PathsRequest(oracle="line")),
    ):
        assert [reply.generation for reply in stream] == [generation]


def test_long_ids_stream_in_messages_that_any_client_accepts(connection, store):
    names = [f"{number:04}" + "🙂" * 400 for number in range(LONG)]
    name, ask = served(connection, store, list(pairwise(names)), k=2), connection.queries
    listed = list(ask.ListIds(pb.ListIdsRequest(oracle=name)))
    assert [each for reply in listed for each in reply.ids.strings] == names
    ranked = list(ask.NearestEach(pb.NearestEachRequest(oracle=name, sources=ids(names[:2]))))
    assert [each for reply in ranked for each in reply.positions] == [0] * LONG + [1] * LONG
    routes = list(ask.Paths(pb.PathsRequest(oracle=name, source=names[0], targets=ids(names[:120]))))
    assert [each for reply in routes for each in reply.vertex_counts] == list(range(1, 121))
    for replies in (listed, ranked, routes):
        sizes = [reply.ByteSize() for reply in replies]
        assert max(sizes) < DEFAULT_LIMIT / 2 < DEFAULT_LIMIT < sum(sizes)


def huge(connection, rpc, name, **call):
    """Some hundred megabytes, on a line of LONG vertices."""
    many = ids(np.arange(40_000) % LONG)
    if rpc == "Paths":
        return connection.queries.Paths(pb.PathsRequest(oracle=name, source="0", targets=many), **call)
    return connection.queries.NearestEach(pb.NearestEachRequest(oracle=name, sources=many), **call)


@pytest.mark.parametrize("code", ["CANCELLED", "DEADLINE_EXCEEDED"])
@pytest.mark.parametrize("rpc", ["Paths", "NearestEach"])
def test_a_huge_answer_takes_little_memory_lets_others_in_and_stops_with_its_caller(
    server, workers, store, rpc, code
):
    pid, connection = next(iter(workers.items()))
    name = served(connection, store, [(each, each + 1) for each in range(LONG - 1)], method="exact")
    ended, worker = server.metric("howfar_requests_total", rpc=rpc, code=code), psutil.Process(pid)
    memory = worker.memory_info().rss
    stream = huge(connection, rpc, name, timeout=None if code == "CANCELLED" else 1)
    with suppress(grpc.RpcError):
        for _ in range(20):
            next(stream)
    assert connection.query("line", 0, 9).distance == 9
    assert worker.memory_info().rss - memory < 100e6
    if code == "CANCELLED":
        stream.cancel()
    eventually(lambda: server.metric("howfar_requests_total", rpc=rpc, code=code) == ended + 1)


def test_a_stream_ends_on_the_generation_that_it_began_on(connection, store):
    first = build_line(store, 1)
    eventually(lambda: connection.serves(store.name, first))
    sources = np.arange(60_000) % LINE
    stream = connection.queries.NearestEach(pb.NearestEachRequest(oracle=store.name, sources=ids(sources)))
    replies = [next(stream)]
    for weight in (2, 3):
        latest = build_line(store, weight)
        eventually(lambda latest=latest: connection.describe(store.name).info.generation == latest)
    replies += stream
    assert first not in stores.generations(store) and {reply.generation for reply in replies} == {first}
    positions, found, distances = (
        np.concatenate([np.asarray(pick(reply)) for reply in replies])
        for pick in (lambda r: r.positions, lambda r: r.ids.ints, lambda r: r.distances)
    )
    assert len(found) == LINE * len(sources) and np.array_equal(distances, abs(sources[positions] - found))


def test_the_limits_hold_for_the_new_lists(connection, store):
    name = served(connection, store, [(each, each + 1) for each in range(LONG - 1)], method="exact")
    ask, many, zeros = connection.queries, ids(np.zeros(300_001, int)), [0] * 300_001
    for refused in (
        lambda: ask.Snap(pb.SnapRequest(oracle=name, places={"points": {"lon": zeros, "lat": zeros}})),
        lambda: ask.Contains(pb.ContainsRequest(oracle=name, places=many)),
        lambda: next(ask.Paths(pb.PathsRequest(oracle=name, source="0", targets=many))),
        lambda: next(ask.NearestEach(pb.NearestEachRequest(oracle=name, sources=ids([0]), candidates=many))),
    ):
        with fails("RESOURCE_EXHAUSTED", "--max-batch", LimitError):
            refused()
    everything = pb.NearestEachRequest(oracle=name, sources=ids(zeros[:70_000]))
    with fails("RESOURCE_EXHAUSTED", "210,000,000 possible answers", LimitError):
        next(ask.NearestEach(everything))
    everything.count = 1
    assert sum(len(reply.positions) for reply in ask.NearestEach(everything)) == 70_000


def test_sums_loads_and_isochrones_are_held_to_the_limits_and_checked(connection):
    def ask(rpc, **fields):
        request = getattr(analysis_pb2, f"{rpc}Request")(oracle="line", **fields)
        return list(getattr(connection.queries, rpc)(request))

    one, some, many = ids([0]), ids(np.zeros(15_000, int)), ids(np.zeros(300_001, int))
    for rpc, fields, words in (
        ("Aggregate", {"sources": one, "sites": many}, "--max-batch"),
        ("Aggregate", {"sources": some, "sites": some}, "--max-matrix"),
        ("Loads", {"source": "0", "targets": many}, "--max-batch"),
    ):
        with fails("RESOURCE_EXHAUSTED", words, LimitError):
            ask(rpc, **fields)
    for rpc, fields, words in (
        ("Aggregate", {"sites": one, "columns": [{"values": [1]}] * 65}, "65 columns"),
        ("Aggregate", {"sites": one, "columns": [{"values": [1]}, {}]}, "column 1 needs 1 values"),
        ("Aggregate", {"sites": one, "columns": [{"values": [math.nan]}]}, "at position 0 in column 0"),
        ("Aggregate", {"within": math.nan}, "0 or more"),
        ("Loads", {"sources": one, "targets": one, "amounts": [1, 2]}, "each of the 1 trips"),
        ("Isochrones", {"source": "0", "within": [1] * 101}, "from 1 to 100 limits"),
        ("Isochrones", {"source": "0", "sources": one, "within": [1]}, "give one place"),
    ):
        with fails("INVALID_ARGUMENT", words, InvalidInputError):
            ask(rpc, **fields)
    (counted,) = ask("Aggregate", sources=one, sites=ids([0, 1, 9]), within=5)
    assert [list(column.values) for column in counted.columns] == [[2]]

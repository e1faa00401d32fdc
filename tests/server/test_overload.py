import json
from collections import Counter
from contextlib import ExitStack

from howfar_model.errors import OverloadedError
from howfar_proto.v1 import query_pb2 as pb
from tests.server.support import ADMIN_TOKEN, Connection, fails, frozen, open_stream
from tests.servers import eventually


def test_a_full_worker_turns_calls_away_and_still_answers_health_checks(server, connection):
    refused = server.metric("howfar_requests_total", rpc="Query", code="RESOURCE_EXHAUSTED")
    with (
        open_stream(connection, "line"),
        open_stream(connection, "line"),
        open_stream(connection, "line"),
        open_stream(connection, "line") as ask_again,
    ):
        with fails("RESOURCE_EXHAUSTED", "--max-calls", OverloadedError):
            connection.query("line")
        assert connection.status() == "SERVING"
        assert ask_again().distance == 1
        eventually(lambda: server.metric("howfar_calls_in_flight") == 4)
    assert connection.query("line").distance == 1
    assert server.metric("howfar_requests_total", rpc="Query", code="RESOURCE_EXHAUSTED") == refused + 1


def test_a_burst_of_small_calls_is_turned_away_rather_than_queued(guarded, authority):
    """Each is answered as fast as it is taken up, so few are ever in flight. The rest wait inside gRPC."""
    request = pb.QueryRequest(oracle="line", source="0", target="1")
    with Connection(guarded, authority.client(), ADMIN_TOKEN) as connection:
        connection.status()
        with frozen(guarded.worker_pids()):
            calls = [
                connection.queries.Query.future(request, metadata=connection.metadata) for _ in range(4000)
            ]
        assert connection.status() == "SERVING"
        codes = Counter(call.code().name for call in calls)
        assert codes.keys() == {"OK", "RESOURCE_EXHAUSTED"} and codes["RESOURCE_EXHAUSTED"] > 500
        eventually(lambda: connection.serves("line", calls[0].result().generation))
        assert all(connection.query("line").distance == 1 for _ in range(200))


def test_a_retry_policy_repeats_a_call_that_met_overload_but_not_one_past_a_limit(server):
    policy = {"maxAttempts": 3, "initialBackoff": "0.01s", "maxBackoff": "0.01s", "backoffMultiplier": 1}
    policy["retryableStatusCodes"] = ["RESOURCE_EXHAUSTED"]
    config = json.dumps({"methodConfig": [{"name": [{}], "retryPolicy": policy}]})

    def attempts(call):
        before = server.metric("howfar_requests_total", code="RESOURCE_EXHAUSTED")
        with fails("RESOURCE_EXHAUSTED"):
            call()
        return server.metric("howfar_requests_total", code="RESOURCE_EXHAUSTED") - before

    with Connection(server, options=[("grpc.service_config", config)]) as connection, ExitStack() as streams:
        assert attempts(lambda: connection.describe("line", sample=10**9)) == 1
        for _ in range(4):
            streams.enter_context(open_stream(connection, "line"))
        assert attempts(lambda: connection.describe("line")) == 3

"""One of two servers stops gracefully, while a plain gRPC client calls both."""

import json
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from howfar_proto.v1 import query_pb2 as pb
from tests.server.support import Connection, build_line, repeating
from tests.servers import eventually, running_server

MANUAL = Path(__file__).parents[2] / "docs" / "grpc.md"
PAIR = pb.QueryRequest(oracle="line", source="0", target="7")
pytestmark = pytest.mark.slow


@pytest.fixture
def leaving(tmp_path):
    build_line(tmp_path / "line", 1)
    with running_server(tmp_path, drain_seconds=60) as server:
        yield server


def to_both(leaving, staying, **config):
    """The one that leaves comes first, and so has all the calls until then."""
    options = [("grpc.service_config", json.dumps(config))]
    return Connection(f"ipv4:{leaving.address},{staying.address}", options=options)


def test_callers_that_wait_for_each_answer_lose_none_even_without_retries(leaving, server):
    with (
        to_both(leaving, server) as connection,
        repeating(*[lambda: connection.queries.Query(PAIR, timeout=60).distance] * 4) as answers,
    ):
        eventually(lambda: len(answers) > 20)
        assert leaving.stop() == 0
    assert set(answers) == {7}


@pytest.mark.parametrize("cancelled_is_retried", [True, False])
def test_a_steady_flow_of_calls_loses_none_with_the_manuals_policy(leaving, server, cancelled_is_retried):
    config = json.loads(re.search(r'{"methodConfig".*?(?=```)', MANUAL.read_text(), re.DOTALL)[0])
    if not cancelled_is_retried:
        config["methodConfig"][0]["retryPolicy"]["retryableStatusCodes"].remove("CANCELLED")
    with to_both(leaving, server, **config) as connection, ThreadPoolExecutor(1) as pool:
        connection.query("line")
        stopped, calls = pool.submit(leaving.stop), []
        while not stopped.done():
            calls.append(connection.queries.Query.future(PAIR, timeout=60))
            time.sleep(0.002)
        assert Counter(call.code().name for call in calls) == {"OK": len(calls)} and stopped.result() == 0

"""One of two servers stops gracefully, while a plain gRPC client calls both."""

import json
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from howfar_proto.v1 import query_pb2 as pb
from tests.server.support import Connection, build_line
from tests.servers import running_server

MANUAL = Path(__file__).parents[2] / "docs" / "grpc.md"
BATCH = pb.QueryRequest(oracle="line", source="0", targets={"strings": ["7"] * 1000})
"""It is answered in place, and slowly enough for others to queue behind it."""
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    build_line((root := tmp_path_factory.mktemp("root")) / "line", 1)
    return root


@pytest.fixture(scope="module")
def staying(root):
    with running_server(root, max_calls=10_000) as server:
        yield server


def codes_during_a_stop(root, staying, config, between_bursts):
    """The server that leaves comes first in the address, and so has all the calls until then."""
    options, calls = [("grpc.service_config", json.dumps(config))], []
    with (
        running_server(root, drain_seconds=60, max_calls=10_000) as leaving,
        Connection(f"ipv4:{leaving.address},{staying.address}", options=options) as connection,
        ThreadPoolExecutor(1) as pool,
    ):
        connection.query("line")
        stopped = pool.submit(leaving.stop)
        while not stopped.done() and len(calls) < 20_000:
            calls += [connection.queries.Query.future(BATCH, timeout=60) for _ in range(20)]
            between_bursts(calls)
        assert stopped.result() == 0
        return Counter(call.code().name for call in calls)


def test_callers_that_wait_for_their_answers_lose_none_even_without_retries(root, staying):
    codes = codes_during_a_stop(root, staying, {}, lambda calls: calls[-100:][0].code())
    assert codes.keys() == {"OK"}, codes


@pytest.mark.parametrize("cancelled_is_retried", [True, False])
def test_a_steady_flow_of_calls_loses_none_with_the_manuals_policy(root, staying, cancelled_is_retried):
    config = json.loads(re.search(r'{"methodConfig".*?(?=```)', MANUAL.read_text(), re.DOTALL)[0])
    if not cancelled_is_retried:
        config["methodConfig"][0]["retryPolicy"]["retryableStatusCodes"].remove("CANCELLED")
    codes = codes_during_a_stop(root, staying, config, lambda _: time.sleep(0.005))
    assert codes.keys() == {"OK"}, codes

import pytest

import howfar
from tests.server.conftest import authority  # noqa: F401
from tests.server.support import build_line
from tests.servers import running_server
from tests.web.support import HTTP

ORIGIN = "https://planner.example"


@pytest.fixture(scope="package")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    build_line(root / "line", 3)
    howfar.build([("a", 'b "é"', 1.5), ("c", "d", 2)], root / "words", method="exact", threads=1).close()
    return root


@pytest.fixture(scope="package")
def shared_server(root):
    limits = {"max_batch": 20_000, "max_matrix": 30_000_000, "max_message": "2MB", "max_url": "200kB"}
    with running_server(root, **HTTP, http_origins=ORIGIN, allow_build=True, max_calls=4, **limits) as server:
        yield server


@pytest.fixture
def server(shared_server):
    start = len(shared_server.events())
    yield shared_server
    assert not [each for each in shared_server.events()[start:] if each["level"] == "error"]

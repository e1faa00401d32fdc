import itertools
import shutil
from contextlib import ExitStack, suppress

import pytest

from howfar import stores
from howfar_model.errors import HowfarError
from tests.server.support import (
    ADMIN_TOKEN,
    QUERY_TOKENS,
    Authority,
    Connection,
    build_line,
    connect_to_each_worker,
)
from tests.servers import eventually, running_server

_NUMBERS = itertools.count()


@pytest.fixture(scope="package")
def shared_server(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    build_line(root / "line", 1)
    limits = {"max_batch": 300_000, "max_matrix": 200_000_000, "max_upload": "2MB", "max_unpacked": "3MB"}
    with running_server(root, workers=2, allow_build=True, threads=1, max_calls=4, **limits) as server:
        yield server


@pytest.fixture
def server(shared_server):
    """A server with two workers that allows builds. Its oracle `line` is for reading only."""
    eventually(lambda: shared_server.metric("howfar_workers") == 2)
    start = len(shared_server.events())
    yield shared_server
    print(*shared_server.events()[start:][-30:], sep="\n")
    assert not [each for each in shared_server.events()[start:] if each["event"] == "internal_error"]


@pytest.fixture
def connection(server):
    with Connection(server) as connection:
        yield connection


@pytest.fixture
def workers(server):
    """A connection to each worker, by its pid."""
    with ExitStack() as stack:
        yield connect_to_each_worker(server, stack)


@pytest.fixture
def store(server):
    """The path for a store of this test's own, under the server's root."""
    path = server.root / f"store-{next(_NUMBERS)}"
    yield path
    with suppress(HowfarError):
        stores.delete(path)


@pytest.fixture(scope="package")
def authority(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="package")
def guarded(tmp_path_factory, authority):
    """A server with TLS, query tokens from a file and an admin token from the environment."""
    root = tmp_path_factory.mktemp("guarded")
    build_line(root / "line", 1)
    (tokens := root / "tokens").write_text("\r\n".join(QUERY_TOKENS) + "\n\n")
    tls = {"tls_cert": authority.cert, "tls_key": authority.key}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOWFAR_ADMIN_TOKEN", ADMIN_TOKEN)
        with running_server(root, allow_build=True, query_token_file=tokens, **tls) as server:
            patch.undo()
            yield server

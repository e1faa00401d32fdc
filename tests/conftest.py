import os
from pathlib import Path

import pytest

from tests.buckets import S3Bucket, S3Server


@pytest.fixture(scope="session")
def real_graph():
    """Gives the path of a real graph by its name in the folder HOWFAR_DATA, or skips the test."""

    def find(name):
        path = Path(os.environ.get("HOWFAR_DATA", "data"), name)
        if not path.is_file():
            pytest.skip(f"needs {name} in the folder that HOWFAR_DATA names")
        return path

    return find


@pytest.fixture(scope="module")
def s3_server():
    for module in ("obstore", "moto", "flask_cors"):
        pytest.importorskip(module)
    server = S3Server()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        no_files = dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
        for name, value in (server.environment | no_files).items():
            patch.setenv(name, value)
        yield server
    server.stop()


@pytest.fixture
def bucket(s3_server):
    yield S3Bucket(s3_server)
    s3_server.before = lambda method, path: None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever reads a real graph is slow, and so are the tests of the deployment files."""
    for item in items:
        if "real_graph" in item.fixturenames or item.path.parent.name == "deploy":
            item.add_marker(pytest.mark.slow)

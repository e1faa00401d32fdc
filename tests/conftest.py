import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_graph():
    """Gives the path of a real graph by its name in the folder HOWFAR_DATA, or skips the test."""

    def find(name):
        path = Path(os.environ.get("HOWFAR_DATA", "data"), name)
        if not path.is_file():
            pytest.skip(f"needs {name} in the folder that HOWFAR_DATA names")
        return path

    return find


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever reads a real graph is slow, and so are the tests of the deployment files."""
    for item in items:
        if "real_graph" in item.fixturenames or item.path.parent.name == "deploy":
            item.add_marker(pytest.mark.slow)

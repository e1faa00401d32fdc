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

from contextlib import ExitStack
from itertools import count

import pytest

import howfar
from tests.roads.towns import xml


@pytest.fixture
def build(tmp_path):
    """Builds an oracle from the content of a map's file."""
    numbers = count()

    def from_content(content, name="town.osm", **options):
        file = tmp_path / name
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return opened.enter_context(howfar.build(file, tmp_path / f"store-{next(numbers)}", **options))

    with ExitStack() as opened:
        yield from_content


@pytest.fixture
def town(build):
    """Builds an oracle from ways, nodes and turns."""
    return lambda *parts, outside=(), **options: build(xml(*parts, outside=outside), **options)

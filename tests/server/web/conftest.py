import pytest

import howfar
from tests.roads.towns import way, xml
from tests.server.conftest import authority  # noqa: F401
from tests.server.support import build_line
from tests.server.web.support import HTTP
from tests.servers import running_server

MONACO = "roads/monaco.osm.pbf"
ORIGIN = "https://planner.example"
ODD_NAME = 'Rue "d\'Été" \\ <b>東</b>'
# A street eastward with three that lead north from it, and far away an island.
TOWN = xml(
    way(10, 20, 30, 40, f"name={ODD_NAME}"),
    way(40, 41, 42, "name=007"),
    way(40, 50, 60, 70),
    way(50, 51),
    way(60, 61),
    way(98, 99, "name=Island"),
)


@pytest.fixture(scope="package")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    build_line(root / "line", 3)
    howfar.build([("a", 'b "é"', 1.5), ("c", "d", 2)], root / "words", method="exact", threads=1).close()
    (town := tmp_path_factory.mktemp("maps") / "town.osm").write_text(TOWN)
    for name, profile in (("town", "car"), ("paths", "foot"), ("more-paths", "foot")):
        howfar.build(town, root / name, profile=profile, threads=1).close()
    return root


@pytest.fixture(scope="package")
def shared_server(root):
    limits = {"max_batch": 20_000, "max_matrix": 30_000_000, "max_message": "2MB", "max_url": "200kB"}
    with running_server(root, **HTTP, http_origins=ORIGIN, allow_build=True, max_calls=4, **limits) as server:
        yield server


@pytest.fixture(scope="package")
def monaco(tmp_path_factory, real_graph):
    """A server of the real map."""
    root = tmp_path_factory.mktemp("monaco")
    howfar.build(real_graph(MONACO), root / "monaco", profile="car").close()
    with running_server(root, **HTTP) as server:
        yield server


@pytest.fixture
def server(shared_server):
    start = len(shared_server.events())
    yield shared_server
    assert not [each for each in shared_server.events()[start:] if each["level"] == "error"]

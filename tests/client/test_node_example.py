import shutil
import subprocess
from pathlib import Path

import pytest

from tests.client.graphs import IDS, TRUE

EXAMPLE = Path(__file__).parents[2] / "examples" / "node"

pytestmark = pytest.mark.skipif(
    not (shutil.which("node") and (EXAMPLE / "node_modules").is_dir()),
    reason="needs node, and `npm install` in examples/node",
)


def node(*arguments):
    command = ["node", EXAMPLE / "client.js", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_node_gets_distances_and_a_route_from_the_proto_files_alone(server):
    ran = node(server.address, "ring", IDS[0], IDS[31])
    assert ran.returncode == 0, ran.stderr
    distance, route, to_go = (line.partition(": ")[2] for line in ran.stdout.splitlines())
    assert float(distance.split()[0]) == TRUE[0, 31]
    vertices = [IDS.tolist().index(int(each)) for each in route.split(",")]
    assert (vertices[0], vertices[-1]) == (0, 31)
    assert [float(each) for each in to_go.split(",")] == TRUE[vertices, 31].tolist()


def test_node_says_so_if_there_is_no_route(server):
    ran = node(server.address, "ring", IDS[0], IDS[-1])
    assert ran.returncode == 0, ran.stderr
    assert "distance: Infinity" in ran.stdout and "route: none" in ran.stdout


def test_node_sees_the_status_and_the_cause_of_an_error(server):
    ran = node(server.address, "ring", 0, "Atlantis")
    assert ran.returncode == 1 and "NOT_FOUND" in ran.stderr and "Atlantis" in ran.stderr

"""What a format says of its nodes holds on a server too."""

import json

import pytest
from numpy.testing import assert_array_equal

from howfar_cli.main import run
from howfar_client import Client
from tests.evaluation.test_formats import BLOCK, NAMED, saved
from tests.reading.formats.test_zones import IDS, TIMES, network  # noqa: F401 (a fixture)
from tests.servers import running_server


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        running_server(tmp_path_factory.mktemp("root"), workers=1, allow_build=True) as server,
        Client(server.address, tls=False) as client,
    ):
        yield client


def test_names_as_ids_travel_with_an_upload(client, tmp_path):
    assert client.build(saved(tmp_path, "g.graphml", NAMED), "named", ids="name").distance("a", "b") == 1


def test_zones_hold_on_a_server(client, network):  # noqa: F811
    oracle = client.build(network, "zoned")
    assert_array_equal(oracle.matrix(IDS, IDS), TIMES)
    assert oracle.path(1, 2).vertices == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zones", "map"])
def test_demo_shows_true_distances(kind, network, tmp_path, capfd):  # noqa: F811
    given = [network] if kind == "zones" else [saved(tmp_path, "block.osm", BLOCK), "--profile", "bike"]
    assert run(["demo", *map(str, given), "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["evaluation"]["ok"] and result["pairs"]
    assert all(pair["tightest"] == pytest.approx(pair["true"]) for pair in result["pairs"])

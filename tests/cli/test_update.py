"""howfar update, on a store's path and on a server."""

from pathlib import Path

import howfar
from tests.client.graphs import TOWNS
from tests.roads.towns import way, xml
from tests.servers import eventually


def lines(ran):
    return [" ".join(line.split()) for line in ran.text.splitlines()]


def test_an_update_says_what_it_did(cli):
    cli("build", TOWNS, "towns")
    Path("gone.csv").write_text("from,to\nAshby,Cole\nAshby,Nowhere\n")
    ran = cli("update", "towns", "-", "--remove", "gone.csv", stdin="from,to,km\nAshby,Brook,1\nElm,New,2\n")
    assert lines(ran)[:7] == [
        *("changed 1", "added 1", "removed 1", "new vertices 1", "unmatched 1", "'Ashby' to 'Nowhere'"),
        "index built afresh, which is the slow way",
    ]
    assert "warning: Edges to remove that were not there: 1" in ran.err
    assert cli("query", "towns", "Ashby", "New").text == "24\n"
    assert "updated 1 changed, 1 added, 1 removed, 1 new vertices" in lines(cli("info", "towns"))
    assert cli("update", "towns", "--reset", "--to", "first", "--json").json["update"]["reset"]
    assert [cli("query", store, "Ashby", "Brook").text for store in ("first", "towns")] == ["7\n", "1\n"]
    assert "nothing to do" in cli("update", "towns").failure
    assert "line 1: weight -2 is negative" in cli("update", "towns", "-", stdin="Elm,Holt,-2\n").failure


def test_a_closure_shows_in_the_next_answer(cli):
    Path("town.osm").write_text(xml(way(0, 10)))
    cli("build", "town.osm", "town")
    assert {"closed 2", "reopened 0"} <= set(lines(cli("update", "town", "-", stdin="way,speed\n1,0\n")))
    assert cli("query", "town", 0, 10).text == "inf\n"


def test_a_server_is_updated_as_a_store_is(cli, root, server):
    howfar.build([(1, 2, 3), (2, 3, 4)], root / "fed", threads=1).close()
    eventually(lambda: server.metric("howfar_generation_info", oracle="fed"))
    fed, rush = (f"grpc://{server.address}/{name}" for name in ("fed", "fed-rush"))
    assert cli("update", fed, "-", "--json", stdin="1,2,5\n").json["update"]["changed"] == 1
    assert cli("update", fed, "-", "--to", rush, "--json", stdin="3,4,1\n").json["vertices"] == 4
    assert [howfar.open(root / "fed").distance(1, 3), howfar.open(root / "fed-rush").distance(1, 4)] == [
        9,
        10,
    ]
    assert "ORACLE's server" in cli("update", fed, "--to", "grpc://127.0.0.1:1/other").failure
    assert "the server's choice" in cli("update", fed, "--reset", "--threads", "1").failure
    for name in ("fed", "fed-rush"):
        howfar.stores.delete(root / name)
    eventually(lambda: not server.samples("howfar_update_age_seconds"))

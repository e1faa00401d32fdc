"""howfar aggregate, isochrones and loads. tests/query holds their answers to independent ones."""

import json
from pathlib import Path

import pandas as pd
import pytest

import howfar
from tests.query.test_aggregate import LINE
from tests.query.test_kernels import TOWN


@pytest.fixture
def line(cli):
    howfar.build(LINE, "line").close()
    Path("sites.csv").write_text("id,jobs,=shops\na,1,5\nc,10,0.5\nx,100,0\n")
    Path("trips.csv").write_text("from,to,people\na,c,2\nb,c,3\na,x,4\n")
    return "line"


def test_sums_have_a_column_for_each_of_the_values(cli, line):
    ask = "aggregate", line, "--sites", "sites.csv", "--within", 3
    assert cli(*ask).text == "source,count\na,1\nb,2\nc,1\nd,0\nx,1\ny,1\n"
    ask += "--values", "jobs,=shops", "--sources", "-"
    assert cli(*ask, stdin="b\nd\n").text == "source,jobs,'=shops\nb,11,5.5\nd,0,0\n"
    assert cli(*ask, "--decay", "linear", "--json", stdin="c\n").json["sums"] == [
        {"source": "c", "jobs": 10, "=shops": 0.5}
    ]
    assert cli(*ask, "--keep-columns", "-o", "out.parquet", stdin="id,jobs\nb,007\n").text
    assert pd.read_parquet("out.parquet").to_dict("records") == [
        {"id": "b", "jobs_input": "007", "jobs": 11, "=shops": 5.5}
    ]


def test_loads_say_how_much_found_no_route(cli, line):
    ran = cli("loads", line, "--pairs", "trips.csv", "--amounts", "people")
    assert ran.text == "source,target,load\na,b,2\nb,c,5\n"
    assert "4 of the total amount of 9 found no route" in ran.err
    assert cli("loads", line, "--pairs", "trips.csv", "--json").json["unrouted"] == 1


def test_isochrones_are_the_librarys_geojson(cli):
    true = howfar.build(TOWN, "map").isochrones(
        howfar.Points(lon=9.1823, lat=45.4531), [30, 60.5], reverse=True
    )
    ask = "isochrones", "map", "geo:45.4531,9.1823", "--within", "30,60.5", "--reverse"
    assert true.items() <= cli(*ask).json.items()
    assert cli(*ask, "-o", "areas.geojson").text
    assert true.items() <= json.loads(Path("areas.geojson").read_text()).items()


@pytest.mark.parametrize(
    ("words", "stdin", "expected"),
    [
        ("aggregate --sites - --values jobs", "id,jobs\na,1\nb,many\n", "line 3: under 'jobs'"),
        ("aggregate --sites - --values jobs", "id,jobs\na,\nb,1\n", "line 2: under 'jobs'"),
        ("aggregate --sites - --values job", "id,jobs\na,1\n", "--values"),
        ("aggregate --sites - --values jobs", "id,jobs\na,1\nq,1\n", "'q' (site number 2)"),
        ("aggregate --sites sites.csv --within nan", "", "0 or more"),
        ("aggregate --sites sites.csv --keep-columns", "", "--sources"),
        (
            "loads --pairs - --amounts n",
            "from,to,n\na,b,1\na,b,-1\n",
            "line 3: under 'n', the value -1 is negative",
        ),
        ("isochrones a --within 5min", "", "numbers with commas"),
        ("isochrones a --within 5,-1", "", "-1 is negative"),
        ("isochrones a --within 5 -o areas.csv", "", ".geojson"),
        ("isochrones a --within 5", "", "--coordinates"),
    ],
)
def test_bad_input_is_named(cli, line, words, stdin, expected):
    verb, *rest = words.split()
    assert expected in cli(verb, line, *rest, stdin=stdin).failure

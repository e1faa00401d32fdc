"""query, matrix, nearest and path. The towns' distances are worked out by hand."""

import csv
import io
import os
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import howfar
from tests.cli.conftest import ODD_IDS
from tests.client.graphs import IDS, TRUE


def lines(ids):
    return "".join(f"{each}\n" for each in ids)


def rows(text):
    return list(csv.reader(io.StringIO(text)))


def test_within_gives_inf_beyond_it(cli, place, tmp_path):
    assert cli("query", f"{place}/towns", "Ashby", "Elm", "--within", "20").text == "20\n"
    assert cli("query", f"{place}/towns", "Ashby", "Elm", "--within", "19").text == "inf\n"
    (listed := tmp_path / "towns.txt").write_text(lines(["Ashby", "Holt", "Elm"]))
    assert rows(cli("matrix", f"{place}/towns", "--sources", listed, "--within", "20").text)[1] == [
        "Ashby",
        "0",
        "inf",
        "20",
    ]


def test_one_pair_prints_the_bare_number(cli, place):
    assert cli("query", f"{place}/towns", "Ashby", "Elm") == (0, "20\n", "")
    assert cli("query", f"{place}/towns", "Dunmore", "Garth").text == "12.5\n"
    assert cli("query", f"{place}/towns", "Ashby", "North Isle").text == "inf\n"
    assert cli("query", f"{place}/towns", "Ashby", "Atlantis", "--missing", "nan").text == "nan\n"


def test_negative_ids_are_arguments_wherever_the_options_stand(cli, place):
    expected = f"{TRUE[0, 9]:g}\n"
    assert cli("query", f"{place}/ring", -30, -3).text == expected
    assert cli("query", "--strategy", "linear", f"{place}/ring", -30, "--missing=nan", -3).text == expected
    assert cli("query", f"{place}/odd", "--", "-A1", "hub").text == "1\n"


@pytest.mark.parametrize(("u", "v", "true"), [(1, 3, 0.0001 + 1e7), (4, 5, 1e-9), (6, 7, 2**52 + 1)])
def test_numbers_print_without_loss(cli, root, u, v, true):
    oracle = root / "digits"
    assert float(cli("query", oracle, u, v).text) == true
    assert cli("query", oracle, u, v, "--json").json["distance"] == true
    assert float(rows(cli("query", oracle, "--pairs", "-", stdin=f"{u},{v}\n").text)[1][2]) == true


def test_json_names_the_guarantee_and_the_generation(cli, root, place):
    result = cli("query", f"{place}/rough", -30, IDS[-1], "--strategy", "linear", "--json").json
    origin = {"generation": howfar.open(root / "rough").info.generation, "strategy": "linear", "stretch": 5}
    assert result == {**origin, "source": -30, "target": IDS[-1], "distance": None}


def test_pairs_print_as_csv_or_json(cli, place):
    Path("pairs.csv").write_text("from,to\nAshby,Elm\nElm,North Isle\nAtlantis,Elm\nHolt,Holt\n")
    command = "query", f"{place}/towns", "--pairs", "pairs.csv", "--missing", "nan"
    assert cli(*command).text == (
        "source,target,distance\nAshby,Elm,20\nElm,North Isle,inf\nAtlantis,Elm,nan\nHolt,Holt,0\n"
    )
    assert [pair["distance"] for pair in cli(*command, "--json").json["pairs"]] == [20, None, "nan", 0]
    assert "'Atlantis' (source number 3)" in cli(*command[:4]).failure


def test_text_among_integer_ids_is_just_another_unknown_vertex(cli, place):
    text = cli("query", f"{place}/ring", "--pairs", "-", "--missing", "nan", stdin="0,0\n0,=A1\n").text
    assert text == "source,target,distance\n0,0,0\n0,'=A1,nan\n"


def test_many_pairs_keep_their_order(cli, root):
    us, vs = np.random.default_rng(0).integers(len(IDS), size=(2, 70_000))
    np.savetxt("pairs.txt", np.column_stack((IDS[us], IDS[vs])), "%d")
    printed = np.loadtxt(
        io.StringIO(cli("query", root / "ring", "--pairs", "pairs.txt").text), delimiter=",", skiprows=1
    )
    assert_array_equal(printed.T, (IDS[us], IDS[vs], TRUE[us, vs]))
    assert len(cli("query", root / "ring", "--pairs", "pairs.txt", "--json").json["pairs"]) == len(us)


def test_no_pairs_give_an_empty_table(cli, place):
    command = "query", f"{place}/ring", "--pairs", "-"
    assert cli(*command, stdin="source,target\n").text == "source,target,distance\n"
    assert cli(*command, "--json", stdin="source,target\n").json["pairs"] == []


def test_bounds_hold_the_true_distance(cli, place):
    lower, upper = map(float, cli("query", f"{place}/rough", IDS[0], IDS[31], "--bounds").text.split())
    assert 0 < lower <= TRUE[0, 31] <= upper
    table = cli("query", f"{place}/rough", "--pairs", "-", "--bounds", stdin=f"{IDS[0]} {IDS[31]}\n").text
    assert table == f"source,target,lower,distance\n{IDS[0]},{IDS[31]},{lower:g},{upper:g}\n"


def test_ids_never_become_formulas_and_read_back(cli, place):
    text = cli("nearest", f"{place}/odd", "hub", "--", *ODD_IDS).text
    guarded = {"'=1+1", "'+31", "'@home", "'-A1", "'\tx", "' =2", "'＝3", "''=4"}
    assert {row[0] for row in rows(text)[1:]} == guarded | {"a;=5", 'say "b,c"', "-7", "007", "7", "'t"}
    assert '"a;=5"' in text
    again = cli("nearest", f"{place}/odd", "hub", "--candidates", "-", "--column", "id", "--json", stdin=text)
    assert [each["id"] for each in again.json["nearest"]] == sorted(ODD_IDS)
    assert cli("path", f"{place}/odd", "=1+1", "7").text == "2\n'=1+1,hub,7\n"
    assert cli("matrix", f"{place}/odd", "--sources", "-", stdin="=1+1\n").text == "source,'=1+1\n'=1+1,0\n"


def test_ids_keep_the_oracles_type_in_json(cli, place):
    pair = cli("query", f"{place}/odd", "--pairs", "-", "--json", stdin="7,-7\n").json["pairs"]
    assert pair == [{"source": "7", "target": "-7", "distance": 2}]


def test_matrix_prints_csv_with_ids_on_both_edges(cli, place):
    Path("from.txt").write_text("Ashby\nNorth Isle\n")
    Path("to.txt").write_text("Elm\nAshby\nGarth\n")
    command = "matrix", f"{place}/towns", "--sources", "from.txt", "--targets", "to.txt"
    assert cli(*command).text == "source,Elm,Ashby,Garth\nAshby,20,0,32\nNorth Isle,inf,inf,inf\n"
    result = cli(*command, "--json").json
    assert (result["targets"], result["distances"]) == (["Elm", "Ashby", "Garth"], [[20, 0, 32], [None] * 3])


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".parquet"])
def test_matrix_of_many_blocks_is_written_whole(cli, place, suffix):
    vertices = np.arange(600) % len(IDS)
    file = f"out{suffix}"
    ran = cli("matrix", f"{place}/ring", "--sources", "-", "-o", file, stdin=lines(IDS[vertices]))
    assert ran.text == f"Wrote 600 by 600 distances to {file}.\n"
    if suffix == ".csv":
        matrix = np.loadtxt(file, delimiter=",", skiprows=1)
        assert_array_equal(matrix[:, 0], IDS[vertices])
        matrix = matrix[:, 1:]
    elif suffix == ".npy":
        matrix = np.load(file)
    else:
        table = pq.read_table(file)
        assert_array_equal(table["source"], np.repeat(IDS[vertices], 600), strict=True)
        assert_array_equal(table["target"], np.tile(IDS[vertices], 600), strict=True)
        matrix = table["distance"].to_numpy().reshape(600, 600)
    assert_array_equal(matrix, TRUE[np.ix_(vertices, vertices)])
    assert os.listdir() == [file]


def test_matrix_without_rows_or_columns(cli, place):
    Path("none.txt").write_text("")
    Path("some.txt").write_text("0\n3\n")
    command = "matrix", f"{place}/ring"
    assert cli(*command, "--sources", "none.txt", "--targets", "some.txt").text == "source,0,3\n"
    assert cli(*command, "--sources", "some.txt", "--targets", "none.txt").text == "source\n0\n3\n"
    assert cli(*command, "--sources", "none.txt", "-o", "out.npy").status == 0
    assert np.load("out.npy").shape == (0, 0)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_matrix_that_breaks_off_leaves_the_old_file(cli, root, monkeypatch, fault):
    def one_block_then_fail(*_, **__):
        yield np.zeros((1, 2))
        raise fault

    monkeypatch.setattr(howfar.Oracle, "matrix_blocks", one_block_then_fail)
    Path("out.csv").write_text("precious")
    assert cli("matrix", root / "ring", "--sources", "-", "-o", "out.csv", stdin="0\n3\n").failure
    assert os.listdir() == ["out.csv"] and Path("out.csv").read_text() == "precious"


def test_matrix_keeps_a_files_link_and_permissions(cli, root):
    Path("real.csv").touch(mode=0o600)
    Path("link.csv").symlink_to("real.csv")
    assert cli("matrix", root / "ring", "--sources", "-", "-o", "link.csv", stdin="0\n").status == 0
    assert Path("link.csv").is_symlink() and Path("real.csv").read_text() == "source,0\n0,0\n"
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("output", "words"),
    [("no/out.csv", "cannot write no/out.csv"), (".", "directory"), ("out.xlsx", ".parquet")],
)
def test_output_that_cannot_be_written(cli, root, output, words):
    assert words in cli("matrix", root / "ring", "--sources", "-", "-o", output, stdin="0\n").failure


def test_nearest(cli, place):
    command = "nearest", f"{place}/towns", "Ashby", "Elm", "North Isle", "Dunmore", "Cole"
    assert cli(*command).text == "id,distance\nCole,9\nDunmore,20\nElm,20\n"
    assert cli(*command, "--count", 2).text == "id,distance\nCole,9\nDunmore,20\n"
    assert cli(*command, "--within", 19.5, "--json").json["nearest"] == [{"id": "Cole", "distance": 9}]
    assert cli(*command, "--within", 1).text == "id,distance\n"
    assert "(candidate number 5)" in cli(*command, "Atlantis").failure


def test_path(cli, place):
    towns = f"{place}/towns"
    assert cli("path", towns, "Ashby", "Elm").text == "20\nAshby,Cole,Fenwick,Elm\n"
    assert cli("path", towns, "Ashby", "North Isle").text == "inf\n"
    result = cli("path", towns, "Ashby", "North Isle", "--json").json
    assert (result["length"], result["vertices"]) == (None, [])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["query", "towns", "Ashby", "Atlantis"], "vertex 'Atlantis' is not in the graph"),
        (["query", "ring", "0", "1000"], "vertex 1000 is not in the graph"),
        (["query", "towns", "Ashby"], "U and V"),
        (["query", "towns", "Ashby", "Elm", "--pairs", "x"], "either"),
        (["query", "towns", "--pairs", "absent.csv"], "absent.csv"),
        (["query", "towns", "Ashby", "Elm", "--strategy", "psychic"], "tightest"),
        (["query", "nowhere", "Ashby", "Elm"], "nowhere"),
        (["query", "towns", "Ashby", "Elm", "--source", "2"], "--source says how to read --pairs"),
        (["nearest", "towns", "Ashby"], "--candidates"),
        (["nearest", "towns", "Ashby", "Elm", "--no-header"], "--no-header says how to read --candidates"),
        (["nearest", "towns", "Ashby", "Elm", "--within", "nan"], "within"),
        (["path", "towns", "Atlantis", "Elm"], "'Atlantis'"),
    ],
)
def test_failure_names_its_cause(cli, place, arguments, words):
    verb, oracle, *rest = arguments
    assert words in cli(verb, f"{place}/{oracle}", *rest).failure

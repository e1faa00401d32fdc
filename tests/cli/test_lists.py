"""No row of a list vanishes, and the columns beside it can be read."""

import io
import random

import numpy as np
import pytest

import howfar
from howfar.reading.idlists import read_ids
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions

AWKWARD = ["// c", " pad ", "pad", "a\rb", "a\nb", "a\r\nb", "\r", " ", "# x", "#x", "% y", "---", "(3 rows)"]
AWKWARD += ["a|b", "x\u00a0", "id", "name", "```", '"', "#N/A", "Total", "5", '#a,"b', "'=1", "a # b"]


def test_what_ids_writes_reads_back_whole(cli, tmp_path):
    rng = random.Random(1)
    for ids in (AWKWARD, *(rng.sample(AWKWARD, rng.randint(2, 4)) for _ in range(12))):
        howfar.build([(ids[0], each) for each in ids[1:]], tmp_path / "awkward", ids="string").close()
        cli("ids", "awkward", "--output", "ids.csv").text  # noqa: B018
        back = cli("contains", "awkward", "ids.csv", "--json")
        assert back.json["contains"] == [{"id": each, "contains": True} for each in sorted(ids)]
        assert back.err == ""


def test_a_point_may_be_called_like_a_comment_and_what_is_skipped_is_told(cli, tmp_path):
    nodes = [{"id": 1, "lon": 9.18, "lat": 45.45}, {"id": 2, "lon": 9.19, "lat": 45.45}]
    howfar.build([(1, 2, 7)], tmp_path / "two", coordinates=nodes).close()
    rows = "name,lon,lat\n% Arabica,9.18,45.45\nBar,9.19,45.45\n# so, and so, on\n#1 Nails,9.1823,45.4531\n"
    ran = cli("matrix", "two", "--sources", "-", stdin=rows + "Total,,\n")
    assert ran.text.splitlines() == [
        "source,% Arabica,Bar,#1 Nails",
        "% Arabica,0,7,0",
        "Bar,7,0,7",
        "#1 Nails,0,7,0",
    ]
    assert "line 4: '# so, and so, on' was skipped" in ran.err and "line 6: the row was skipped" in ran.err
    orders = "".join(f"#{number},9.18,45.45\n" for number in range(70_000))
    assert cli("contains", "two", "-", stdin="order,lon,lat\n" + orders).text.count("true") == 70_000


def sheet(cells):
    rows = "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))
    return read_ids(io.BytesIO(f"id;jobs\n{rows}".encode()), ReadOptions(ids="int"), None, others=True).sheet


def test_numbers_beside_the_ids():
    assert sheet(["1.234,5", "-2", "0,5"]).numbers("Jobs", "--values").tolist() == [1234.5, -2, 0.5]
    np.testing.assert_equal(sheet(["", "90", "NA"]).numbers(2, "--x", optional=True), [np.nan, 90, np.nan])


@pytest.mark.parametrize(
    ("cell", "words"),
    [("", "is empty"), ("many", "'many' is not a number"), ("nan", "is missing"), ("-1", "-1 is negative")],
)
def test_a_bad_number_names_its_row(cell, words):
    with pytest.raises(InvalidInputError, match=f"line 3: under 'jobs', the value {words}"):
        sheet(["1", cell, "3"]).numbers("jobs", "--amounts", signed=False)

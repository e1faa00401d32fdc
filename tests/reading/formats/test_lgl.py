import pytest

from howfar.reading.idlists import read_ids
from howfar_model.options import ReadOptions
from tests.reading.helpers import arcs_of, as_file, clean, ids_of, read, refusal, warned


@pytest.mark.parametrize("name", ["graph.lgl", "misnamed.txt"])
@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("# 1 / 2 5 / 3 4 / # 2 / 3 7 / # 4", [(1, 2, 5), (1, 3, 4), (2, 3, 7)]),
        ("#1 / 2\t5 /  /   # 2 / 3 7 / #\t4", [(1, 2, 5), (2, 3, 7)]),
        ("# 1 / 2 / 3 / # 4", [(1, 2, 1), (1, 3, 1)]),
    ],
)
def test_lines_below_a_vertex_are_its_neighbours(name, content, edges):
    graph = read(content, name)
    assert (graph.reading.format, ids_of(graph), arcs_of(graph)) == ("lgl", [1, 2, 3, 4], clean(edges))


def test_table_with_short_comments_stays_a_table():
    graph = read("# north / 1 2 / # south / 2 3")
    assert (arcs_of(graph), graph.reading.warnings) == (clean([(1, 2, 1), (2, 3, 1)]), ())
    assert read_ids(as_file("# 1 / 2 / # 3 / 4"), ReadOptions(), None).sides[0].tolist() == [2, 4]


def test_file_that_could_be_either_is_never_read_in_silence():
    assert "--format lgl or --format edges" in refusal("# 1 / 2 5 / # 3 / 4 7")
    assert warned(read("# a / b 5 / c 7"), "--format lgl")
    assert arcs_of(read("# a / b 5 / c 7", format="lgl")) == clean([("a", "b", 5), ("a", "c", 7)])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("b 5 / # a", "line 1: expected '# VERTEX'"),
        ("# a b / c", "line 1: expected '# VERTEX'"),
        ("# a / b 5 6", "line 2: expected a neighbour, and at most a weight"),
        ("# a / b 5 / c", "line 3: expected a neighbour and a weight"),
        ("# a / b / c 5", "line 3: expected a neighbour without a weight"),
        ("# a / b -5", "line 2: weight -5 is negative"),
    ],
)
def test_broken_file_is_refused_with_the_place_and_the_cause(content, words):
    assert words in refusal(content, "graph.lgl")

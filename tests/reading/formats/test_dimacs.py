import pytest

from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal, warned

PATH = clean([(1, 2, 1), (2, 3, 1)])


@pytest.mark.parametrize("problem", ["tw", "td", "tdp", "ds"])
def test_pace_lists_bare_two_way_edges(problem):
    graph = read(f"c x / p {problem} 4 2 / 1 2 / c y / 2 3", "misnamed.txt")
    assert (graph.reading.format, ids_of(graph), arcs_of(graph)) == ("pace", [1, 2, 3, 4], PATH)
    assert not graph.reading.warnings


def test_pace_is_checked_against_its_header():
    assert "declares 3 edges, but the file has 2" in refusal("p tw 4 3 / 1 2 / 2 3")
    assert "line 3: vertex '5' is not a number from 1 to 4" in refusal("p tw 4 2 / 1 2 / 2 5")


@pytest.mark.parametrize(
    "content",
    [
        "p edge 3 2 / n 1 40 / n 2 50 / n 3 60 / e 1 2 / e 2 3",
        "p edge 3 2 / e 1 2 / e 2 3 / n 1 40",
        "p edge 3 2 / d 2 L2 / x MINLENGTH 1 / v 0.5 0.5 / e 1 2 / e 2 3",
        "p sp 3 4 / n 1 / a 1 2 1 / a 2 1 1 / a 2 3 1 / a 3 2 1",
    ],
)
def test_lines_about_vertices_are_no_edges(content):
    assert arcs_of(read(content)) == PATH


def test_header_may_count_each_edge_twice():
    graph = read("p edge 3 4 / e 1 2 / e 2 3")
    assert arcs_of(graph) == PATH
    assert warned(graph, "count each edge twice")


def test_half_the_arcs_are_a_truncated_file_unless_they_go_both_ways():
    content = "p sp 3 4 / a 1 2 1 / a 2 3 1"
    assert "truncated" in refusal(content)
    assert arcs_of(read(content, directed=False)) == PATH


def test_edges_that_are_counted_once_may_be_listed_from_both_ends():
    assert arcs_of(read("p edge 3 2 / e 1 2 / e 2 1 / e 2 3 / e 3 2")) == PATH
    assert "declares 1 edges, but the file has 2" in refusal("p edge 3 1 / e 1 2 / e 2 3")

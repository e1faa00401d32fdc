import pytest

from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal, warned

PATH = [(1, 2, 5), (2, 3, 7)]
STAR = [(1, 2, 1), (1, 3, 1), (3, 4, 1)]


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ("*Edges / 1 2 5 / 2 3 7", clean(PATH)),
        ("*Arcs / 1 2 5 / 2 3 7", clean(PATH, directed=True)),
        ("*ARCS / *edges / % a comment /  1  2  5.000 /  / 2\t3\t7", clean(PATH)),
        ("*Arcs / 1 2 5 / *Edges / 2 3 7", {(1, 2): 5, (2, 3): 7, (3, 2): 7}),
        ('*Arcs :1 "likes" / 1 2 5 c Blue / *Arcs :2 "knows" / 2 3 7 l "a b"', clean(PATH, directed=True)),
        ("*Edges / 1 2 c Blue / 2 3 7 / 3 4", clean([(1, 2, 1), (2, 3, 7), (3, 4, 1)])),
        ("*Edges / 1 2 1,200 / *Edges / 2 3 0.5", clean([(1, 2, 1200), (2, 3, 0.5)])),
        ("*Edgeslist / 1 2 3 / 2 / 3 4", clean(STAR)),
        ("*Arcslist / 1 2 3 / 3 4", clean(STAR, directed=True)),
        ("*Arcslist / 1 2 / *Edges / 2 3 7", {(1, 2): 1, (2, 3): 7, (3, 2): 7}),
        ("*Matrix / 0 5 0 0 / 0 0.0 7 0 / 0 0 0 0 / 0 0 0 0", clean(PATH, directed=True)),
        ("*Edges / 1 2 5 / 2 3 7 / *Partition kind / *Vertices 4 / 1 / 1 / 2 / 2", clean(PATH)),
    ],
)
def test_every_kind_of_section(sections, expected):
    graph = read(f"% x / *Network towns / *Vertices 4 / {sections}", "misnamed.txt")
    assert (graph.reading.format, ids_of(graph), arcs_of(graph)) == ("pajek", [1, 2, 3, 4], expected)
    assert not graph.reading.warnings
    assert arcs_of(read(f"*Vertices 4 / {sections}", unweighted=True)) == dict.fromkeys(expected, 1)


def test_matrix_of_two_modes_joins_the_first_to_the_second():
    graph = read("*Vertices 5 2 / *Matrix / 4 0 0 / 0 5 6")
    assert arcs_of(graph) == clean([(1, 3, 4), (2, 4, 5), (2, 5, 6)])


def test_labels_are_the_ids_and_a_drawing_is_no_place():
    content = '*Vertices 3 / 2 "North Isle" 0.1 0.2 0.5 / 1 Bay 0.3 0.4 ic Red / 3 "*" / *Arcs / 1 2 5'
    graph = read(content)
    assert (ids_of(graph), arcs_of(graph)) == (["*", "Bay", "North Isle"], {("Bay", "North Isle"): 5})
    assert graph.geometry is None
    assert arcs_of(read(content, ids="int")) == {(1, 2): 5}


def test_labels_for_only_some_leave_the_numbers_with_a_warning():
    graph = read('*Vertices 2 / 1 "a" / *Edges / 1 2')
    assert (ids_of(graph), graph.reading.weights) == ([1, 2], "none") and warned(graph, "missing")


def test_times_are_not_skipped_in_silence():
    assert warned(read("*Vertices 2 / *Edges / 1 2 1 [1-3]"), "times")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("*Vertices 2 / *Edges / 1 3", "line 3: vertex '3' is not a number from 1 to 2"),
        ("*Vertices 2 / *Edgeslist / 1 2 / 2 1 0", "line 4: vertex '0' is not a number from 1 to 2"),
        ("*Vertices 2 / *Edges / 1 2 / 1", "line 4: expected the two ends"),
        ("*Vertices 2 / *Edges / 1 2 / 1 2 far", "line 4: weight 'far' is not a number"),
        ("*Vertices 2 / *Edges / 1 2 -1", "line 3: weight -1 is negative"),
        ("*Vertices 2 / *Matrix / 0 1", "line 2: the header declares 4 cells, but the file has 2"),
        ('*Vertices 2 / 1 "a / 2 b / *Edges / 1 2', "line 2: a quote"),
        ("*Vertices 2 / *Events / TI 1", "line 2: '*Events' is not supported"),
        ("*Vertices 2 / *Edges / 1 2 / *Network other", "line 4: a second network"),
        ("*Vertices many / *Edges / 1 2", "line 1: a Pajek network starts with '*Vertices N'"),
        ("*Network x / *Edges / 1 2", "line 2: a Pajek network starts with"),
    ],
)
def test_broken_file_is_refused_with_the_place_and_the_cause(content, words):
    assert words in refusal(content)

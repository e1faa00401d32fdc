import pytest

from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal, warned

NODES = "node [ id 1 ] / node [ id 2 ] / node [ id 3 ] / node [ id 4 ]"
EDGES = "edge [ source 1 target 2 weight 5 ] / edge [ source 2 target 3 weight 7 ]"
PATH = [(1, 2, 5), (2, 3, 7)]


def gml(*parts):
    return f"graph [ / {' / '.join(parts)} / ]"


@pytest.mark.parametrize(
    "content",
    [
        gml(NODES, EDGES),
        gml(EDGES, NODES),
        gml(NODES, EDGES).replace(" / ", "").replace(" [ ", "[").replace(" ]", "]"),
        gml(NODES, EDGES).replace(" [", " / [").replace(" target", " / target"),
        gml(NODES, EDGES.replace("weight", "value")),
        gml(NODES, EDGES.replace("5", '"5"').replace("7", "+.7E1")),
        'Creator "someone, on / two lines" Version 2.2 ' + gml("directed 0", NODES, EDGES),
        '# an "odd comment [ / ' + gml(NODES, "# edge [ source 1 target 4 weight 1 ]", EDGES + " # ]"),
        gml('comment "node [ id 9 ] # ]"', NODES, EDGES),
        gml(NODES, EDGES.replace("weight 5", "graphics [ weight 9 Line [ point [ x 1 ] ] ] weight 5")),
        gml("style [ node [ id 9 ] directed 1 ]", NODES, EDGES),
    ],
)
def test_layout_does_not_matter(content):
    graph = read(content, "misnamed.txt")
    assert (graph.reading.format, ids_of(graph), arcs_of(graph)) == ("gml", [1, 2, 3, 4], clean(PATH))
    assert not graph.reading.warnings


def test_direction_is_the_graphs_unless_an_edge_has_its_own():
    assert arcs_of(read(gml(NODES, EDGES, "directed 1"))) == clean(PATH, directed=True)
    mixed = gml("directed 1", NODES, EDGES.replace("weight 7", "weight 7 directed 0"))
    assert arcs_of(read(mixed)) == {(1, 2): 5, (2, 3): 7, (3, 2): 7}


def test_labels_are_the_ids_unless_integers_are_asked_for():
    content = gml('node [ id 0 label "b" ] node [ id 1 label "a &quot;&#228;" ] edge [ source 0 target 1 ]')
    assert ids_of(read(content)) == ['a "ä', "b"]
    assert "names" in read(content).reading.columns
    assert ids_of(read(content, ids="int")) == [0, 1]


def test_labels_that_repeat_leave_the_numbers_with_a_warning():
    graph = read(gml('node [ id 0 label "a" ] node [ id 1 label "a" ] edge [ source 0 target 1 ]'))
    assert ids_of(graph) == [0, 1] and warned(graph, "repeat")


def test_weight_of_infinity_is_no_edge():
    assert arcs_of(read(gml(NODES, EDGES.replace("7", "+INF")))) == clean(PATH[:1])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gml(NODES, EDGES)[:-1], "truncated"),
        (gml(NODES, EDGES)[:-8], "line 7: a bracket or a quote is still open"),
        (gml(NODES, 'node [ id 5 label "a ]', EDGES), "line 6: a bracket or a quote is still open"),
        (gml(NODES, EDGES, "]"), "line 9: this ] closes nothing"),
        (gml(NODES, "node [ id 5 label New York ]", EDGES), "line 6: GML has a key and then one value"),
        (gml(NODES, "edge [ source 1 2 3 ]"), "line 6: GML has a key and then one value"),
        (gml(NODES, "edge [ source 1 ]"), "line 6: the edge has no target"),
        (gml(NODES, 'node [ label "a" ]'), "line 6: the node has no id"),
        (gml(NODES, "node [ id 2 ]"), "line 6: a second node has the id '2'"),
        (gml(NODES, "edge [ source 1 target 9 ]"), "line 6: no node has the id '9'"),
        (gml(NODES, EDGES, "edge [ source 1 target 4 ]"), "line 8: weight is empty"),
        (gml(NODES, EDGES.replace("7", "-7")), "line 7: weight -7 is negative"),
        (gml(NODES, EDGES.replace("7", "7 weight 8")), "line 7: the edge has a second weight"),
        (gml(NODES, EDGES.replace("weight", "flow")), "unclear whether the weight is 'flow'"),
        (gml(NODES) + " / " + gml(NODES), "line 7: a second graph"),
        (gml('node [ id 1 label "1" ] node [ id 2 label "1.0" ]'), "names that are one number"),
        ("graph [ ]", "is empty"),
    ],
)
def test_broken_file_is_refused_with_the_place_and_the_cause(content, words):
    assert words in refusal(content)

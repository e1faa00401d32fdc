import pytest

from tests.reading.helpers import arcs_of, ids_of, read, refusal

METADATA = (
    "<NUMBER OF ZONES> 2\t\t / <NUMBER OF NODES> 4 / <FIRST THRU NODE> 1 / <NUMBER OF LINKS> 2 / "
    "<END OF METADATA>"
)
SNAKE = "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;"
SPOKEN = (
    "~ \tInit node \tTerm node \tCapacity \tLength (ft)\tFree Flow Time (min)"
    "\tB\tPower\tSpeed limit \tToll \tType\t;"
)
LINKS = "\t1\t2\t900\t50\t5\t0.15\t4\t0\t0\t1\t; / \t2\t3\t900\t70\t7.5\t0.15\t4\t0\t0\t1;"


def tntp(header=SNAKE, links=LINKS, metadata=METADATA):
    return f"{metadata} /  / {header} / {links}"


@pytest.mark.parametrize(
    "content",
    [
        tntp(),
        tntp(SPOKEN),
        tntp(SPOKEN).replace("\t", " "),
        tntp(""),
        tntp("~ made in 1999").replace(";", ""),
        tntp("~ tail head capacity length fftime B power speed toll type"),
        tntp("~ from to free_flow_time length", "1 2 5 50 / ~ x / 2 3 7.5 70"),
        "~ x / " + tntp(metadata=METADATA.replace("<END", f"<ORIGINAL HEADER>{SPOKEN} / <END")),
    ],
)
def test_weight_is_the_free_flow_time_unless_told(content):
    graph = read(content, "misnamed.txt")
    assert (graph.reading.format, ids_of(graph), graph.zones) == ("tntp", [1, 2, 3, 4], 0)
    assert (arcs_of(graph), graph.reading.warnings) == ({(1, 2): 5, (2, 3): 7.5}, ())
    assert (
        arcs_of(read(content, weight="length"))
        == arcs_of(read(content, weight=4))
        == {(1, 2): 50, (2, 3): 70}
    )
    assert read(content, also="length").secondary.forward.tolist() == [50, 70]


def test_nodes_may_keep_the_numbers_of_a_larger_network():
    content = tntp("", "700 800 1 1 5 / 800 900 1 1 7", METADATA.replace("<FIRST THRU NODE> 1 / ", ""))
    assert ids_of(read(content)) == [700, 800, 900]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (tntp(links=LINKS.split(" / ")[0]), "line 4: the header declares 2 links, but the file has 1"),
        (tntp(links=LINKS[:-12]), "line 9: expected 10 values"),
        (tntp(links=LINKS.replace("7.5", "-7")), "line 9: weight -7 is negative"),
        (tntp(links=LINKS.replace("\t3\t", "\tx\t")), "line 9: vertex 'x'"),
        (tntp(metadata=METADATA.replace("NODE> 1", "NODE> x")), "line 3: <FIRST THRU NODE> must be a whole"),
        (tntp("~ from to volume cost", "1 2 3 4 / 2 3 4 5"), "Name the weight with --weight"),
        ("<NUMBER OF ZONES> 2 / <END OF METADATA> / Origin 1 / 2 : 100.0;", "Give the file of links"),
        ("Node X Y ; / 1 5 5 ; / 2 6 6 ;", "Give the file of links"),
        (tntp(links=""), "is empty"),
    ],
)
def test_broken_or_other_file_is_refused_with_the_cause(content, words):
    assert words in refusal(content, "town.tntp")

"""`evaluate` on input whose ids are not simply its vertices, or whose weights are a choice."""

from importlib.resources import files

import pytest

import howfar
from howfar.evaluation import evaluate
from howfar_model.errors import InvalidInputError

BLOCK = """<osm version="0.6">
<node id="1" lon="9.000" lat="45.000"/><node id="2" lon="9.002" lat="45.000"/>
<node id="3" lon="9.002" lat="45.002"/><node id="4" lon="9.000" lat="45.002"/>
<node id="5" lon="9.004" lat="45.002"/>
<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/><tag k="oneway" v="yes"/></way>
<way id="2"><nd ref="2"/><nd ref="3"/><tag k="highway" v="primary"/></way>
<way id="3"><nd ref="3"/><nd ref="4"/><nd ref="1"/><tag k="highway" v="residential"/></way>
<way id="4"><nd ref="3"/><nd ref="5"/><tag k="highway" v="residential"/></way>
</osm>"""
NAMED = """<graphml><key id="k" for="node" attr.name="name"/><graph>
<node id="n0"><data key="k">a</data></node>
<node id="n1"><data key="k">b</data></node><edge source="n0" target="n1"/></graph></graphml>"""


def saved(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("profile", ["car", "foot"])
def test_map_is_read_with_the_profile_of_the_build(tmp_path, profile):
    block = saved(tmp_path, "block.osm", BLOCK)
    with howfar.build(block, tmp_path / "store", profile=profile) as oracle:
        result = evaluate(block, oracle)
    assert result.ok
    assert (result.strategies[0].random.exact, result.strategies[0].random.unreachable) == (1, 0)


def test_map_with_a_moved_street_breaks_the_bounds(tmp_path):
    with howfar.build(saved(tmp_path, "block.osm", BLOCK), tmp_path / "store") as oracle:
        assert not evaluate(saved(tmp_path, "moved.osm", BLOCK.replace("9.004", "9.009")), oracle).ok


def test_copy_of_a_profile_is_asked_for(tmp_path):
    block = saved(tmp_path, "block.osm", BLOCK)
    copy = saved(tmp_path, "mine.toml", (files("howfar.roads") / "profiles/car.toml").read_text())
    with howfar.build(block, tmp_path / "store", profile=copy) as oracle:
        with pytest.raises(InvalidInputError, match="Give that file as --profile"):
            evaluate(block, oracle)
        assert evaluate(block, oracle, reading={"profile": copy}).ok


def test_another_column_is_not_blamed_on_the_oracle(tmp_path):
    table = saved(tmp_path, "roads.csv", "u,v,weight,toll\n1,2,4,1\n2,3,5,1\n")
    with howfar.build(table, tmp_path / "store", weight="toll") as oracle:
        with pytest.raises(InvalidInputError, match="weight 'weight', the oracle with weight 'toll'"):
            evaluate(table, oracle)
        assert evaluate(table, oracle, reading={"weight": "toll"}).ok


def test_map_is_not_taken_for_another_graph_or_the_reverse(tmp_path):
    block, edges = saved(tmp_path, "block.osm", BLOCK), [(1, 2), (2, 3)]
    for built, given in ((block, edges), (edges, block)):
        with (
            howfar.build(built, tmp_path / "store") as oracle,
            pytest.raises(InvalidInputError, match="is a map"),
        ):
            evaluate(given, oracle)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("u,v,length,oneway\n1,2,4,True\n2,3,5,False\n", {}),
        ("u,v,length,oneway\n1,2,4,True\n2,3,5,False\n", {"directed": True}),
        ("id,source,target,cost,reverse_cost\n1,1,2,4,-1\n2,2,3,5,7\n", {}),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2 5\n', {}),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2 5\n', {"ids": "int"}),
        (NAMED, {}),
        (NAMED, {"ids": "name"}),
    ],
)
def test_direction_and_ids_are_those_of_the_build(tmp_path, content, options):
    file = saved(tmp_path, "graph", content)
    with howfar.build(file, tmp_path / "store", **options) as oracle:
        assert evaluate(file, oracle).ok

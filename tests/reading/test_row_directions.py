"""Columns that say which way each row runs, in a file and in a data frame."""

import io

import pandas as pd
import pytest

from tests.reading.helpers import arcs_of, as_file, clean, distance, ids_of, read, refusal, warned

AHEAD, BACK, BOTH = {(1, 2): 4}, {(2, 1): 4}, {(1, 2): 4, (2, 1): 4}
REST = {(2, 3): 5, (3, 2): 5}


@pytest.fixture(params=["csv", "parquet", "pandas"])
def given(request):
    def given(table):
        frame = pd.read_csv(as_file(table))
        return {"csv": table, "parquet": io.BytesIO(frame.to_parquet()), "pandas": frame}[request.param]

    return given


@pytest.mark.parametrize(
    ("name", "first", "two_way", "arcs"),
    [
        ("oneway", "True", "False", AHEAD),
        ("oneway", "yes", "", AHEAD),
        ("oneway", "-1", "no", BACK),
        ("oneway", "1", "0", AHEAD),
        ("oneway", "-1", "", BACK),
        ("one_way", "t", "f", AHEAD),
        ("oneway", "no", "no", BOTH),
        ("ONEWAY", "FT", "", AHEAD),
        ("OneWay", "TF", "B", BACK),
        ("oneway", "F", "B", AHEAD),
        ("DIR_TRAVEL", "T", "B", BACK),
        ("Dir", "-1", "0", BACK),
        ("direction", "forward", "both", AHEAD),
        ("Type", "Directed", "Undirected", AHEAD),
        ("directed", "TRUE", "FALSE", AHEAD),
        ("bidirectional", "false", "true", AHEAD),
    ],
)
def test_column_is_obeyed(given, name, first, two_way, arcs):
    graph = read(given(f"u,v,length,{name} / 1,2,4,{first} / 2,3,5,{two_way}"))
    assert (arcs_of(graph), graph.reading.warnings) == (arcs | REST, ())
    assert repr(name) in graph.reading.direction


@pytest.mark.parametrize("cells", [("oneway", "F", "T"), ("direction", 0, 1), ("oneway", "reversible", "no")])
def test_ambiguous_spelling_is_refused_until_an_option_settles_it(given, cells):
    table = "u,v,length,{} / 1,2,4,{} / 2,3,5,{}".format(*cells)
    message = refusal(given(table))
    assert all(word in message for word in (repr(cells[0]), "--directed", "--undirected"))
    for directed in (True, False):
        assert arcs_of(read(given(table), directed=directed)) == clean([(1, 2, 4), (2, 3, 5)], directed)


def test_list_of_directions_is_refused_until_an_option_settles_it():
    frame = pd.DataFrame({"u": [1], "v": [2], "length": [4], "oneway": [[True, False]]})
    for given in (frame, frame.to_parquet()):
        assert "[True, False]" in refusal(given)
        assert arcs_of(read(given, directed=True)) == AHEAD


def test_options_stand_above_the_column(given):
    table = "u,v,length,oneway / 1,2,4,True / 2,3,5,False"
    assert arcs_of(read(given(table), directed=False)) == BOTH | REST
    assert arcs_of(read(given(table), directed=True)) == {(1, 2): 4, (2, 3): 5}


def test_bearing_is_no_direction(given):
    graph = read(given("u,v,length,direction / 1,2,4,NE / 2,3,5,S"))
    assert arcs_of(graph) == BOTH | REST and warned(graph, "'direction' was not used")


def test_osmnx_lists_both_ways_of_a_street_itself(given):
    table = "u,v,key,length,oneway / 1,2,0,4,False / 2,1,0,6,False / 2,3,0,5,True"
    assert arcs_of(read(given(table))) == {(1, 2): 4, (2, 1): 6, (2, 3): 5}


def test_row_that_is_closed_both_ways_is_counted_and_keeps_its_ends(given):
    graph = read(given("u,v,oneway / 1,2,FT / 2,3,N"))
    assert (arcs_of(graph), ids_of(graph), graph.reading.weights) == ({(1, 2): 1}, [1, 2, 3], "none")
    assert list(graph.reading.left_out.values()) == [1]


@pytest.mark.parametrize("options", [{}, {"weight": "cost"}, {"directed": True}])
def test_negative_cost_closes_its_direction(given, options):
    table = "id,source,target,cost,reverse_cost / 1,1,2,4,-1 / 2,2,3,5,7 / 3,3,4,-1,2 / 4,4,5,-1,-1"
    graph = read(given(table), **options)
    assert (arcs_of(graph), graph.reading.warnings) == ({(1, 2): 4, (2, 3): 5, (3, 2): 7, (4, 3): 2}, ())
    assert distance(graph, 2, 1) == float("inf")


def test_costs_close_directions_whatever_the_weight(given):
    table = "source,target,length,cost,reverse_cost / 1,2,4,9,-1 / 2,3,5,9,8"
    assert arcs_of(read(given(table), weight="length")) == AHEAD | REST
    assert arcs_of(read(given(table), unweighted=True)) == {(1, 2): 1, (2, 3): 1, (3, 2): 1}
    assert arcs_of(read(given(table), directed=False)) == clean([(1, 2, 9), (2, 3, 8)])


def test_second_weight_follows_each_direction(given):
    table = "source,target,cost,reverse_cost,cost_s,reverse_cost_s / 1,2,4,-1,40,-40 / 2,3,5,7,50,70"
    graph = read(given(table), also="cost_s")
    assert (graph.measures, graph.secondary.forward.tolist()) == (("cost", "cost_s"), [40, 50, 70])


@pytest.mark.parametrize("name", ["ONEWAY_YN", "oneway_flag", "osm_oneway", "OneWayStreet"])
def test_a_flag_is_obeyed_under_longer_names(given, name):
    assert arcs_of(read(given(f"u,v,length,{name} / 1,2,4,True / 2,3,5,False"))) == AHEAD | REST


@pytest.mark.parametrize("name", ["oneway:bicycle", "not_oneway"])
def test_a_flag_of_unclear_meaning_gets_a_warning(given, name):
    graph = read(given(f"u,v,length,{name} / 1,2,4,yes / 2,3,5,no"))
    assert arcs_of(graph) == BOTH | REST and warned(graph, name)


@pytest.mark.parametrize("pair", ["cost_s,reverse_cost_s", "FT_Minutes,TF_Minutes"])
def test_a_closed_direction_is_closed_for_any_weight(given, pair):
    graph = read(given(f"u,v,length,{pair} / 1,2,4,8,-1 / 2,3,5,9,9"), weight="length")
    assert arcs_of(graph) == AHEAD | REST


@pytest.mark.parametrize(
    ("table", "words"),
    [("u,v,weight,reverse_cost / 1,2,4,-1", "reverse_cost"), ("u,v,w / 1,2,4 / 2,1,inf", "infinite weight")],
)
def test_a_closed_way_back_that_does_not_count_gets_a_warning(given, table, words):
    assert warned(read(given(table)), words)
    assert arcs_of(read(given(table), directed=True)) == AHEAD


def test_bytes_are_no_direction():
    assert "unclear which way" in refusal(
        pd.DataFrame({"u": [1], "v": [2], "oneway": [b"\xff"]}).to_parquet()
    )

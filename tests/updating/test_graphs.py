"""Updates of graphs, against scipy's Dijkstra on edges that are kept apart in a dictionary."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from tests.cases import town

INF = float("inf")
APPROXIMATE = ("thorup-zwick", "wulff-nilsen", "mendel-naor", "spanner")


class Model:
    """A graph as each update should leave it."""

    def __init__(self, edges, directed):
        self.directed, self.arcs, self.ids = directed, {}, set()
        self.apply(edges)
        self.built = dict(self.arcs), set(self.ids)

    def reset(self):
        self.arcs, self.ids = dict(self.built[0]), set(self.built[1])

    def apply(self, rows):
        for u, v, weight in rows:
            for arc in [(u, v)] if self.directed else [(u, v), (v, u)]:
                if weight == INF:
                    self.arcs.pop(arc, None)
                else:
                    self.arcs[arc] = weight
                    self.ids |= {u, v}

    def check(self, oracle, rng):
        ids = sorted(self.ids)
        assert oracle.ids().tolist() == ids
        assert oracle.info.edges == len(self.arcs) // (1 if oracle.info.directed else 2)
        number = {each: at for at, each in enumerate(ids)}
        ends = tuple(np.array([[number[u], number[v]] for u, v in self.arcs]).T)
        true = dijkstra(csr_array((list(self.arcs.values()), ends), shape=(len(ids),) * 2))
        answers = oracle.matrix(ids, ids)
        assert (true * (1 - 1e-12) <= answers).all()
        assert (answers <= true * oracle.info.stretch * (1 + 1e-12)).all()
        for u, v in rng.integers(len(ids), size=(5 * oracle.info.paths, 2)):
            path = oracle.path(ids[u], ids[v])
            assert (path is None) == (true[u, v] == INF)
            if path:
                steps = zip(path.vertices, path.vertices[1:], strict=False)
                assert sum(self.arcs[step] for step in steps) == pytest.approx(path.length)


def steps(model, name, rng):
    """The rows of each update, and whether it resets."""

    def some(count, weigh):
        arcs = [arc for arc in model.arcs if model.directed or arc[0] < arc[1]]
        return [
            (*arcs[at], weigh(model.arcs[arcs[at]])) for at in rng.choice(len(arcs), count, replace=False)
        ]

    yield some(6, lambda weight: weight * 3), False
    yield some(6, lambda weight: weight // 4), False
    yield some(4, lambda _: 0), False
    closed = some(8, lambda weight: weight)
    yield [(u, v, INF) for u, v, _ in closed], False
    yield closed[:5], False
    yield some(3, lambda _: 2**40), False
    yield some(5, lambda weight: weight / 7), False
    left = {name(vertex) for vertex in range(18)}
    yield [(u, v, INF) for u, v in model.arcs if (u in left) != (v in left)], False
    yield [(name(-3), name(0), 4), (name(35), name(99), 5), (name(99), name(-3), 6)], False
    yield [(name(1), name(34), 9), (name(7), name(50), 1)], True
    yield None, True


@pytest.mark.parametrize(
    ("options", "directed", "name"),
    [
        ({}, False, lambda vertex: 3 * vertex),
        ({"method": "separators", "compact": True, "shards": 2}, True, lambda vertex: f"é{vertex}"),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                ({"method": "exact", "compact": True, "shards": 2}, True, str),
                ({"method": "separators"}, False, int),
                ({"method": "search"}, True, int),
                ({"method": "search"}, False, str),
                *(({"method": name, "k": 6}, False, int) for name in APPROXIMATE),
            ]
        ),
    ],
)
def test_a_sequence_of_updates_answers_as_dijkstra_does(tmp_path, options, directed, name):
    rng = np.random.default_rng(1)
    edges = [(name(u), name(v), weight % 200 + 1) for u, v, weight in town(6).edges]
    edges += [(v, u, weight + 1) for u, v, weight in edges[::2] if directed]
    model, first = Model(edges, directed), howfar.build(edges, tmp_path, directed=directed, **options).info
    for rows, reset in steps(model, name, rng):
        oracle = howfar.update(tmp_path, rows, reset=reset)
        if reset:
            model.reset()
        model.apply(rows or ())
        model.check(oracle, rng)
        assert (oracle.info.method, oracle.info.k, oracle.info.shards) == (
            first.method,
            first.k,
            first.shards,
        )


def file(text):
    return io.BytesIO(text.encode())


def counts(oracle):
    report = oracle.info.update
    return report.changed, report.added, report.removed, report.new_vertices, report.unmatched


@pytest.fixture
def line(tmp_path):
    howfar.build([(1, 2, 10), (2, 3, 20), (3, 4, 30)], tmp_path / "line")
    return tmp_path / "line"


def test_the_report_counts_edges_once(line, caplog):
    rows = [(1, 2, 7), (2, 1, 5), (1, 2, 5), (2, 3, 20), (4, 5, 1), (1, 3, INF), (6, 6, 2), (3, 4, 9)]
    oracle = howfar.update(line, rows, remove=[(4, 3), (8, 9)])
    assert counts(oracle) == (1, 1, 1, 2, 2)
    assert oracle.matrix([1], oracle.ids())[0].tolist() == [0, 5, 25, INF, INF, INF]
    assert (oracle.info.reading.components, oracle.info.update.rebuilt) == (3, True)
    assert "not there: 2 (8 to 9, 1 to 3)" in caplog.text and "Loops" in caplog.text
    assert howfar.open(line).info.update == oracle.info.update


def test_a_row_is_one_way_only_where_the_build_was_told_so(tmp_path):
    both_ways = [(1, 2, 5), (2, 1, 5)]
    howfar.build(both_ways, tmp_path / "edges")
    assert howfar.update(tmp_path / "edges", [(1, 2, 7)]).distance(2, 1) == 7
    assert not howfar.build(both_ways, tmp_path / "arcs", directed=True).info.directed
    oracle = howfar.update(tmp_path / "arcs", [(1, 2, 7)])
    assert oracle.info.directed and oracle.matrix([1, 2], [1, 2]).tolist() == [[0, 7], [5, 0]]
    oracle = howfar.update(tmp_path / "arcs", nx.Graph([(1, 2, {"weight": 3})]))
    assert oracle.matrix([1, 2], [1, 2]).tolist() == [[0, 3], [3, 0]]
    assert not howfar.update(tmp_path / "arcs", reset=True).info.directed


@pytest.mark.parametrize("method", ["exact", "separators"])
@pytest.mark.parametrize("row", [(1, 2, 7, 50), (1, 2, 5, 70)])
def test_a_measure_that_stays_can_be_read_backwards_once_the_graph_is_directed(tmp_path, method, row):
    table = file("u,v,time,length\n1,2,5,50\n2,1,5,50\n")
    howfar.build(table, tmp_path, directed=True, weight="time", also="length", method=method)
    oracle = howfar.update(tmp_path, [row])
    assert [oracle.path(*ends).measures for ends in ((1, 2), (2, 1))] == [
        {"time": row[2], "length": row[3]},
        {"time": 5, "length": 50},
    ]
    assert oracle.distances([1, 2], [2, 1], within=10).tolist() == [row[2], 5]


def test_one_way_rows_do_not_count_both_ways_in_silence(line):
    for changes in file("u,v,weight,oneway\n1,2,7,yes\n2,3,1,no\n"), nx.DiGraph([(1, 2, {"weight": 7})]):
        oracle = howfar.update(line, changes, reset=True)
        (warning,) = oracle.info.update.warnings
        assert oracle.distance(2, 1) == 7 and "counted both ways: 1, such as 1 to 2" in warning


def test_another_column_does_not_stand_for_the_weight_in_silence(tmp_path):
    howfar.build(file("from,to,length,time\n1,2,500,30\n"), tmp_path, weight="time")

    def warnings(header, **options):
        return howfar.update(tmp_path, file(f"from,to,{header}\n1,2,9\n"), **options).info.update.warnings

    assert "a column 'time', but these were taken from 'length'" in warnings("length")[0]
    assert warnings("time") == warnings("weight") == warnings("length", weight="length") == ()


def test_a_graph_without_weights_takes_pairs_and_may_gain_weights(tmp_path):
    howfar.build([("a", "b"), ("b", "c")], tmp_path, directed=True)
    oracle = howfar.update(tmp_path, [("c", "7")], remove=[("a", "b")])
    assert oracle.matrix(["a", "b"], [7]).tolist() == [[INF], [2]] and oracle.info.reading.weights == "none"
    oracle = howfar.update(tmp_path, [("b", "c", 0.5)])
    assert oracle.distance("b", "7") == 1.5 and "had no weights" in oracle.info.update.warnings[0]
    assert howfar.update(tmp_path, reset=True).matrix(["a"], ["b", "c"]).tolist() == [[1, 2]]
    howfar.build([("a", "b", 5)], tmp_path, unweighted=True)
    with pytest.raises(howfar.InvalidInputError, match="built with --unweighted"):
        howfar.update(tmp_path, [("b", "c", 9)])
    assert howfar.update(tmp_path, [("b", "c", 9)], unweighted=True).distance("a", "c") == 2


def test_the_second_measure_follows_under_the_names_of_the_build(tmp_path):
    table = file("from,to,length,time\n1,2,10,1\n2,3,20,1\n1,3,5,9\n")
    howfar.build(table, tmp_path, weight="time", also="length")

    def both(changes, target=3):
        return howfar.update(tmp_path, changes).distance(1, target, measure=["time", "length"])

    assert both([(1, 3, 1)]) == (1, 5)
    assert both(file("from,to,length,time\n3,1,6.5,1.5\n")) == (1.5, 6.5)
    assert both([(3, 4, 2, 100)], target=4) == (3.5, 106.5)
    with pytest.raises(howfar.InvalidInputError, match="4 to 5 is new, so it needs its 'length'"):
        both([(4, 5, 1)])


def test_points_find_the_vertices_after_new_ones_have_moved_them(tmp_path):
    def nodes(*ids):
        return pd.DataFrame({"id": ids, "lon": np.array(ids) / 1000, "lat": 0.0})

    def at(vertex):
        return howfar.Points(lon=vertex / 1000, lat=0)

    howfar.build([(2, 4, 1), (4, 6, 1)], tmp_path, coordinates=nodes(2, 4, 6))
    oracle = howfar.update(tmp_path, [(1, 2, 10), (4, 5, 100)], coordinates=nodes(5))
    assert [oracle.distance(1, at(vertex)) for vertex in (1, 5, 6)] == [10, 111, 12]
    assert "no coordinates for 1 of the new vertices, such as 1" in oracle.info.update.warnings[0]
    assert howfar.update(tmp_path, reset=True).distance(2, at(5.1)) == 2


def test_no_route_passes_through_a_zone_after_an_update(tmp_path):
    links = "".join(f"{u} {v} 1 1 {time} ;\n" for u, v, time in [(1, 3, 1), (3, 4, 50), (4, 2, 1), (3, 2, 9)])
    head = "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 4\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 4\n"
    columns = "<END OF METADATA>\n~ init_node term_node capacity length free_flow_time ;\n"
    howfar.build(file(head + columns + links), tmp_path, weight="free_flow_time")
    oracle = howfar.update(tmp_path, [(3, 2, 2), (2, 4, 1), (4, 9, 1)], remove=[(4, 1)])
    assert oracle.matrix([1, 2], [2, 4, 9]).tolist() == [[3, 51, 52], [0, 1, 2]]
    assert counts(oracle) == (1, 2, 0, 1, 1) and oracle.info.update.first_unmatched == ("4 to 1",)
    with pytest.raises(howfar.InvalidInputError, match="among the zones"):
        howfar.update(tmp_path, [(-1, 3, 1)])


def test_bad_changes_change_nothing(line):
    built = howfar.open(line).info
    for changes, cause in [
        (file("u,v,weight\n1,2,5\n2,3,-1\n"), "line 3: weight -1 is negative"),
        (file("1,2,5\n2,3,\n"), "line 2: weight is empty"),
        (file("1,2,5\n2,3,far\n"), "line 2: weight 'far' is not a number"),
        (file("1,2,5\n2,x,1\n"), "line 2: the id 'x' is not a 64-bit integer"),
        ([(1, 2, 5), (2, 1, 6)], "1 to 2 the weight 5, and the way back 6.*build with --directed"),
        ([(1, 2)], "no column holds weights"),
        ([(1, 2, 1e308), (2, 3, 1e308)], "overflow"),
        ([], "empty"),
        (None, "nothing to do"),
    ]:
        with pytest.raises(howfar.InvalidInputError, match=cause):
            howfar.update(line, changes)
    with pytest.raises(howfar.InvalidInputError, match="'k' is no option of an update"):
        howfar.update(line, [(1, 2, 1)], k=3)
    assert howfar.open(line).info == built

"""What is particular to each format that is not a plain table."""

import io
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal

PATH = clean([(1, 2, 5), (2, 3, 7)])
BARE_PATH = clean([(1, 2, 1), (2, 3, 1)])
BANNER = "%%MatrixMarket matrix coordinate"
WEIGHT_KEY = '<key id="w" for="edge" attr.name="weight"/>'


def graphml(body, keys=WEIGHT_KEY, direction="undirected"):
    graph = f'<graph edgedefault="{direction}">\n{body}\n</graph>'
    return f'<?xml version="1.0"?>\n<graphml>{keys}\n{graph}</graphml>'


def edge(u, v, extra="", **data):
    values = "".join(f'<data key="{key}">{value}</data>' for key, value in data.items())
    return f'<edge source="{u}" target="{v}" {extra}>{values}</edge>'


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=1)
    return file.getvalue()


@pytest.mark.parametrize(
    ("format", "content", "expected"),
    [
        ("dimacs", "c x / p sp 4 4 / c y / a 1 2 5 / a 2 1 5 /  / a  2\t3 7 / a 3 2 7", PATH),
        ("dimacs", "p edge 4 2 / e 1 2 / e 2 3", BARE_PATH),
        ("dimacs", "p edge 4 2 / e 1 2 5 / e 2 3 7", PATH),
        ("mtx", f"{BANNER} real symmetric / % x / 4 4 2 / 2 1 .5e1 / 3 2 7", PATH),
        ("mtx", f"{BANNER.upper()} PATTERN GENERAL / 4 4 4 / 1 2 / 2 1 / 2 3 / 3 2", BARE_PATH),
        ("metis", "4 2 / 2 / 1 3 / 2 / ", BARE_PATH),
        ("metis", "4 2 / 2 / 1 3 / 2", BARE_PATH),
        ("metis", "% x / 4 2 001 / 2 5 / % y / 1 5 3 7 / 2 7 / ", PATH),
        ("metis", "4 2 10 / 9 2 / 9 1 3 / 9 2 / 9", BARE_PATH),
        ("metis", "4 2 11 2 / 9 9 2 5 / 9 9 1 5 3 7 / 9 9 2 7 / 9 9", PATH),
        ("metis", "4 2 100 / 8 2 / 8 1 3 / 8 2 / 8", BARE_PATH),
        ("metis", "4 2 101 / 8 2 5 / 8 1 5 3 7 / 8 2 7 / 8", PATH),
        ("metis", "4 2 110 / 8 9 2 / 8 9 1 3 / 8 9 2 / 8 9", BARE_PATH),
        ("metis", "4 2 111 / 8 9 2 5 / 8 9 1 5 3 7 / 8 9 2 7 / 8 9", PATH),
        ("graphml", graphml('<node id="4"/>' + edge(1, 2, w=5) + edge(2, 3, w=" 7 ")), PATH),
    ],
)
def test_format_is_known_by_content_and_keeps_isolated_vertices(format, content, expected):
    graph = read(content, "misnamed.txt")
    assert (graph.reading.format, ids_of(graph), arcs_of(graph)) == (format, [1, 2, 3, 4], expected)
    assert not graph.directed
    assert arcs_of(read(content, unweighted=True)) == BARE_PATH
    assert ids_of(read(content, ids="string")) == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("% sym posweighted / % 2 3 3 / 1 2  5 1700000000 / 2 3  7 1700000001", PATH),
        ("% sym positive / 1 2 4 / 2 3 9", BARE_PATH),
        ("% asym unweighted / 1 2 1 1700000000", {(1, 2): 1}),
    ],
)
def test_konect_says_what_its_columns_are(content, expected):
    assert arcs_of(read(content)) == expected


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("g", "p sp 3 3 / a 1 2 5", "line 1: the header declares 3 arcs, but the file has 1"),
        ("g", "p sp 3 1 / a 1 2 5 / a 2 3 1", "declares 1 arcs, but the file has 2"),
        ("g", "p sp 3 1 / a 1 4 5", "line 2: vertex '4'"),
        ("g", "p sp 3 1 / a 0 1 5", "line 2: vertex '0'"),
        ("g", "p sp 3 1 / c / a 1 2", "line 3: the row is short"),
        ("g", "p sp 3 1 / x 1 2 3", "line 2: the line starts with 'x'"),
        ("g", "p sp 3 1 / a 1 2 -5", "line 2: weight -5"),
        ("g", "p max 3 1 / a 1 2 5", "'p sp VERTICES ARCS'"),
        ("g.gr", "a 1 2 5", "'p sp VERTICES ARCS'"),
        ("g", f"{BANNER} real general / 3 3 2 / 1 2 5", "line 2: the header declares 2 entries"),
        ("g", f"{BANNER} real general / 3 4 1 / 1 2 5", "square"),
        ("g", f"{BANNER} complex general / 3 3 1 / 1 2 5 1", "--unweighted"),
        ("g", f"{BANNER} real skew-symmetric / 3 3 1 / 2 1 5", "--unweighted"),
        ("g", "%%MatrixMarket matrix array real general / 1 1 / 0", "dense"),
        ("g.mtx", "3 3 1 / 1 2 5", "starts with a line like"),
        ("g.graph", "3 2 / 2 / 1 3", "line 1: the header declares 4 neighbours"),
        ("g.graph", "2 1 / 2 / 1 / 1", "line 4: the METIS header declares 2 vertices"),
        ("g.graph", "2 1 1 / 2 5 / 1", "line 3: the row is short"),
        ("g.graph", "2 1 1 / 2 5 / 1 6", "--undirected"),
        ("g.metis", "2 1 7 / 2 / 1", "FMT"),
        ("g", "3 3 / 2 3 / 1 3 / 1 2", "--format metis or --format edges"),
        ("g", "# Nodes: 3 Edges: 2 / 1 2", "line 1: the header declares 2 edges"),
        ("g", "% sym unweighted / % 2 3 3 / 1 2", "line 2: the header declares 2 edges"),
        ("g", "% bip unweighted / 1 1", "bipartite"),
        ("g", "% asym signed / 1 2 1", "--weight 3"),
        ("g", graphml(edge(1, 2, w=5) + "\n" + edge(2, 3)), "line 5: weight is empty"),
        ("g", graphml(edge(1, 2, w=-5)), "line 4: weight -5"),
        ("g", graphml(edge(1, 2, length=5, time=1)), "'length', 'time'"),
        ("g", graphml(edge(1, 2, w=5))[:-12], "truncated"),
        ("g", graphml('<edge source="1"/>'), "line 4: the <edge> has no target"),
        ("g", graphml("<hyperedge/>"), "hyperedges"),
        ("g", graphml("</graph><graph>"), "second graph"),
        ("g", graphml(""), "no edges"),
        ("g", parquet(u=[1, None], v=[2, 3]), "row 2: a vertex id is empty"),
        ("g", parquet(u=[1.5], v=[2]), "row 1: this value of the type double is no vertex id"),
        ("g", parquet(u=[1, 2], v=[2, 3], length=[1, None]), "row 2: weight is missing"),
        ("g", parquet(u=[1], v=[2], length=[2**53 + 1]), "past 2^53"),
        ("g", parquet(u=[1], v=[2])[:-9], "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_broken_file_is_refused_with_the_cause(name, content, words):
    message = refusal(content, name)
    assert message.startswith(name)
    assert words in message


def test_name_or_option_settles_metis_against_a_table():
    triangle = "3 3 / 2 3 / 1 3 / 1 2"
    assert read(triangle, "g.graph").reading.loops == read(triangle, format="metis").reading.loops == 0
    assert read(triangle, "g.edges").reading.loops == read(triangle, format="edges").reading.loops == 1
    assert read("1 2 / 2 3 / 3 4", "g.graph").reading.format == "whitespace"


@pytest.mark.parametrize("option", [{"source": 1}, {"target": 2}, {"weight": 3}, {"header": False}])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g", "p sp 2 1 / a 1 2 5"),
        ("g", f"{BANNER} pattern general / 2 2 1 / 1 2"),
        ("g.graph", "2 1 / 2 / 1"),
    ],
)
def test_option_that_a_format_would_ignore_is_refused(name, content, option):
    assert "does not apply" in refusal(content, name, **option)


def test_graphml_follows_defaults_and_each_edges_own_direction():
    keys = '<key id="w" for="edge" attr.name="weight"><default>7</default></key>'
    body = edge("a", "b", w=5) + edge("b", "c", 'directed="false"')
    assert arcs_of(read(graphml(body, keys, "directed"))) == {("a", "b"): 5, ("b", "c"): 7, ("c", "b"): 7}


def test_graphml_joins_keys_of_one_name_and_ignores_those_of_nodes():
    keys = "".join(
        f'<key id="{key}" for="{owner}" attr.name="{name}"/>'
        for key, owner, name in [("i", "edge", "length"), ("f", "edge", "length"), ("n", "node", "weight")]
    )
    body = '<node id="1"><data key="n">3</data></node>' + edge(1, 2, i=5) + edge(2, 3, f=7.0)
    assert arcs_of(read(graphml(body, keys))) == PATH


def test_osmnx_means_length_unless_told_otherwise():
    content = graphml(edge(1, 2, osmid=9, length=5, travel_time=2))
    assert arcs_of(read(content))[1, 2] == 5
    assert arcs_of(read(content, weight="travel_time"))[1, 2] == 2


def test_graphml_in_a_declared_code_page():
    content = graphml(edge("Київ", "Львів")).replace('"1.0"', '"1.0" encoding="windows-1251"')
    assert ids_of(read(content.encode("cp1251"))) == ["Київ", "Львів"]


@pytest.mark.parametrize(
    "columns",
    [
        {
            "u": pa.array([1, 2], pa.uint8()),
            "v": pa.array([2, 3], pa.uint64()),
            "cost": pa.array([5, 7], "float32"),
        },
        {"u": [1.0, 2.0], "v": ["2", "3"], "cost": ["5", "7"]},
        {
            "u": pa.array(["1", "2"]).dictionary_encode(),
            "v": [2, 3],
            "cost": [Decimal("5.0"), Decimal("7.0")],
        },
        {
            "u": [1, 2],
            "v": [2, 3],
            "tags": [["a"], []],
            "key": [0, 0],
            "length": [5, 7],
            "travel_time": [1, 1],
        },
    ],
)
def test_parquet_of_any_column_types(columns):
    assert arcs_of(read(parquet(**columns))) == PATH


def test_parquet_with_the_ends_in_a_pandas_index():
    frame = pd.DataFrame({"u": [1, 2], "v": [2, 3], "key": 0, "length": [5, 7]}).set_index(["u", "v", "key"])
    assert arcs_of(read(frame.to_parquet())) == PATH


def test_small_table_whose_first_row_happens_to_count_it_is_no_metis():
    assert read("3 2 / 2 3 / 1 3").reading.format == "whitespace"


def test_metis_too_large_to_sample_whole_is_known_by_content():
    rows = [" ".join(str(v) for v in (u - 1, u + 1) if 1 <= v <= 100_000) for u in range(1, 100_001)]
    graph = read("\n".join(["100000 99999", *rows]))
    assert arcs_of(graph) == clean((u, u + 1, 1) for u in range(1, 100_000))


def test_graphml_weight_under_any_name_that_is_asked_for():
    assert arcs_of(read(graphml(edge(1, 2, Toll=5) + edge(2, 3, Toll=7)), weight="toll")) == PATH

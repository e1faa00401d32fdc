"""Tables as people type them, and as spreadsheets and databases save them."""

import io
import threading
import tracemalloc
import uuid
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from howfar.reading.idlists import read_pairs
from howfar_model.errors import LimitError
from howfar_model.options import ReadOptions
from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal, warned


def parquet(table):
    file = io.BytesIO()
    pq.write_table(table, file)
    return file.getvalue()


def three_ways(weights):
    frame = pd.DataFrame({"u": range(len(weights)), "v": range(1, len(weights) + 1), "length": weights})
    return frame.to_csv(index=False).encode(), frame.to_parquet(), frame


@pytest.mark.parametrize(
    ("cells", "weights", "words"),
    [
        (["1,234.5", "7"], [1234.5, 7], "thousands"),
        (["2,001", "0.5"], [2001, 0.5], "thousands"),
        (["2,001", "1,234,567"], [2001, 1234567], "thousands"),
        (["2.001", "1.234,5"], [2001, 1234.5], "thousands"),
        (["1,200", "950"], [1200, 950], "thousands"),
        (["1 234,5", "12\u202f000"], [1234.5, 12000], "thousands"),
        (["1'234.5", "12"], [1234.5, 12], "thousands"),
        (["1,23,456", "12"], [123456, 12], "thousands"),
        (["5 km", "2.5km", "0"], [5, 2.5, 0], "unit"),
        (["1 min", "12 mins"], [1, 12], "unit"),
        (["$1,000.25", "$3"], [1000.25, 3], "unit"),
        (["1,5 €", "3 €"], [1.5, 3], "unit"),
    ],
)
def test_weights_are_read_as_their_column_settles(cells, weights, words):
    for table in three_ways(cells):
        graph = read(table)
        assert arcs_of(graph) == clean((at, at + 1, weight) for at, weight in enumerate(weights))
        assert warned(graph, words)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["1,234", "950"], "decimals or thousands"),
        (["1,234", "2.345"], "point and comma"),
        (["1,234.5", "1,5"], "point and comma"),
        (["5 km", "200 m"], "same unit"),
        (["5", "2 km"], "same unit"),
        (["5 km", "2"], "same unit"),
        (["1,2,3"], "not a number"),
        (["-5 km"], "negative"),
    ],
)
def test_weights_that_nothing_settles_are_refused(cells, words):
    assert all(words in refusal(table) for table in three_ways(cells))


def test_last_row_settles_the_first_in_a_large_file():
    rows = "".join(f'{n},{n + 1},"2,001"\n' for n in range(1, 100_000))
    assert set(read(f"{rows}0,1,0.5").forward.weight) == {2001, 0.5}
    assert "same unit" in refusal(rows.replace('"2,001"', "2001.5") + "0,1,5 km")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("from,to,length / ,,km / {a},{b},1 / {b},{c},2", "units"),
        ("from to length / - - (km) / {a} {b} 1 / {b} {c} 2", "units"),
        ("from,to,length / node,node,m / {a},{b},1 / {b},{c},2", "units"),
        ("from,to,length / ,,- / {a},{b},1 / {b},{c},2", "units"),
        ("p,q,r / {a},{b},1 km / {b},{c},2 km", "unit"),
        ("from,to,km / {a},{b},1 / {b},{c},2 / Total,,3", "totals"),
        ("from,to,km / {a},{b},1 / ,Subtotal,1 / {b},{c},2 / Total,-,3", "2 rows of totals"),
        ("{a};{b};1 / {b};{c};2 / ;;3", "totals"),
        ("{a} {b} 1 / {b} {c} 2 / Sum: 3", "totals"),
        ("```csv / from,to,km / {a},{b},1 / {b},{c},2 / ```", "Markdown"),
        ("~~~ / {a} {b} 1 / {b} {c} 2 / ~~~", "Markdown"),
        ("| from | to | km | / |---|---|--:| / | {a} | {b} | 1 | / | {b} | {c} | 2 |", "Markdown"),
        (" u | v | km / ---+---+---- /  {a} | {b} | 1 /  {b} | {c} | 2 / (2 rows)", "Markdown"),
    ],
)
@pytest.mark.parametrize("ids", ["abc", (1, 2, 3)])
def test_what_is_no_edge_is_skipped_and_reported(table, words, ids):
    a, b, c = ids
    graph = read(table.format(a=a, b=b, c=c))
    assert arcs_of(graph) == clean([(a, b, 1), (b, c, 2)]) and warned(graph, words)


@pytest.mark.parametrize("table", ["1,2,1 / ,,3 / 2,3,2", "1,2,1 / 2,,3", "a,b,1 / total,b"])
def test_row_that_lacks_a_cell_is_no_total(table):
    assert "line 2" in refusal(table)


def test_vertices_may_be_called_total_and_dash():
    rows = [("total", "b", 1), ("-", "b", 2)]
    assert arcs_of(read("total,b,1 / -,b,2")) == arcs_of(read(rows)) == clean(rows)


@pytest.mark.parametrize("before", [3, 1000])
@pytest.mark.parametrize(("row", "weight"), [("7 0", ""), ("7 0 9", "\t9"), ("7\t0 9", "\t9")])
def test_space_may_stand_for_a_tab(before, row, weight):
    rows = "".join(f"{n}\t{n + 1}{weight}\n" for n in range(1, before + 1))
    graph = read(f"# Nodes: 9 Edges: {before + 2}\n{rows}{row}\n0\t1{weight}")
    assert (graph.id_type, graph.edges, graph.reading.warnings) == ("int", before + 2, ())


def test_name_with_a_space_is_not_split_to_fill_a_short_row():
    assert "line 301: the row is short" in refusal("a\tb\t1\n" * 300 + "New York\t5")


@pytest.mark.parametrize("endless", ["inf", "Infinity", float("inf")])
def test_infinite_weight_is_no_edge(endless):
    for table in three_ways([endless, type(endless)(2)]):
        graph = read(table)
        assert (arcs_of(graph), ids_of(graph)) == (clean([(1, 2, 2)]), [0, 1, 2])
        assert list(graph.reading.left_out.values()) == [1]


def test_rival_of_the_weight_is_named():
    assert warned(read("u,v,d,time / 1,2,3,4"), "'d'")
    assert not read("u,v,d,time / 1,2,3,4", weight="time").reading.warnings


@pytest.mark.parametrize(
    "twins", [("Rome", "rome"), ("St.", "St"), ("zoë", "zoe\u0308"), ("Straße", "STRASSE")]
)
def test_near_twins_stay_apart_with_a_warning(twins):
    for table in ("{},x,1 / x,{},1".format(*twins), [(twins[0], "x"), ("x", twins[1])]):
        graph = read(table)
        assert graph.vertices == 3 and warned(graph, "look alike")


def test_stray_space_in_a_frame_gets_a_warning():
    assert warned(read([("a", "b "), ("b", "c")]), "'b' and 'b ' look alike")


def test_dates_are_neither_ids_nor_rivals_of_the_weight():
    frame = pd.DataFrame({"u": [1], "v": [2], "length": [3], "seen": pd.to_datetime([1])})
    assert not read(frame).reading.warnings
    assert "no vertex id" in refusal(frame, source="seen", target="v")


def test_integral_decimals_are_integers():
    ids = pa.array(map(Decimal, (0, 10, 2**62)), pa.decimal128(38, 9))
    weights = pa.array([Decimal("1.5"), Decimal(12)], pa.decimal128(10, 3))
    table = pa.table({"u": ids[:2], "v": ids[1:], "length": weights})
    for given in (parquet(table), table, table.to_pandas()):
        graph = read(given)
        assert (arcs_of(graph), graph.reading.warnings) == (clean([(0, 10, 1.5), (10, 2**62, 12)]), ())
    assert read_pairs(io.BytesIO(parquet(table)), ReadOptions(), None).sides[0].tolist() == [0, 10]


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16)])
def test_uuids_are_text(kind):
    keys = [uuid.uuid5(uuid.NAMESPACE_OID, name) for name in "abc"]
    ids = pa.array([key.bytes for key in keys], kind)
    table = pa.table({"u": ids[:2], "v": ids[1:]})
    for given in (parquet(table), table, [keys[:2], keys[1:]]):
        assert ids_of(read(given)) == sorted(map(str, keys))


def test_long_line_of_quoted_cells_takes_little_memory():
    line = b'"a",' * 250_000
    read("1,2")
    tracemalloc.start()
    try:
        refusal(line, error=LimitError)
        assert tracemalloc.get_traced_memory()[1] < 40 * len(line)
    finally:
        tracemalloc.stop()


def test_quoted_cells_are_the_same_in_every_part_of_a_block():
    graph = read("# note\n" + '"a b"\t"#c"\n' * 60_000)
    assert (arcs_of(graph), graph.reading.parallel_edges) == (clean([("a b", "#c", 1)]), 59_999)


@pytest.mark.parametrize("threads", [1, 2])
def test_reading_starts_threads_only_if_it_may(threads):
    started = []
    threading.settrace(lambda *_: started.append(1))
    try:
        read("".join(f"{n},{n + 1}\n" for n in range(100_000)), threads=threads)
    finally:
        threading.settrace(None)
    assert bool(started) == (threads > 1)

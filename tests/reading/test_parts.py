"""Tables in several files, and what else holds a table: datasets, Dask frames and cursors."""

import gzip
import io
import sqlite3
import zipfile

import dask.dataframe as dd
import networkx as nx
import pandas as pd
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from howfar.reading.graphs import read_graph
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.options import ReadOptions
from howfar_model.parts import find_parts, pack_parts
from tests.reading.helpers import arcs_of, clean, read, refusal, warned

ROWS = [(1, 2, 1.5), (1, 3, 2), (2, 4, 3), (3, 4, 4), (4, 5, 5), (5, 6, 6)]
FRAME = pd.DataFrame(ROWS, columns=["src", "dst", "weight"])
ARCS = clean(ROWS, directed=True)


def arcs(source, **options):
    return arcs_of(read_graph(source, ReadOptions(directed=True, **options)))


def packed(folder):
    pack_parts(find_parts(folder), file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def folder_of(path, **parts):
    for name, content in parts.items():
        (path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("kind", ["csv", "headless", "parquet"])
def test_parts_as_spark_writes_them(tmp_path, kind):
    for number, rows in enumerate((FRAME[:0], FRAME[:1], FRAME[1:4], FRAME[4:])):
        text = rows.to_csv(index=False, header=kind == "csv").encode()
        content = rows.to_parquet(index=False) if kind == "parquet" else gzip.compress(text)
        folder_of(tmp_path, **{f"part-{number}": content, f".part-{number}.crc": b"crc\0"})
    folder_of(tmp_path, _SUCCESS="", _metadata="PAR1", **{"part-9": ""})
    for given in (tmp_path, f"{tmp_path}/*", sorted(tmp_path.glob("part-*")), packed(tmp_path)):
        assert arcs(given) == ARCS


def test_a_partition_is_a_column(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["src"])
    datasets = ds.dataset(tmp_path, partitioning="hive"), pq.ParquetDataset(tmp_path)
    for given in (tmp_path, f"{tmp_path}/**/*.parquet", packed(tmp_path), *datasets):
        assert arcs(given) == ARCS


def test_a_dask_frame_and_its_files(tmp_path):
    frame = dd.from_pandas(FRAME, npartitions=3)
    frame.to_csv(tmp_path / "csv", compute_kwargs={"scheduler": "sync"})
    assert arcs(frame) == arcs(tmp_path / "csv") == ARCS


def test_columns_are_matched_by_name(tmp_path):
    folder_of(
        tmp_path,
        a=FRAME[:4].to_csv(index=False),
        b=FRAME[4:][["weight", "dst", "src"]].to_parquet(index=False),
    )
    assert arcs(tmp_path) == ARCS


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ("src,dst,km\n7,8,9\n", "odd: its columns"),
        ("7,8,9\n", "odd: its columns"),
        ("src,dst\n7,8\n", "odd: its columns"),
        ("src,dst,weight\n7,8,-9\n", "odd, line 2: weight -9"),
    ],
)
def test_a_fault_names_its_part(tmp_path, odd, words):
    folder_of(tmp_path, first=FRAME.to_csv(index=False), odd=odd)
    assert words in refusal(tmp_path) and words in refusal(packed(tmp_path))


def test_a_dataset_whose_files_disagree_is_refused(tmp_path):
    folder_of(tmp_path, a=FRAME[["src", "dst"]].to_parquet(), b=FRAME.to_parquet())
    assert "b: its columns" in refusal(ds.dataset(tmp_path))
    assert "b: its columns" in refusal(ds.dataset(tmp_path).filter(ds.field("src").is_valid()))


def test_a_dataset_keeps_its_filter(tmp_path):
    rows = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 4]})
    dataset = ds.dataset(folder_of(tmp_path, a=rows[:2].to_parquet(), b=rows[2:].to_parquet(index=False)))
    for chosen in (dataset.filter(ds.field("src") > 1), dataset.scanner(filter=ds.field("src") > 1)):
        assert read(chosen).ids.tolist() == [2, 3, 4]


def test_what_is_no_plain_table_in_parts_is_refused(tmp_path):
    with pytest.raises(InvalidInputError, match="no file matches"):
        arcs(f"{tmp_path}/*.csv")
    (tmp_path / "_delta_log").mkdir()
    folder_of(tmp_path, a=FRAME.to_parquet(), **{"_delta_log/0.json": "{}"})
    assert "Delta" in refusal(tmp_path)


def test_a_row_that_starts_every_part_may_be_a_header(tmp_path):
    assert warned(read(folder_of(tmp_path, a="him,her\nx,y\n", b="him,her\ny,z\n")), "--header")


def test_the_limit_on_an_upload_holds_for_all_parts_together(tmp_path):
    folder_of(tmp_path, **dict.fromkeys("abc", gzip.compress(b"1,2\n" * 1000)))
    assert read_graph(packed(tmp_path), ReadOptions(), max_unpacked_bytes=12_000).vertices == 2
    with pytest.raises(LimitError):
        read_graph(packed(tmp_path), ReadOptions(), max_unpacked_bytes=11_000)


def test_files_with_their_index_at_the_end_cannot_be_joined():
    def zipped(rows):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            archive.writestr("edges.csv", rows.to_csv(index=False))
        return file.getvalue()

    for save in (pd.DataFrame.to_parquet, zipped):
        assert "joined end to end" in refusal(save(FRAME[:3]) + save(FRAME[3:]))
    assert read(FRAME.assign(name="PAR1PAR1").to_parquet(compression=None)).vertices == 6


@pytest.mark.parametrize("factory", [None, sqlite3.Row])
def test_a_cursor_is_read_by_the_names_of_its_columns(factory):
    database = sqlite3.connect(":memory:")
    FRAME.to_sql("f", database)
    database.row_factory = factory
    assert arcs(database.execute("select dst, src from f")) == dict.fromkeys(ARCS, 1)
    assert arcs(database.execute("select weight, dst, src from f")) == ARCS
    assert arcs(database.execute("select dst, src, count(*) + 1 from f group by 1, 2")) == dict.fromkeys(
        ARCS, 2
    )
    closed = database.execute("select * from f")
    database.close()
    assert "closed database" in refusal(closed)


def test_an_object_that_fails_gets_our_error():
    failing = dd.from_pandas(FRAME, npartitions=2).map_partitions(lambda _: 1 / 0, meta=FRAME[:0])
    assert "ZeroDivisionError" in refusal(failing)
    assert "cannot read" in refusal(pd.DataFrame)


def test_a_networkit_graph():
    graph = pytest.importorskip("networkit").Graph(8, weighted=True, directed=True)
    for row in ROWS:
        graph.addEdge(*row)
    graph.removeNode(0)
    assert arcs_of(read(graph)) == ARCS and read(graph).ids.tolist() == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, None])
def test_an_attribute_that_the_declared_direction_overrules_gets_a_warning(write):
    def doubted(graph):
        if write:
            write(graph, file := io.BytesIO())
        return warned(read(file.getvalue() if write else graph), "'oneway' was not used")

    graph = nx.path_graph(150, nx.DiGraph)
    nx.set_edge_attributes(graph, True, "oneway")
    graph.add_edge(149, 150)
    assert not doubted(graph) and doubted(graph.to_undirected())
    graph.add_edge(150, 151, oneway=False)
    assert doubted(graph)
    graph.add_edge(151, 150, oneway=False)
    assert not doubted(graph)


def test_a_weight_that_does_not_sound_like_one_gets_a_warning():
    rows = "station1,station2,{} / 1,2,3 / 2,3,3"
    assert warned(read(rows.format("line")), "'line'")
    for quiet in (
        read(rows.format("line"), weight="line"),
        read(rows.format("minutes")),
        read(rows.format("_c2")),
    ):
        assert not quiet.reading.warnings

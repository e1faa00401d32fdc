"""The lists of pairs and of ids that queries read."""

import gzip

import numpy as np
import pandas as pd
import pytest

from howfar.reading.idlists import read_ids, read_pairs
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions
from tests.reading.helpers import as_file

TEXT = {"ids": "string"}


def contains(ids):
    return np.isin(ids, ["#ai", "// c", " pad ", "pad", "a", "b", "bob"])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 2 / 3 4", {}, [(1, 2), (3, 4)]),
        ("1,2 / 1,2 / 2,2", {}, [(1, 2), (1, 2), (2, 2)]),
        ("007,NA / null,7", {}, [("007", "NA"), ("null", "7")]),
        ("12.0,3.0", {"ids": "int"}, [(12, 3)]),
        ("12.0,3", TEXT, [("12.0", "3")]),
        ("here,there / 1,2", {"ids": "int"}, [(1, 2)]),
        ("Target;Source / b;a", TEXT, [("a", "b")]),
        ("here,there / a,b", {**TEXT, "header": True}, [("a", "b")]),
        ("from,to / a,b", {**TEXT, "header": False}, [("from", "to"), ("a", "b")]),
        ("North Isle,South Isle", TEXT, [("North Isle", "South Isle")]),
        ("# pairs / #ai,bob", TEXT, [("#ai", "bob")]),
        ("trip,home,work,age / 9,1,2,40", {"source": "home", "target": 3}, [(1, 2)]),
        (
            "source,target,lower,distance / '=1+1,\"a,b\",inf,inf / ''-x,'tis,nan,nan",
            TEXT,
            [("=1+1", "a,b"), ("'-x", "'tis")],
        ),
        (gzip.compress("u\tv\r\né\tb\r\n".encode("utf-16"), mtime=0), {}, [("é", "b")]),
        pytest.param(pd.DataFrame({"to": [2], "from": [1]}).to_parquet(), {}, [(1, 2)], id="parquet"),
        (
            "trip,u,v / #1 a,1,2 / x,3,4 / % y,5,6 / # so, and so, on",
            {"ids": "int"},
            [(1, 2), (3, 4), (5, 6)],
        ),
        ("trip,u,v / #1,1,2 / #2,3,4", {"ids": "int"}, [(1, 2), (3, 4)]),
        ("1,2 / #3,4 / 5,6", {"ids": "int"}, [(1, 2), (5, 6)]),
        ("trip,u,v / # 1,a,b / # so, and so, on", TEXT, [("a", "b")]),
        ("// c,a / #a,b / b,a", TEXT, [("// c", "a"), ("b", "a")]),
        (b"", {}, []),
        ("source,target,distance", TEXT, []),
    ],
)
def test_pairs(content, options, expected):
    sources, targets = read_pairs(as_file(content), ReadOptions(**options), contains).sides
    assert list(zip(sources.tolist(), targets.tolist(), strict=True)) == expected


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("3 / 1 /  / 3", {}, [3, 1, 3]),
        ("007 / NA / nan", {}, ["007", "NA", "nan"]),
        ("7", TEXT, ["7"]),
        ("depots / 1 / 2", {"ids": "int"}, [1, 2]),
        ("Our depots / id / 1 / 2", {"ids": "int"}, [1, 2]),
        ("Node ID / a / b", TEXT, ["a", "b"]),
        ("source / sink", TEXT, ["source", "sink"]),
        ("id / a", {**TEXT, "header": False}, ["id", "a"]),
        ("town / a", {**TEXT, "header": True}, ["a"]),
        ('North Isle / "Paris, TX" / Elm,', TEXT, ["North Isle", "Paris, TX", "Elm"]),
        ("vertex,distance / a,3", TEXT, ["a"]),
        ("id,name / 4,Depot", {"ids": "int"}, [4]),
        (",0 / 0,5 / 1,6", {}, [5, 6]),
        ("size,town / 9,a", {"source": "town"}, ["a"]),
        ("9 5 / 8 6", {"source": "2"}, [5, 6]),
        ("5 9 / 6 8", {"source": 1}, [5, 6]),
        (b"", {}, []),
        ("id", {}, []),
        ("#notes / // c / a / #ai / // d", TEXT, ["// c", "a", "#ai"]),
        ("// c", TEXT, ["// c"]),
        ("# none today", {"ids": "int"}, []),
        ('" pad " /  pad  / " a"', TEXT, [" pad ", "pad", "a"]),
        (b'a\nb\r\n"a"\r\nb\ra\n', TEXT, ["a", "b", "a", "b", "a"]),
    ],
)
def test_ids(content, options, expected):
    assert read_ids(as_file(content), ReadOptions(**options), contains).sides[0].tolist() == expected


@pytest.mark.parametrize(
    ("read", "content", "options", "words"),
    [
        (read_pairs, "1,2 / 3 / 4,5", {}, "line 2: the row is short"),
        (read_pairs, "a,b / c,", {}, "line 2: a vertex id is empty"),
        (read_pairs, "1 / 2", {}, "--source and --target"),
        (read_pairs, "1,2,3,4", {}, "--source and --target"),
        (read_pairs, "u,v / 1,2", {"source": "x"}, "names no column"),
        (read_pairs, "x,y / 1,2", TEXT, "--no-header"),
        (read_pairs, "p sp 2 1 / a 1 2 3", {}, "is a graph"),
        (read_ids, "depot / 1 / 2", TEXT, "--no-header"),
        (read_ids, "1,2,3", {}, "--column"),
        (read_ids, "a / Paris, TX / b", TEXT, "in quotes if it has a comma"),
        (read_pairs, "North Isle / a,b", TEXT, "line 1"),
    ],
)
def test_unclear_list_is_refused(read, content, options, words):
    with pytest.raises(InvalidInputError, match=words):
        read(as_file(content), ReadOptions(**options), contains)

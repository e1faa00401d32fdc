"""Compression, encodings, standard input, formats that are not supported, and the limits."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import tracemalloc
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from howfar.reading.graphs import read_graph
from howfar.reading.source import CHUNK_BYTES
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.options import ReadOptions
from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal, warned

TABLE = "from,to,km\nZürich,Genève,2.5\nGenève,Œuvre,1\n"
ARCS = clean([("Zürich", "Genève", 2.5), ("Genève", "Œuvre", 1)])


def zipped(data, *others):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ["folder/roads", *others]:
            archive.writestr(name, data)
    return file.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_compression_is_known_by_content(pack):
    assert arcs_of(read(pack(TABLE.encode()), "roads.csv")) == ARCS


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("lost", [1, 9, 30])
def test_truncated_archive_is_refused(pack, lost):
    assert "truncated" in refusal(pack(TABLE.encode())[:-lost])


@pytest.mark.parametrize("pack", PACKERS[:3])
def test_every_stream_of_an_archive_is_read_or_refused(pack):
    first, second = pack(b"1,2\n"), pack(b"2,3\n")
    assert ids_of(read(first + second)) == [1, 2, 3]
    assert "damaged" in refusal(first + b"\xff" + second[1:])


def test_zip_must_hold_one_file_besides_what_macos_adds():
    assert arcs_of(read(zipped(TABLE, "__MACOSX/._roads", "folder/"))) == ARCS
    assert "holds 2" in refusal(zipped(TABLE, "README"))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, ending):
    graph = read(TABLE.replace("\n", ending).encode(encoding))
    assert arcs_of(graph) == ARCS
    assert warned(graph, "Windows-1252") == (encoding == "cp1252")


@pytest.mark.parametrize("shift", range(-4, 2))
def test_character_and_line_end_may_straddle_two_chunks(shift):
    padding = b"a,b,1\r\n#" + b"-" * (CHUNK_BYTES + shift - 10) + b"\r\n"
    assert ids_of(read(padding + "😀,b,1".encode())) == ["a", "b", "😀"]
    assert "line 3:" in refusal(padding[:-2] + b"--\r\na,b,-1")


def test_standard_input_that_trickles(monkeypatch):
    class Pipe(io.BytesIO):
        def read(self, size):
            return super().read(1)

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Pipe(gzip.compress(TABLE.encode()))))
    assert arcs_of(read_graph("-", ReadOptions())) == ARCS


def test_path_that_is_no_file(tmp_path):
    for path, cause in ((tmp_path / "absent", "No such file"), (tmp_path, "directory")):
        with pytest.raises(InvalidInputError, match=f"{path.name}: .*{cause}"):
            read_graph(path, ReadOptions())


def tarred():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("roads"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ('{"nodes": [], "links": []}', "JSON"),
        ("[[1, 2], [2, 3]]", "JSON"),
        ("(1, 2) / (2, 3)", "brackets"),
        ("digraph G { / a -> b / }", "DOT"),
        ('<?xml version="1.0"?> / <gexf/>', "XML"),
        ("version https://git-lfs.github.com/spec/v1 / oid sha256:0 / size 9", "LFS"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "binary"),
        pytest.param(tarred(), "tar", id="tar"),
    ],
)
def test_unsupported_format_gets_the_list_of_supported_ones(content, kind):
    message = refusal(content)
    assert kind in message
    assert "Parquet, DIMACS, METIS, Matrix Market and GraphML" in message


@pytest.mark.parametrize("vertices", [10**12, 2 * 10**9])
@pytest.mark.parametrize(
    "content",
    [
        "p sp {0} 1 / a 1 2 3",
        "p sp {0} {0} / a 1 2 3",
        "%%MatrixMarket matrix coordinate pattern general / {0} {0} 1 / 1 2",
        "{0} 1 / 2 / 1",
    ],
)
def test_huge_header_allocates_nothing(content, vertices):
    tracemalloc.start()
    try:
        message = refusal(content.format(vertices), "g.graph", (LimitError, InvalidInputError))
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()
    assert f"{vertices:,}" in message


class Endless(io.RawIOBase):
    def __init__(self, start, filler):
        self.start, self.filler, self.given = start, filler, 0

    def read(self, size):
        data, self.start = (self.start or self.filler * size)[:size], b""
        self.given += len(data)
        assert self.given < 30_000_000
        return data


@pytest.mark.parametrize(
    ("start", "filler", "words"),
    [
        (b"", b"x", "line 1: the line is longer"),
        (b"1,2\n2,3\n3,4\n4,5\n", b"7", "line 5: the line is longer"),
        (b'<graphml><graph><node id="', b"x", "tag is longer"),
    ],
)
def test_line_without_an_end_is_refused_early(start, filler, words):
    assert words in refusal(Endless(start, filler), error=LimitError)


def test_id_length_and_column_count_are_limited():
    assert read(f"{'x' * 4096},b").vertices == 2
    assert "line 2" in refusal(f"a,b / {'x' * 4097},b", error=LimitError)
    assert "10,000 columns" in refusal("1," * 20_000, error=LimitError)


@pytest.mark.parametrize("pack", PACKERS)
def test_upload_may_unpack_only_so_far(pack):
    packed = pack(b"1,2\n" * 1000)
    assert read_graph(io.BytesIO(packed), ReadOptions(), max_unpacked_bytes=4000).edges == 1
    with pytest.raises(LimitError, match="--max-unpacked"):
        read_graph(io.BytesIO(packed), ReadOptions(), max_unpacked_bytes=3999)


def test_parquet_counts_against_the_upload_limit_as_it_is_decoded():
    file = io.BytesIO()
    pq.write_table(pa.table({"u": ["x" * 1000] * 1000, "v": ["y"] * 1000}), file)
    assert file.tell() < 100_000
    with pytest.raises(LimitError, match="--max-unpacked"):
        read_graph(io.BytesIO(file.getvalue()), ReadOptions(), max_unpacked_bytes=100_000)


@pytest.mark.parametrize("entity", ['"7"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_not_expanded(entity):
    content = f'<!DOCTYPE graphml [<!ENTITY e {entity}>]><graphml><graph><node id="&e;"/></graph></graphml>'
    assert "entities are not expanded" in refusal(content)

"""A reader for each file format, and the table that lists them."""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from howfar.reading.text.separators import ANY_SEPARATOR, Separators

if TYPE_CHECKING:
    from howfar.reading.assemble import NumberedEdges
    from howfar_model.options import ReadOptions


class Format(NamedTuple):
    """How to know a format, and who reads it."""

    reader: str
    """A module here and its function. Only the one that is needed is imported."""
    start: bytes = b""
    """What its files start with, as a regular expression."""
    suffixes: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    separators: Separators = ()
    """For a table in text, what may part its cells."""

    @property
    def read(self) -> Callable[[Any, ReadOptions], NumberedEdges]:
        """It takes a `Text`, or for Parquet the `Source`."""
        return resolve_name(f"{__name__}.{self.reader}")  # type: ignore[no-any-return]


_TABLE = "table:read_table"

FORMATS = {
    "edges": Format(_TABLE, aliases=("edgelist", "table", "txt", "ncol"), separators=ANY_SEPARATOR),
    "csv": Format(_TABLE, separators=(";", "|", ",")),
    "tsv": Format(_TABLE, separators=("\t",)),
    "whitespace": Format(_TABLE, separators=(None,)),
    "snap": Format(_TABLE, separators=ANY_SEPARATOR),
    "konect": Format("konect:read_konect", rb"\s*% *(?:sym|asym|bip)[ \t]+\w+[ \t]*\n", separators=(None,)),
    "parquet": Format("parquet:read_parquet"),
    "dimacs": Format(
        "dimacs:read_dimacs",
        rb"(?:[ \t]*+(?:c(?:[ \t].*)?|[#%].*)?\n)*+[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s",
        aliases=("gr", "pace"),
    ),
    "metis": Format("metis:read_metis", suffixes=(".metis",)),
    "mtx": Format(
        "matrix_market:read_matrix_market", rb"(?i)\s*%+ ?MatrixMarket", (".mtx",), ("matrixmarket", "mm")
    ),
    "graphml": Format(
        "graphml:read_graphml", rb"(?s)\s*(?=<[?!\w]).{0,65536}?<(?:\w+:)?graphml[\s>]", (".graphml",)
    ),
    "gml": Format(
        "gml:read_gml",
        rb'(?:\s*+(?:#.*+|[A-Za-z]\w*+\s++(?:"[^"]*+"|[\d.]++))){0,100}+\s*graph\s*\[',
        (".gml",),
    ),
    "pajek": Format(
        "pajek:read_pajek", rb"(?i)(?:\s*+[%#].*+)*+\s*\* ?(?:vertices|network)\s", (".paj",), ("net", "paj")
    ),
    "lgl": Format("lgl:read_lgl", suffixes=(".lgl",)),
    "tntp": Format(
        "tntp:read_tntp", rb"(?i)(?:\s*+[~#].*+)*+\s*<(?:number of \w+|first thru node)>", (".tntp",)
    ),
}
"""By the values of --format. "edges" is any table of edges in text."""

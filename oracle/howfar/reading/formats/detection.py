"""Which format a file is in: by its content where that tells, else by its name."""

from __future__ import annotations

import re

from howfar.reading.formats import FORMATS
from howfar.reading.source import Source
from howfar.reading.text.lines import Text
from howfar.reading.text.separators import ANY_SEPARATOR, Separators
from howfar_model.errors import InvalidInputError

TABLE_SEPARATORS: dict[str, Separators] = {
    "edges": ANY_SEPARATOR,
    "csv": (";", "|", ","),
    "tsv": ("\t",),
    "whitespace": (None,),
    "snap": ANY_SEPARATOR,
    "konect": (None,),
}

_ALIASES = {
    "edgelist": "edges",
    "table": "edges",
    "txt": "edges",
    "gr": "dimacs",
    "pace": "dimacs",
    "matrixmarket": "mtx",
    "mm": "mtx",
}
_BY_CONTENT = {
    "mtx": rb"(?i)\s*%+ ?MatrixMarket",
    "konect": rb"\s*% *(?:sym|asym|bip)[ \t]+\w+[ \t]*\n",
    "dimacs": rb"(?:[ \t]*+(?:c(?:[ \t].*)?|[#%].*)?\n)*+[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s",
    "graphml": rb"(?s)\s*(?=<[?!\w]).{0,65536}?<(?:\w+:)?graphml[\s>]",
}
_BY_SUFFIX = {".mtx": "mtx", ".graphml": "graphml", ".metis": "metis"}
_BINARY = {
    "a tar archive": rb"(?s).{257}ustar[ \0]",
    "compressed with zstd": rb"\x28\xb5\x2f\xfd",
    "an Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a PDF document": rb"%PDF-",
}
_FOREIGN = {
    "binary data": rb"(?s).{0,1024}?[\0-\x08\x0e-\x19]",
    "JSON": rb"""\s*(?:\{\s*["}]|\[\s*[\[{"\]]|[\[{][ \t]*\n)""",
    "a list in brackets": rb"\s*[\[(][^\n,\])]*+,.*[\])],?[ \t]*(?:\n|\Z)",
    "XML or HTML, but not GraphML": rb"(?i)\s*<(?:\?xml|!|html|gexf|osm)",
    "GML": rb"(?:\s*+(?:Creator|Version|#).*+)*+\s*graph\s*\[",
    "Graphviz DOT": rb"(?:\s*+//.*+)*+\s*(?:strict\s+)?(?:di)?graph(?:\s+\w+|\s+\".*\")?\s*\{",
    "a Pajek network": rb"(?i)(?:\s*+%.*+)*+\s*\*(?:vertices|network)\s",
    "a Git LFS pointer, not the file itself": rb"version https://git-lfs",
}
_FOREIGN_SUFFIXES = {".adjlist", ".adj", ".g6", ".s6", ".tgf", ".yaml", ".yml", ".nt", ".ttl", ".gdf", ".tsp"}


def asked_format(format: str | None) -> str | None:
    """The usual spelling of a --format."""
    if format is None:
        return None
    spelled = re.sub("[-_. ]", "", str(format).lower())
    if (spelled := _ALIASES.get(spelled, spelled)) not in FORMATS:
        raise InvalidInputError(
            f"--format {format!r} is not supported. The formats are {', '.join(FORMATS)}."
        )
    return spelled


def is_parquet(source: Source) -> bool:
    """Whether the source starts as Parquet does, rather than as a table whose first id is PAR1."""
    return source.head.startswith(b"PAR1") and b"\0" in source.head


def _unsupported(source: Source, kind: str) -> InvalidInputError:
    return InvalidInputError(
        f"{source.name} is {kind}, which is not supported. The formats are edge tables (CSV, TSV, "
        "whitespace, SNAP, KONECT), Parquet, DIMACS, METIS, Matrix Market and GraphML, plain or in gzip, "
        "bzip2, xz or a zip of one file. Convert it, or name its format with --format."
    )


def open_text(source: Source) -> Text:
    """The source as text, unless it is well known to be something else."""
    for kind, start in _BINARY.items():
        if re.match(start, source.head):
            raise _unsupported(source, kind)
    return Text(source)


def detect_format(source: Source, text: Text) -> str:
    """The format that the text or its name declares, or else "edges". METIS declares nothing in its text."""
    for format, start in _BY_CONTENT.items():
        if re.match(start, text.head):
            return format
    for kind, start in _FOREIGN.items():
        if re.match(start, text.head):
            raise _unsupported(source, kind)
    if source.suffix in _FOREIGN_SUFFIXES:
        raise _unsupported(source, f"a {source.suffix} file")
    if source.suffix in (".gr", ".dimacs") and re.search(rb"(?m)^[ape] ", text.head):
        return "dimacs"
    return _BY_SUFFIX.get(source.suffix, "edges") if text.head.strip() else "edges"

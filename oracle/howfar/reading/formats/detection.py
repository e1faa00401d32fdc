"""Which format a file is in: by its content where that tells, else by its name."""

from __future__ import annotations

import re

from howfar.reading.formats import FORMATS
from howfar.reading.source import Source
from howfar.reading.text.lines import Text
from howfar_model.errors import InvalidInputError

TABLE_SEPARATORS = {name: format.separators for name, format in FORMATS.items() if format.separators}

_SPELLINGS = {spelling: name for name, format in FORMATS.items() for spelling in (name, *format.aliases)}
_BY_SUFFIX = {suffix: name for name, format in FORMATS.items() for suffix in format.suffixes}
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
    "Graphviz DOT": rb"(?:\s*+//.*+)*+\s*(?:strict\s+)?(?:di)?graph(?:\s+\w+|\s+\".*\")?\s*\{",
    "a file of DIMACS coordinates, which go with --coordinates": rb"(?:c.*+\n)*+p aux sp co ",
    "a Git LFS pointer, not the file itself": rb"version https://git-lfs",
}
_FOREIGN_SUFFIXES = {".adjlist", ".adj", ".g6", ".s6", ".tgf", ".yaml", ".yml", ".nt", ".ttl", ".gdf", ".tsp"}


def asked_format(format: str | None) -> str | None:
    """The usual spelling of a --format."""
    if format is None:
        return None
    if (name := _SPELLINGS.get(re.sub("[-_. ]", "", str(format).lower()))) is None:
        raise InvalidInputError(
            f"--format {format!r} is not supported. The formats are {', '.join(FORMATS)}."
        )
    return name


def is_parquet(source: Source) -> bool:
    """Whether the source starts as Parquet does, rather than as a table whose first id is PAR1."""
    return source.head.startswith(b"PAR1") and b"\0" in source.head


def _unsupported(source: Source, kind: str) -> InvalidInputError:
    return InvalidInputError(
        f"{source.name} is {kind}, which is not supported. The formats are edge tables (CSV, TSV, "
        "whitespace, SNAP, KONECT), OpenStreetMap, GML, Pajek, LGL, TNTP, PACE, Parquet, DIMACS, METIS, "
        "Matrix Market and GraphML, plain or in gzip, bzip2, xz or a zip of one file. Convert it, or name "
        "its format with --format."
    )


def open_text(source: Source, *, keep_returns: bool = False) -> Text:
    """The source as text, unless it is well known to be something else."""
    for kind, start in _BINARY.items():
        if re.match(start, source.head):
            raise _unsupported(source, kind)
    return Text(source, keep_returns=keep_returns)


def detect_format(source: Source, text: Text) -> str:
    """The format that the text or its name declares, or else "edges". METIS and LGL have no mark."""
    for name, format in FORMATS.items():
        if format.start and re.match(format.start, text.head):
            return name
    for kind, start in _FOREIGN.items():
        if re.match(start, text.head):
            raise _unsupported(source, kind)
    if source.suffix in _FOREIGN_SUFFIXES:
        raise _unsupported(source, f"a {source.suffix} file")
    if source.suffix in (".gr", ".dimacs") and re.search(rb"(?m)^[ape] ", text.head):
        return "dimacs"
    return _BY_SUFFIX.get(source.suffix, "edges") if text.head.strip() else "edges"

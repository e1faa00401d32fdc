"""A reader for each file format."""

FORMATS = (
    "edges",
    "csv",
    "tsv",
    "whitespace",
    "snap",
    "konect",
    "parquet",
    "dimacs",
    "metis",
    "mtx",
    "graphml",
)
"""The values of --format. "edges" is any table of edges in text."""

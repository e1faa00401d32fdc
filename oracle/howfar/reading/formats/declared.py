"""What the formats that declare their size in a header have in common."""

from __future__ import annotations

import re

import numpy as np

from howfar.reading.collector import EdgeCollector
from howfar.reading.text.lines import Text
from howfar_model.edges import check_declared_size
from howfar_model.errors import InvalidInputError


def header_line(text: Text, markers: str) -> tuple[int, list[str]]:
    """The number and the words of the first line that is neither empty nor a comment."""
    data = text.look_ahead().data
    found = re.search(rf"(?m)^[ \t]*+[^\s{markers}].{{0,200}}".encode(), data)
    if found is None:
        return data.count(b"\n"), []
    return data.count(b"\n", 0, found.start()) + 1, found[0].decode(errors="replace").split()


def counts(words: list[str]) -> list[int]:
    """The words as counts, or none at all if any is something else."""
    return [int(word) for word in words] if all(re.fullmatch("[0-9]+", word) for word in words) else []


def wrong_count(text: Text, line: int, declared: int, found: int, things: str) -> InvalidInputError:
    """The error for a body that does not match the header on `line`."""
    cause = "The file may be truncated: fetch it again, or correct" if found < declared else "Correct"
    return text.error(
        line, f"the header declares {declared:,} {things}, but the file has {found:,}. {cause} the header."
    )


def add_declared_vertices(edges: EdgeCollector, text: Text, line: int, vertices: int) -> None:
    """Keep the vertices 1 to `vertices`, once the edges have shown the count to be credible."""
    check_declared_size(vertices, edges.rows, text.at(line))
    edges.add_vertices(np.arange(1, vertices + 1), lambda _: text.at(line))

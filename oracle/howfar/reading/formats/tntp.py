"""TNTP, as transport research keeps networks: lines such as `<NUMBER OF LINKS> 76`, then one link a row."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import no_edges
from howfar.reading.formats.declared import add_declared_vertices, counts, wrong_count
from howfar.reading.formats.ragged import Ragged, ragged_rows
from howfar.reading.source import naming
from howfar.reading.tables import TableCollector
from howfar.reading.text.lines import Block, Text
from howfar.reading.text.numbers import vertex_numbers
from howfar.reading.text.rows import Dialect
from howfar_model.columns import Columns, choose_attributes, find_column, refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.names import listed
from howfar_model.options import NumberedIdsError, ReadOptions

_DIALECT = Dialect(markers="~#", comment="[~#]", quotes=False)
_TIME = "free_flow_time"
_STANDARD = (
    "init_node",
    "term_node",
    "capacity",
    "length",
    _TIME,
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
_TIME_NAME = re.compile(r"free_?flow(?:_?t\w*)?|f+_?time|fftt?|t_?0")
_PHRASE = re.compile(r"free flow(?: travel)?(?: time)?|\w+ node|speed limit|link type|[^\s;]+")
_LARGEST_ID = 10**18 - 1


class _Metadata(NamedTuple):
    numbers: dict[str, tuple[int, int]]
    """By name in capitals: the value, and its line."""
    comments: list[str]
    start: int
    """The line of the first link."""


def tntp_rows(text: Text, start: int) -> Iterator[Ragged]:
    """Without the semicolon that may end each."""
    blocks = (Block(block.data.replace(b";", b" "), block.line) for block in text.blocks(start))
    return ragged_rows(text, blocks, _DIALECT)


def _read_metadata(text: Text) -> _Metadata:
    numbers, comments, line = {}, [], 0
    for line, written in enumerate(text.look_ahead().data.decode(errors="replace").split("\n"), 1):
        if tag := re.match(r"\s*<([^>]*)>\s*(\S*)", written):
            name = " ".join(tag[1].upper().split())
            if name in ("NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE") and tag[2] != "-1":
                if not counts([tag[2]]):
                    raise text.error(
                        line, f"<{name}> must be a whole number, not {tag[2]!r:.40}. Correct it."
                    )
                numbers[name] = int(tag[2]), line
        elif written.lstrip().startswith(("~", "#")):
            comments.append(written)
        elif written.strip():
            break
    else:
        line += 1
    if not numbers:
        raise text.error(
            1,
            "a TNTP network starts with lines such as <NUMBER OF LINKS>. Give the file of links, whose "
            "name usually ends in _net.tntp, or name another format with --format.",
        )
    return _Metadata(numbers, comments, line)


def _column_names(comments: list[str], width: int) -> list[str]:
    """Those in a comment above the links, in lower case and without units; or else the standard ones."""
    for comment in reversed(comments):
        bare = re.sub(r"\(.*?\)|[~#;]", "", comment.lower())
        for cells in (bare.split("\t"), _PHRASE.findall(bare)):
            names = ["_".join(re.split(r"[\s-]+", cell.strip())) for cell in cells if cell.strip()]
            if len(names) == width and re.search("init|from|tail|^a", names[0]):
                return [_TIME if _TIME_NAME.fullmatch(name) else name for name in names]
    return [*_STANDARD[:width], *(f"column {at + 1}" for at in range(len(_STANDARD), width))]


def _choose_columns(names: list[str], first: list[str], options: ReadOptions) -> Columns:
    def named(wanted: object, option: str) -> str | None:
        at = find_column(wanted, names, len(names), option)
        return None if at is None else names[at]

    weight, also = named(options.weight, "--weight"), named(options.also, "--also")
    if weight is None and not options.unweighted:
        if _TIME not in names and (
            len(names) < 5 or names[2:4] != list(_STANDARD[2:4]) or "time" not in names[4]
        ):
            raise InvalidInputError(
                f"none of the columns {listed(names)} is the free-flow time. Name the weight with --weight."
            )
        weight = _TIME if _TIME in names else names[4]
    options = replace(options, weight=weight, also=also)
    return choose_attributes(names[2:], lambda at: [first[2 + at]], options, declared=True)


def read_tntp(text: Text, options: ReadOptions) -> NumberedEdges:
    """The weight is the free-flow time unless told. The nodes below <FIRST THRU NODE> are zones."""
    refuse_options(options, "a TNTP network", "source", "target", "header")
    numbers, comments, start = _read_metadata(text)
    first_thru, thru_line = numbers.get("FIRST THRU NODE", (1, 0))
    if first_thru > 1 and options.ids == "string":
        error = text.error(thru_line, "a network with zones needs its numbers as ids. Give --ids int.")
        raise NumberedIdsError(str(error))
    blocks = tntp_rows(text, start)
    if (first := next(blocks, None)) is None:
        raise no_edges(text.name)
    width = int(first.widths[0])
    first[:1].require(first.widths[:1] >= 2, "a link, with its two nodes first")
    with naming(text.name):
        columns = _choose_columns(_column_names(comments, width), first.words(0), options)

    table, largest = TableCollector(text.name, columns, options), 0
    for rows in chain([first], blocks):
        rows.require(rows.widths == width, f"{width} values, as the first link has")
        ends = [vertex_numbers(rows.column(at), _LARGEST_ID, rows.place) for at in (0, 1)]
        table.add([*ends, *map(rows.column, columns.values)], rows.place)
        largest = max(largest, int(np.max(ends)))
    links, line = numbers.get("NUMBER OF LINKS", (table.ends.rows, 0))
    if links != table.ends.rows:
        raise wrong_count(text, line, links, table.ends.rows, "links")
    nodes, line = numbers.get("NUMBER OF NODES", (0, 0))
    if largest <= nodes:  # Some networks keep the numbers of a larger one.
        add_declared_vertices(table.ends, text, line, nodes)
    edges = table.finish("tntp", directed=True)
    return replace(edges, zones=int(np.count_nonzero(edges.ids < first_thru))) if first_thru > 1 else edges

"""KONECT: `% sym unweighted` or the like, then one edge a row: its ends, a value, and a time."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from howfar.reading.arrow import holds, matches, shown, to_numpy
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import no_edges
from howfar.reading.formats.declared import wrong_count
from howfar.reading.source import naming
from howfar.reading.tables import TableCollector
from howfar.reading.text.layout import find_layout
from howfar.reading.text.lines import Text
from howfar.reading.text.plain import plain_columns
from howfar.reading.text.rows import Rows
from howfar.reading.text.separators import sample_table
from howfar_model.columns import choose_columns, refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions

_KIND = re.compile(r"%\s*(sym|asym|bip)\s+(\w+)")
_COUNTS = re.compile(r"%\s*([0-9]{1,18})\s+[0-9]+\s+[0-9]+$")
_COUNTING = ("unweighted", "positive", "dynamic")
"""The kinds whose value says how many edges a row adds or, below 0, removes."""
_VALUE, _TIME = 2, 3


def read_konect(text: Text, options: ReadOptions) -> NumberedEdges:
    """A network that changes over time is read as it is at the end."""
    refuse_options(options, "a KONECT file", "header")
    sample = sample_table(text, (None,))
    layout = find_layout(text, sample, options)
    if not layout.rows:
        raise no_edges(text.name)
    first_line = _KIND.match(layout.comments[0]) if layout.comments else None
    direction, kind = first_line.groups() if first_line else (None, "posweighted")
    if direction == "bip":
        raise text.error(
            1,
            "a bipartite KONECT file numbers each side from 1, so one id names two vertices. "
            "Give the sides different ids, and read it with --format edges.",
        )
    options = _with_columns(text, options, kind, layout.width)
    with naming(text.name):
        columns = choose_columns(layout.names, layout.width, layout.sample, options, layout.first_rows)
    history = [at for at in (_VALUE, _TIME) if at < layout.width and kind in _COUNTING]
    history = [] if _VALUE in columns.wanted else history

    table, events, used = TableCollector(text.name, columns, options), [], len(columns.wanted)
    for rows in layout.read(text, [*columns.wanted, *history], plain_columns):
        table.add(rows.columns[:used], rows.place)
        events += [rows._replace(columns=rows.columns[used:], irregular=None)] if history else []
    for line, comment in sample.comments:
        if (size := _COUNTS.match(comment)) and line < layout.start and table.ends.rows < int(size[1]):
            raise wrong_count(text, line, int(size[1]), table.ends.rows, "edges")
    edges = table.finish("konect", directed=None if direction is None else direction == "asym")
    return _at_the_end(edges, events) if any(holds(rows.columns[0], "-") for rows in events) else edges


def _with_columns(text: Text, options: ReadOptions, kind: str, width: int) -> ReadOptions:
    options = replace(options, source=options.source or 1, target=options.target or 2)
    if options.weight is not None or options.unweighted:
        return options
    if width <= _VALUE or kind in _COUNTING:
        return replace(options, unweighted=True)
    if not kind.endswith("posweighted"):
        raise text.error(
            1,
            f"in a KONECT file of the kind {kind!r}, column 3 is a rating or a sign. "
            "Ignore it with --unweighted, or take it as the weight with --weight 3.",
        )
    return replace(options, weight=1 + _VALUE)


def _numbers(rows: Rows, at: int) -> NDArray[np.float64]:
    cells = rows.columns[at]
    if not (is_number := matches(cells, r"^[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?$")).all():
        row = int(is_number.argmin())
        raise InvalidInputError(
            f"{rows.place(row)}: {shown(cells, row)} is not a number, so it is unclear which edges the "
            "network removes. Correct it."
        )
    return to_numpy(cells.cast(pa.float64()))


def _at_the_end(edges: NumberedEdges, events: list[Rows]) -> NumberedEdges:
    """Play the rows in the order of their times. To remove an edge that is not there does nothing."""
    changes, *times = (
        np.concatenate([_numbers(rows, at) for rows in events]) for at in range(len(events[0].columns))
    )
    ends = np.array([edges.tails, edges.heads], np.int64)
    tails, heads = np.sort(ends, axis=0) if edges.directed is False else ends
    pairs = tails << 32 | heads
    latest_first = np.lexsort([*times, pairs])[::-1]
    changes, is_latest = changes[latest_first], np.diff(pairs[latest_first], prepend=-1) != 0
    pair, sums = np.cumsum(is_latest) - 1, np.cumsum(changes)
    # An edge remains if, from some row on, it is added more often than removed.
    remains = sums - (sums - changes)[is_latest][pair] > 0
    kept = np.sort(latest_first[remains & (changes > 0)])
    removed = np.count_nonzero(np.bincount(pair, remains) == 0)
    warning = (
        "The network adds and removes edges over time, and was read as it is at the end: "
        f"without {removed:,} that {'was' if removed == 1 else 'were'} removed."
    )
    return replace(edges.take(kept), warnings=(*edges.warnings, warning))

"""Tables of edges in text: CSV, TSV, whitespace, SNAP, and networkx's lists with attributes."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from howfar.kernels.threads import one_ahead
from howfar.reading.arrow import from_python, matches, to_numpy
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import no_edges
from howfar.reading.formats.declared import wrong_count
from howfar.reading.formats.detection import TABLE_SEPARATORS
from howfar.reading.source import naming
from howfar.reading.tables import TableCollector
from howfar.reading.text.layout import Layout, find_layout
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import is_number
from howfar.reading.text.plain import plain_columns
from howfar.reading.text.rows import Rows
from howfar.reading.text.separators import MARKDOWN, Sample, sample_table, sample_with_attributes
from howfar.reading.text.table import format_name
from howfar_model.columns import Columns, choose_attributes, choose_columns, refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions

_SNAP_COUNTS = re.compile(r"#\s*Nodes:\s*[0-9]+[\s,]+Edges:\s*([0-9]{1,18})\b")
_CALLED_DIRECTED = re.compile(
    r"(?<!not )(?<!non-)(?<!un-)\b(?:directed|digraph)\b(?!\W*(?:false|no)\b)", re.IGNORECASE
)
_ATTRIBUTE = re.compile(r"[{ ]'([^']*)': (?:np\.\w+\()?([^,})]*)")


def read_table(text: Text, options: ReadOptions) -> NumberedEdges:
    """One edge a row."""
    format = options.format or "edges"
    attributed = sample_with_attributes(text, TABLE_SEPARATORS[format])
    sample = attributed or sample_table(text, TABLE_SEPARATORS[format])
    layout = find_layout(text, sample, replace(options, header=False) if attributed else options)
    if not layout.rows:
        raise no_edges(text.name)
    attributes = None
    if attributed:
        attributes = _Attributes(text, layout, options)
        columns = attributes.columns
    else:
        with naming(text.name):
            columns = choose_columns(layout.names, layout.width, layout.sample, options, layout.first_rows)
    layout = replace(layout, dialect=replace(layout.dialect, totals=True))
    if columns.has_units_row:
        layout = replace(layout, start=layout.rows[1].line, rows=layout.rows[1:])

    edges = TableCollector(text.name, columns, options, expect_commas=layout.dialect.separator == ";")
    doubts = _Doubts(layout, sample, starts_with_id=0 in (columns.source, columns.target))
    blocks = layout.read(text, [0, 1, 2] if attributes else columns.wanted, plain_columns)
    for rows in one_ahead(blocks) if options.threads > 1 else blocks:
        doubts.notice(rows)
        edges.totals.count += rows.short_totals
        edges.add(attributes.cells(rows) if attributes else rows.columns, rows.place)

    for line, comment in sample.comments:
        counts = _SNAP_COUNTS.match(comment)
        if counts and line < layout.start:
            format = "snap" if format == "edges" else format
            if edges.ends.rows < int(counts[1]):
                raise wrong_count(text, line, int(counts[1]), edges.ends.rows, "edges")
    numbered = edges.finish(format_name(layout.dialect.separator) if format == "edges" else format)
    encoding = () if isinstance(numbered.ids, np.ndarray) else text.warnings
    return replace(
        numbered,
        called_directed=any(map(_CALLED_DIRECTED.search, layout.comments)),
        warnings=(*encoding, *doubts.warnings(numbered, options), *numbered.warnings),
    )


class _Attributes:
    """The third column of `networkx.write_edgelist`, such as {'weight': 2.5}."""

    def __init__(self, text: Text, layout: Layout, options: ReadOptions) -> None:
        refuse_options(options, "edges with attributes", "source", "target", "header")
        self._text, self._options = text, options
        self.columns = self._choose("\n".join(row.cells[-1] for row in layout.rows))

    def _choose(self, written: str) -> Columns:
        values = defaultdict(list)
        for name, value in _ATTRIBUTE.findall(written):
            values[name].append(value.strip("'"))
        samples = list(values.values())
        with naming(self._text.name):
            return choose_attributes(list(values), samples.__getitem__, self._options, declared=False)

    def cells(self, rows: Rows) -> list[pa.StringArray]:
        """The ends, and then the text of each wanted attribute, empty where a row has none."""
        *ends, written = rows.columns
        if not (is_mapping := matches(written, r"^\{.*\}$")).all():
            raise self._text.error(
                rows.lines[is_mapping.argmin()], "the attributes are not in braces. Complete them."
            )
        if self.columns.weight is None:
            late = self._choose("\n".join(written.unique().to_pylist()))
            if late.weight is not None:
                raise InvalidInputError(
                    f"{self._text.name}: the first edges lack the weight {late.label(late.weight)} that "
                    "later ones have. Give it to every edge, or ignore it with --unweighted."
                )
        patterns = (
            rf"^.*?[{{ ]'{re.escape(self.columns.name(at))}': (?:np\.\w+\()?'?([^,}})']*).*$|^.*$"
            for at in self.columns.values
        )
        return [
            *ends,
            *(pc.replace_substring_regex(written, each, r"\1", max_replacements=1) for each in patterns),
        ]


class _Doubts:
    """Rows that may have been data and were not read as such, or the other way round."""

    def __init__(self, layout: Layout, sample: Sample, *, starts_with_id: bool) -> None:
        self._layout, self._starts_with_id = layout, starts_with_id
        separator = re.escape(layout.dialect.separator) if layout.dialect.separator else r" \t"
        cell, alone = f"[{separator}][^{separator}]", "?" if layout.dialect.separator else ""
        first = rf"[#%](?:[^\s#%{separator}][^{separator}]*){alone}"
        if layout.dialect.separator and not starts_with_id:
            first = rf"[#%/][^{separator}]*"  # A name, such as "% Arabica", may go on in any way.
        self._marked_row = rf"^{first}{cell}+(?:{cell}*){{{min(layout.width - 2, 999)}}}$"
        above = [row.line for row in sample.rows if row.line < layout.start]
        header = max(above, default=layout.start) if layout.names else 0
        self._marked = [
            each
            for line, each in sample.comments
            if header < line < layout.start and re.match(self._marked_row, each)
        ]
        self._joined_line = 0

    def notice(self, rows: Rows) -> None:
        if split := rows.irregular:
            self._joined_line = self._joined_line or split.joined_line
            comments = pc.ascii_trim_whitespace(split.comments)
            if not self._marked and (marked := matches(comments, self._marked_row)).any():
                self._marked = [comments[int(marked.argmax())].as_py()]

    def _names_are_ids(self, edges: NumberedEdges, options: ReadOptions) -> bool:
        names = from_python(self._layout.names or []).cast(pa.large_string())
        return len(names) == 2 and not options.header and bool(to_numpy(pc.is_in(edges.ids, names)).any())

    def warnings(self, edges: NumberedEdges, options: ReadOptions) -> list[str]:
        layout, found = self._layout, []
        first = layout.rows[0].cells
        has_text_ids = not isinstance(edges.ids, np.ndarray)
        if layout.titles:
            title = " ".join(layout.titles[0].cells)
            found.append(
                f"The text above line {layout.titles[-1].line + 1} was skipped as a title: {title!r:.60}."
            )
        if markup := [each for each in layout.comments if re.match(MARKDOWN, each)]:
            found.append(f"Lines of Markdown, such as {markup[0]!r:.40}, were skipped.")
        if self._joined_line:
            found.append(
                f"A quoted value on line {self._joined_line:,} runs on over the next. "
                "Check for a stray quote."
            )
        if self._marked and (has_text_ids or not self._starts_with_id):
            found.append(
                f"Lines such as {self._marked[0]!r:.60} were skipped as comments. If they are edges, "
                f"quote their {'ids' if self._starts_with_id else 'first cells'}."
            )
        if has_text_ids and layout.names and (layout.header_is_guess or self._names_are_ids(edges, options)):
            found.append(f"{layout.names!s:.80} was taken for a header. If it is an edge, give --no-header.")
        if layout.names is None and options.header is None and self._may_be_header(edges):
            found.append(f"{first!s:.80} was taken for an edge. If it is a header, give --header.")
        return found

    def _may_be_header(self, edges: NumberedEdges) -> bool:
        """Whether the first row may be words, a data frame's column numbers, or the counts of the rest."""
        first, others = self._layout.rows[0].cells, len(edges.tails) - 1
        if others and self._layout.dialect.separator and first[:3] == ["0", "1", "2"]:
            return True
        if others < 3:
            return False
        if not any(map(is_number, first)):
            ends = edges.tails[0], edges.heads[0]
            recurs = any(np.isin(column[1:], ends).any() for column in (edges.tails, edges.heads))
            return edges.weights is None and not recurs
        # "N M", or "N N M" from a Matrix Market file that has lost its banner.
        counts_edges = str(others) in first[1:2] or first[1:] == [first[0], str(others)]
        return counts_edges and bool(edges.tails[0] >= len(edges.ids) - 2)

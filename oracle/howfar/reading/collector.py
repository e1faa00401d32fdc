"""Gathers a reader's edges block by block, and numbers their ends."""

from __future__ import annotations

from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.kernels.checkpoints import checkpoint
from howfar.reading.arrow import from_python, matches, shown, take, to_numpy
from howfar.reading.assemble import NumberedEdges
from howfar.reading.ids import (
    PLAIN_INTEGER,
    WHOLE_FLOAT,
    IdChunk,
    all_as_integers,
    as_integers,
    forced_integers,
    id_chunk,
    narrowed,
    number_integers,
    number_texts,
)
from howfar_model.edges import MAX_VERTICES, EdgeList, check_secondary, edge_at
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.options import ReadOptions
from howfar_model.queries import IdArray, as_ids
from howfar_model.twins import twin_form
from howfar_model.weights import Place, as_weights

_FEW_TEXT_IDS = 0.05


class EmptyInputError(InvalidInputError):
    """A table or a graph has no edges."""


class EdgeCollector:
    """`id_type` is the option `ids`. Without one, ids are integers if all look so, unless `is_text`."""

    def __init__(self, name: str, id_type: str | None, *, is_text: bool = False) -> None:
        self.rows = 0
        self._name = name
        self._is_asked = id_type in ("int", "string")
        self._id_type = id_type if self._is_asked else "string" if is_text else None
        self._sources: list[IdChunk] = []
        self._targets: list[IdChunk] = []
        self._vertices: list[IdChunk] = []
        self._weights: list[NDArray[np.float64]] = []
        self._warnings: list[str] = []

    def add_edges(
        self, sources: IdChunk, targets: IdChunk, weights: NDArray[np.float64] | None, place: Place
    ) -> None:
        """Ids are integers, or text that is yet to be checked."""
        checkpoint()
        self.rows += len(sources)
        self._sources.append(narrowed(self._checked(sources, place)))
        self._targets.append(narrowed(self._checked(targets, place)))
        if weights is not None:
            self._weights.append(weights)

    def add_vertices(self, ids: IdChunk, place: Place) -> None:
        """Vertices to keep even if no edge names them."""
        self._vertices.append(self._checked(ids, place))

    def _checked(self, ids: IdChunk, place: Place) -> IdChunk:
        chunk = ids if isinstance(ids, np.ndarray) else id_chunk(ids, place, self._id_type)
        if self._id_type != "int":
            return chunk
        if (integers := as_integers(chunk)) is not None:
            return integers
        self._warnings = [
            "Ids such as 007 were read as integers. To keep 007 apart from 7, give --ids string."
        ]
        return forced_integers(chunk, place)

    def finish(
        self,
        format: str,
        columns: str,
        *,
        directed: bool | None = None,
        warnings: tuple[str, ...] = (),
    ) -> NumberedEdges:
        """The edges between vertex numbers, with what the reader learned about them."""
        chunks = [chunk for chunk in self._sources + self._targets + self._vertices if len(chunk)]
        self._sources, self._targets, self._vertices = [], [], []
        if not chunks:
            raise no_edges(self._name)
        integers = None if self._id_type == "string" else all_as_integers(chunks)
        ids, numbers = number_texts(chunks) if integers is None else number_integers(integers)
        del chunks, integers
        if len(ids) > MAX_VERTICES:
            raise LimitError(f"{self._name} has {len(ids):,} vertices, and the limit is {MAX_VERTICES:,}.")
        if not isinstance(ids, np.ndarray):
            self._warnings += (
                _lookalikes(ids) + _respelled_integers(ids) + ([] if self._is_asked else _stray_text(ids))
            )
        weights, self._weights = np.concatenate(self._weights) if self._weights else None, []
        pa.default_memory_pool().release_unused()
        return NumberedEdges(
            ids=ids,
            tails=numbers[: self.rows],
            heads=numbers[self.rows : 2 * self.rows],
            weights=weights,
            format=format,
            columns=columns,
            directed=directed,
            warnings=(*warnings, *self._warnings),
        )


def number_edges(listed: EdgeList, options: ReadOptions, name: str) -> NumberedEdges:
    """Edges that are in memory already. They may be an upload, so nothing is taken on trust."""
    sources, targets, vertices = map(as_ids, (listed.sources, listed.targets, listed.vertices))
    weights, secondary = (
        None if values is None else as_weights(values, edge_at)
        for values in (None if options.unweighted else listed.weights, listed.secondary)
    )
    if any(each is not None and len(each) != len(sources) for each in (targets, weights, secondary)):
        raise InvalidInputError("every edge needs a source and a target, and either all or none a weight.")
    check_secondary(replace(listed, weights=weights, secondary=secondary))
    # In memory an id has a type of its own, and the caller expects the same back.
    has_text = any(ids.dtype == object for ids in (sources, targets, vertices))
    edges = EdgeCollector(name, options.ids, is_text=has_text)
    edges.add_edges(_chunk(sources), _chunk(targets), weights, edge_at)
    edges.add_vertices(_chunk(vertices), lambda _: name)
    return replace(
        edges.finish(listed.format, listed.columns, directed=listed.directed, warnings=listed.warnings),
        secondary=secondary,
        measures=listed.measures,
        direction_column=listed.direction_column,
        closed=listed.closed,
        located=listed.located,
    )


def _chunk(ids: IdArray) -> IdChunk:
    try:
        return from_python(ids.tolist()) if ids.dtype == object else ids
    except UnicodeEncodeError as error:
        raise InvalidInputError(f"the id {error.object!r:.60} is not valid Unicode. Correct it.") from None


def no_edges(name: str) -> EmptyInputError:
    """The error for an empty graph."""
    return EmptyInputError(f"{name} is empty: it has no edges. Give a graph with at least one.")


def _stray_text(ids: pa.LargeStringArray) -> list[str]:
    """Among integers, an NA or a typing error is seldom meant as a vertex."""
    text = np.flatnonzero(~matches(ids, PLAIN_INTEGER + r"|^[0-9]+\.0$"))
    if not 0 < len(text) <= max(2, _FEW_TEXT_IDS * len(ids)) or 2 * len(text) >= len(ids):
        return []
    examples = ", ".join(shown(ids, at) for at in text[:3].tolist())
    return [f"All but {len(text):,} of the ids are integers, so all are kept as text. Check {examples}."]


def _respelled_integers(ids: pa.LargeStringArray) -> list[str]:
    """As text, the 12.0 that a data frame wrote in one column is not the 12 in the other."""
    floats = take(ids, np.flatnonzero(matches(ids, WHOLE_FLOAT)))
    if not len(floats):
        return []
    plain = pc.replace_substring_regex(floats, WHOLE_FLOAT, r"\1")
    if not (has_twin := to_numpy(pc.is_in(plain, ids))).any():
        return []
    at = int(has_twin.argmax())
    return [
        f"The ids are text, so {shown(plain, at)} and {shown(floats, at)} are two vertices. "
        "If they are one, spell them alike, or give --ids int."
    ]


def _lookalikes(ids: pa.LargeStringArray) -> list[str]:
    """Tables that were typed, or put together from two systems, may spell one name in two ways."""
    if to_numpy(pc.string_is_ascii(ids)).all():
        forms = pc.ascii_rtrim(pc.ascii_trim(pc.ascii_lower(ids), " "), ".")
    else:
        forms = from_python(list(map(twin_form, ids.to_pylist())))
    numbers = to_numpy(forms.dictionary_encode().indices)
    counts = np.bincount(numbers)
    if not (groups := int(np.count_nonzero(counts > 1))):
        return []
    one, other = take(ids, np.flatnonzero(numbers == counts.argmax())[:2]).to_pylist()
    # Two forms of one letter print the same.
    show = ascii if normalize("NFKC", one) == normalize("NFKC", other) else repr
    more = f" There are {groups:,} such sets of ids." * (groups > 1)
    return [
        f"The ids {show(one):.60} and {show(other):.60} look alike, but are two vertices.{more} "
        "If they are one, spell them alike."
    ]

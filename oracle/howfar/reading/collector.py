"""Gathers a reader's edges block by block, and numbers their ends."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import matches, shown, take, to_numpy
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
from howfar_model.edges import MAX_VERTICES
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.weights import Place

_FEW_TEXT_IDS = 0.05


class EdgeCollector:
    """`id_type` is "int", "string", or None to go by the ids."""

    def __init__(self, name: str, id_type: str | None) -> None:
        self.rows = 0
        self._name = name
        self._id_type = id_type
        self._sources: list[IdChunk] = []
        self._targets: list[IdChunk] = []
        self._vertices: list[IdChunk] = []
        self._weights: list[NDArray[np.float64]] = []
        self._warnings: list[str] = []

    def add_edges(
        self, sources: IdChunk, targets: IdChunk, weights: NDArray[np.float64] | None, place: Place
    ) -> None:
        """Ids are integers, or text that is yet to be checked."""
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
        called_directed: bool = False,
        direction_column: str | None = None,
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
                _lookalikes(ids) + _respelled_integers(ids) + ([] if self._id_type else _stray_text(ids))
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
            called_directed=called_directed,
            direction_column=direction_column,
            warnings=(*warnings, *self._warnings),
        )


def no_edges(name: str) -> InvalidInputError:
    """The error for an empty graph."""
    return InvalidInputError(f"{name} is empty: it has no edges. Give a graph with at least one.")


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
    """Files that were put together from two systems may spell one name in two ways that print the same."""
    if to_numpy(pc.string_is_ascii(ids)).all():
        return []
    forms = to_numpy(pc.utf8_normalize(ids, "NFKC").dictionary_encode().indices)
    twins = np.flatnonzero(forms == np.bincount(forms).argmax())
    if len(twins) < 2:
        return []
    one, other = (f"{name!a:.60}" for name in take(ids, twins[:2]).to_pylist())
    return [f"The ids {one} and {other} look alike, but are two vertices. If they are one, spell them alike."]

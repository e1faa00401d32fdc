"""Ids and points as *spots*: vertex numbers, or on a map the spots of places/streets.py."""

from __future__ import annotations

import unicodedata
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.engine import Engine
from howfar.graph.graph import UNKNOWN
from howfar.places.snapping import Snaps
from howfar.places.spatial_index import SpatialIndex
from howfar.places.tree import NO_ITEM
from howfar_model.errors import InvalidInputError, UnknownVertexError
from howfar_model.points import Points
from howfar_model.queries import IdArray, PlaceArray, counting_from

Spots = NDArray[Any]
"""int32, or on a map int64."""


class Locator(NamedTuple):
    """If `lenient`, what cannot be found becomes UNKNOWN instead of an error."""

    engine: Engine
    lenient: bool
    threads: int

    @property
    def spatial(self) -> SpatialIndex:
        if self.engine.spatial is None:
            raise InvalidInputError(
                "this oracle has no coordinates, so it takes ids and not points. "
                "Build it again with --coordinates, or from an OpenStreetMap file."
            )
        return self.engine.spatial

    def spots(self, places: PlaceArray) -> Spots:
        return (
            self.spatial.spots_of(self.snaps(places)) if isinstance(places, Points) else self._numbers(places)
        )

    def snaps(self, places: PlaceArray) -> Snaps:
        if not isinstance(places, Points):
            return self.spatial.snaps_of(self._numbers(places))
        snaps = self.spatial.snap(places, self.threads)
        if not self.lenient and (snaps.item == NO_ITEM).any():
            raise self.spatial.unplaced(places, int((snaps.item == NO_ITEM).argmax()))
        return snaps

    def spots_and_snaps(self, places: PlaceArray) -> tuple[Spots, Snaps]:
        snaps = self.snaps(places)
        return self.spatial.spots_of(snaps) if isinstance(places, Points) else self._numbers(places), snaps

    def pairs(self, sources: PlaceArray, targets: PlaceArray, start: int = 0) -> tuple[Spots, Spots]:
        """The error is for the first pair that has an unknown end, and counts positions from `start`."""
        found, errors = [], []
        for places in (sources, targets):
            try:
                found.append(self.spots(places))
            except UnknownVertexError as error:
                errors.append(error)
        if errors:
            with counting_from(start):
                raise min(errors, key=lambda error: error.position)
        return found[0], found[1]

    def _numbers(self, ids: IdArray) -> NDArray[np.int32]:
        numbers, unknown = self.engine.ids.find(ids)
        if unknown != UNKNOWN and not self.lenient:
            (vertex,) = ids[unknown : unknown + 1].tolist()
            if (twin := self.engine.ids.twin_of(vertex)) is not None:
                raise UnknownVertexError(vertex, unknown, _twin_words(vertex, twin))
            only_junctions = "The ids of a map are its junctions and dead ends. For other spots, give points."
            raise UnknownVertexError(vertex, unknown, only_junctions * bool(self.engine.streets))
        return numbers


def _twin_words(vertex: int | str, twin: int | str) -> str:
    """Two forms of one letter look the same in print, so such a twin is spelled out too."""
    looks_same = unicodedata.normalize("NFC", str(vertex)) == unicodedata.normalize("NFC", str(twin))
    return f"Did you mean {twin!r}" + f", which is {twin!a} in another Unicode form" * looks_same + "?"

"""The one place where ids, points and zones become the endpoints that an index takes."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from howfar.graph.graph import UNKNOWN, Vertices
from howfar.graph.seeds import Endpoints, Locations
from howfar.places.spatial_index import MANY_POINTS, SnappedPoints, SpatialIndex
from howfar.query.context import QueryContext
from howfar.records.zones import arrivals
from howfar_model.errors import InvalidInputError, UnknownVertexError
from howfar_model.points import Points
from howfar_model.queries import IdArray, PlaceArray

Found = TypeVar("Found")


def endpoints_at(context: QueryContext, locations: Locations, arriving: bool) -> Endpoints:
    engine = context.engine
    if engine.streets:
        return Endpoints(locations, arriving, engine.streets.seeds)
    return Endpoints(arrivals(locations, engine.zones) if arriving else locations, arriving)


def locate(context: QueryContext, places: PlaceArray) -> Locations:
    return snap(context, places).locations if isinstance(places, Points) else _numbers(context, places)


def snap(context: QueryContext, places: PlaceArray) -> SnappedPoints:
    """Their locations, and where on the Earth those are."""
    spatial = _spatial_index(context)
    if not isinstance(places, Points):
        return spatial.snapped_at(_numbers(context, places))
    threads = context.threads if len(places) > MANY_POINTS else 1
    snapped = spatial.snap(
        places.lon, places.lat, np.array([places.within]), threads, approaches=spatial.approaches(places)
    )
    if snapped.first_unplaced != UNKNOWN and not context.lenient:
        raise spatial.unplaced(places, snapped.first_unplaced)
    return snapped


def both_ends(
    find: Callable[[QueryContext, PlaceArray], Found], context: QueryContext, us: PlaceArray, vs: PlaceArray
) -> tuple[Found, Found]:
    """Of some pairs. The error is for the first pair that has an unknown end."""
    try:
        sources = find(context, us)
    except UnknownVertexError as error:
        find(context, vs[: error.position])
        raise
    return sources, find(context, vs)


def _spatial_index(context: QueryContext) -> SpatialIndex:
    if context.engine.spatial is None:
        raise InvalidInputError(
            "this oracle has no coordinates, so it takes ids and not points. "
            "Build it again with --coordinates, or from an OpenStreetMap file."
        )
    return context.engine.spatial


def _numbers(context: QueryContext, ids: IdArray) -> Vertices:
    engine = context.engine
    if len(ids) == 1 and (number := engine.ids.find_one(ids.item())) != UNKNOWN:
        return np.array([number], np.int32)  # in a fifth of the time
    numbers, unknown = engine.ids.find(ids)
    if unknown != UNKNOWN and not context.lenient:
        (vertex,) = ids[unknown : unknown + 1].tolist()
        if (twin := engine.ids.twin_of(vertex)) is not None:
            raise UnknownVertexError(vertex, unknown, _twin_words(vertex, twin))
        only_junctions = "The ids of a map are its junctions and dead ends. For other spots, give points."
        raise UnknownVertexError(vertex, unknown, only_junctions * bool(engine.streets))
    return numbers


def _twin_words(vertex: int | str, twin: int | str) -> str:
    """Two forms of one letter look the same in print, so such a twin is spelled out too."""
    looks_same = unicodedata.normalize("NFC", str(vertex)) == unicodedata.normalize("NFC", str(twin))
    return f"Did you mean {twin!r}" + f", which is {twin!a} in another Unicode form" * looks_same + "?"

"""Sums within reach, isochrones and loads, put together from as many requests as they need."""

from __future__ import annotations

import json
from itertools import product

import numpy as np

from howfar_client.batches import cut_pairs, put_pairs
from howfar_client.exchanges import Fields, gather_new
from howfar_client.splitting import Split
from howfar_model.analysis import (
    MOST_COLUMNS,
    GeoJson,
    Loads,
    Numbers,
    feature_collection,
    loads_of,
    summed_by_edge,
)
from howfar_model.queries import PlaceArray, counting_from, part_of
from howfar_proto.arrays import get_array, get_ids, put_array, put_places
from howfar_proto.cutting import cut
from howfar_proto.v1 import analysis_pb2

_FIRST_CELLS, _FIRST_TRIPS = 2**24, 2**12
"""In a first request: about a second's work, for an oracle that has no quick way."""


async def aggregate(
    split: Split, origins: PlaceArray, sites: PlaceArray, values: Numbers, fields: Fields
) -> Numbers:
    """`values` and the sums have a column each, or more."""
    limits, sums = split.limits, np.zeros((len(origins), values.shape[1]))
    # A third of a message is for the origins, one for the sites, and one for their values.
    room, width = limits.id_bytes // 3, min(max(values.shape[1], 1), MOST_COLUMNS)
    tiles = cut(sites, ids=max(min(limits.ids, limits.cells, room // (8 * width)), 1), id_bytes=room)
    widest = max(1, *(each.stop - each.start for each in tiles))
    bands = cut(origins, ids=min(limits.ids, limits.cells // widest), id_bytes=room)
    if len(bands) * len(tiles) > 1 or widest * len(origins) > _FIRST_CELLS:
        # As in the library, an unknown origin comes first. After these, an unknown one is a site.
        for part in cut(origins, ids=limits.ids, id_bytes=room) * (not fields["allow_missing"]):
            with counting_from(part.start):
                await _sums(split, origins[part], sites[:0], values[:0, :1], fields)
    for band in split.paced(bands, _FIRST_CELLS // widest):
        for tile, left in product(tiles, range(0, max(values.shape[1], 1), width)):
            some = slice(left, left + width)
            with counting_from(tile.start):
                sums[band, some] += await _sums(split, origins[band], sites[tile], values[tile, some], fields)
    return sums


async def _sums(
    split: Split, origins: PlaceArray, sites: PlaceArray, values: Numbers, fields: Fields
) -> Numbers:
    request = analysis_pb2.AggregateRequest(**fields)
    put_places(request.sources, origins)
    put_places(request.sites, sites)
    for column in values.T:
        put_array(request.columns.add(), "values", column)

    def unpack(reply: analysis_pb2.AggregateResponse) -> Numbers:
        return np.column_stack([get_array(column, "values") for column in reply.columns])

    return np.concatenate(await gather_new(split, "Aggregate", request, unpack))


async def isochrones(split: Split, place: PlaceArray, limits: list[float], reverse: bool) -> GeoJson:
    request = analysis_pb2.IsochronesRequest(within=limits, reverse=bool(reverse))
    put_places(request.sources, place)
    replies = await gather_new(split, "Isochrones", request, lambda reply: reply)
    replies.sort(key=lambda reply: reply.position)
    return feature_collection(limits, (json.loads(reply.geometry) for reply in replies), replies[0].credit)


async def loads(split: Split, sources: PlaceArray, targets: PlaceArray, given: tuple[Numbers, bool]) -> Loads:
    """`given` has the amounts, and whether an unknown vertex is allowed."""
    amounts, lenient = given
    none = await split.no_ids()
    edges, unrouted = (none, none, np.empty(0)), 0.0
    parts = cut_pairs(split, sources, targets, split.limits.ids, share=1 / 2)
    for part in split.paced(parts, _FIRST_TRIPS):
        request = put_pairs(
            analysis_pb2.LoadsRequest(allow_missing=lenient), *part_of(sources, targets, part)
        )
        put_array(request, "amounts", amounts[part])
        with counting_from(part.start):
            found = await gather_new(split, "Loads", request, _unpacked)
        edges = summed_by_edge(*map(np.concatenate, zip(edges, *found, strict=True)))
        unrouted += found[0].unrouted
    return loads_of(*edges, unrouted)


def _unpacked(reply: analysis_pb2.LoadsResponse) -> Loads:
    return loads_of(get_ids(reply.tails), get_ids(reply.heads), get_array(reply, "loads"), reply.unrouted)

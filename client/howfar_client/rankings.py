"""The nearest candidates, put together from as many requests as they need."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_client.batches import Distances, joined
from howfar_client.exchanges import Fields, ask, gather_new
from howfar_client.splitting import Split
from howfar_model.errors import UnknownVertexError
from howfar_model.points import Points
from howfar_model.queries import IdArray, PlaceArray, counting_from
from howfar_proto.arrays import get_array, get_ids, put_ids, put_places
from howfar_proto.cutting import cut
from howfar_proto.v1 import query_pb2

_FIRST_CELLS = 2**24
"""Origins times candidates, in a first request: about a second, for an oracle that has to try them all."""


class Ranking(NamedTuple):
    positions: NDArray[np.int64]
    ids: IdArray
    distances: Distances


async def nearest(split: Split, candidates: IdArray, fields: Fields) -> Ranking:
    """Of one id among ids, which any server answers."""
    found = []
    for part in cut(candidates, ids=split.limits.ids, id_bytes=split.limits.id_bytes):
        request = query_pb2.NearestRequest(**fields)
        put_ids(request.candidates, candidates[part])
        with counting_from(part.start):
            reply = await ask(split, "Nearest", request)
        distances = get_array(reply, "distances")
        found.append(Ranking(np.zeros(len(distances), np.int64), get_ids(reply.ids), distances))
    return await _typed(split, _best(found, fields["count"]))


async def nearest_each(
    split: Split, origins: PlaceArray, candidates: PlaceArray | None, fields: Fields
) -> Ranking:
    limits, id_bytes = split.limits, split.limits.id_bytes // 2
    if candidates is None:
        columns, widest = [slice(0, 0)], (await split.info()).vertices if len(origins) > 1 else 1
    else:
        columns = cut(candidates, ids=limits.ids, id_bytes=id_bytes)
        widest = max(1, *(each.stop - each.start for each in columns))
    most = limits.cells // min(fields["count"] or widest, widest)
    bands = cut(origins, ids=max(min(limits.ids, most), 1), id_bytes=id_bytes)

    async def rank(band: slice, column: slice) -> Ranking:
        try:
            found = await _ask(
                split, origins[band], None if candidates is None else candidates[column], fields
            )
        except UnknownVertexError:
            # As in the library, an unknown origin comes first. If there is none, it was a candidate.
            for part in bands if band.stop - band.start < len(origins) else ():
                with counting_from(part.start):
                    await _ask(split, origins[part], np.empty(0, np.int64), fields)
            with counting_from(column.start):
                raise
        ids = found.ids + column.start if isinstance(candidates, Points) else found.ids
        return Ranking(found.positions + band.start, ids, found.distances)

    found = [
        _best([await rank(band, column) for column in columns], fields["count"])
        for band in split.paced(bands, _FIRST_CELLS // widest)
    ]
    ranking = _end_to_end(found)
    return ranking if isinstance(candidates, Points) else await _typed(split, ranking)


async def _typed(split: Split, ranking: Ranking) -> Ranking:
    return ranking if len(ranking.ids) else ranking._replace(ids=await split.no_ids())


async def _ask(split: Split, origins: PlaceArray, candidates: PlaceArray | None, fields: Fields) -> Ranking:
    request = query_pb2.NearestEachRequest(**fields)
    put_places(request.sources, origins)
    if candidates is not None:
        put_places(request.candidates, candidates)

    def unpack(reply: query_pb2.NearestEachResponse) -> Ranking:
        positions = get_array(reply, "positions").astype(np.int64)
        return Ranking(positions, get_ids(reply.ids), get_array(reply, "distances"))

    return _end_to_end(await gather_new(split, "NearestEach", request, unpack))


def _best(rankings: list[Ranking], count: int | None) -> Ranking:
    """The best of each request's best. A candidate is listed once, and ties go to the lower id."""
    positions, ids, distances = _end_to_end(rankings)
    if len(rankings) == 1:
        return Ranking(positions, ids, distances)
    names, ranks = np.unique(ids, return_inverse=True)
    _, once = np.unique(positions * len(names) + ranks, return_index=True)
    order = once[np.lexsort((distances[once], positions[once]))]
    if count is not None:
        owners = positions[order]
        order = order[np.arange(len(order)) - np.searchsorted(owners, owners) < count]
    return Ranking(positions[order], ids[order], distances[order])


def _end_to_end(rankings: list[Ranking]) -> Ranking:
    """Empty ones are left out, since their ids may be of the wrong type."""
    filled = [each for each in rankings if len(each.ids)]
    return Ranking._make(map(joined, zip(*filled, strict=True))) if filled else rankings[0]

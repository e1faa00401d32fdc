"""Pairs, matrices and rankings, put together from as many requests as they need."""

from __future__ import annotations

from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_client.caller import Connection
from howfar_client.splitting import Split, counting_from, cut
from howfar_model.errors import UnavailableError
from howfar_model.queries import IdArray
from howfar_proto.arrays import get_array, get_ids, put_ids
from howfar_proto.v1 import query_pb2

Distances = NDArray[np.float64]
Fields = dict[str, Any]
"""What all the requests of a call have in common."""

_CELLS_A_REQUEST = 1 << 22
"""Enough to make up for sending the targets again, and few enough to hold in memory and to ask for twice."""
_PAIRS_SIDE_BY_SIDE = 1 << 15
"""From this size on, a batch gains more by going in two parts at once than a second request costs."""


async def _ask(split: Split, rpc: str, request: Any) -> Any:
    request.oracle, request.generation = split.oracle, split.generation
    reply = await split.caller.call(rpc, request)
    split.generation = split.generation or reply.generation
    return reply


async def _ask_side_by_side(
    split: Split, parts: list[slice], ask: Callable[[slice], Awaitable[Any]]
) -> list[Any]:
    """The reply for each part, all from one generation. One part travels while another is answered."""
    outcomes: dict[int, Any] = {}
    waiting = enumerate(parts)

    async def work() -> None:
        try:
            for number, part in waiting:
                outcomes[number] = await ask(part)
        except Exception as error:
            outcomes[number] = error
        finally:
            deque(waiting, maxlen=0)  # after an error or an interrupt, no other part is begun

    await split.caller.transport.twice_at_once(work)
    replies = [outcomes[number] for number in sorted(outcomes)]
    if error := next((each for each in replies if isinstance(each, Exception)), None):
        raise error
    # The first two left before either knew its generation.
    return [
        reply if reply.generation == split.generation else await ask(part)
        for part, reply in zip(parts, replies, strict=True)
    ]


async def pairs(split: Split, sources: IdArray, targets: IdArray, fields: Fields) -> dict[str, Distances]:
    """The `distances`, and the `lower_bounds` if they are asked for."""

    async def ask(part: slice) -> Any:
        request = query_pb2.QueryRequest(**fields)
        put_ids(request.sources, sources[part])
        put_ids(request.targets, targets[part])
        with counting_from(part.start):
            return await _ask(split, "Query", request)

    large = len(sources) >= _PAIRS_SIDE_BY_SIDE
    most = min(split.limits.ids, -(-len(sources) // 2)) if large else split.limits.ids
    parts = cut(sources, targets, ids=most, id_bytes=split.limits.id_bytes)
    replies = await _ask_side_by_side(split, parts, ask) if large else [await ask(part) for part in parts]
    arrays = {name: [get_array(reply, name) for reply in replies] for name in ("distances", "lower_bounds")}
    return {name: np.concatenate(each) if each[1:] else each[0] for name, each in arrays.items()}


async def nearest(split: Split, candidates: IdArray, fields: Fields) -> tuple[IdArray, Distances]:
    """The best of each request's best."""
    found = []
    for part in cut(candidates, ids=split.limits.ids, id_bytes=split.limits.id_bytes):
        request = query_pb2.NearestRequest(**fields)
        put_ids(request.candidates, candidates[part])
        with counting_from(part.start):
            reply = await _ask(split, "Nearest", request)
        if reply.distances:
            found.append((get_ids(reply.ids), get_array(reply, "distances")))
    if len(found) <= 1:
        return found[0] if found else (candidates[:0].copy(), np.empty(0))
    all_ids, all_distances = map(np.concatenate, zip(*found, strict=True))
    # As in the library, a candidate is listed once and ties go to the lower id.
    ids, places = np.unique(all_ids, return_index=True)
    best = np.argsort(all_distances[places], kind="stable")[: fields["count"]]
    return ids[best], all_distances[places][best]


class Tiling(NamedTuple):
    """A matrix cut into bands of rows, and each band into tiles of one request."""

    sources: IdArray
    targets: IdArray
    fields: Fields
    bands: list[slice]
    columns: list[slice]


async def tiling(split: Split, sources: IdArray, targets: IdArray, fields: Fields) -> Tiling:
    """How to ask for a matrix. An unknown source is an error now, before any row is handed on."""
    limits = split.limits
    id_bytes = limits.id_bytes // 2
    columns = cut(targets, ids=min(limits.ids, limits.cells), id_bytes=id_bytes)
    widest = max(1, *(each.stop - each.start for each in columns))
    rows = min(limits.ids, limits.cells // widest, max(_CELLS_A_REQUEST // max(len(targets), 1), 1))
    bands = cut(sources, ids=rows, id_bytes=id_bytes)
    if len(bands) * len(columns) > 1 and not fields["allow_missing"]:
        for part in cut(sources, ids=min(limits.ids, limits.cells), id_bytes=id_bytes):
            with counting_from(part.start):
                await _tile(split, sources[part], targets[:0], fields, np.empty((part.stop - part.start, 0)))
    return Tiling(sources, targets, fields, bands, columns)


async def fill_band(split: Split, tiles: Tiling, band: slice, out: Distances) -> None:
    for part in tiles.columns:
        with counting_from(part.start):
            await _tile(split, tiles.sources[band], tiles.targets[part], tiles.fields, out[:, part])


async def _tile(split: Split, sources: IdArray, targets: IdArray, fields: Fields, out: Distances) -> None:
    request = query_pb2.MatrixRequest(oracle=split.oracle, generation=split.generation, **fields)
    put_ids(request.sources, sources)
    put_ids(request.targets, targets)

    async def attempt(connection: Connection, timeout: float) -> None:
        rows = 0

        def receive(block: query_pb2.MatrixResponse) -> None:
            nonlocal rows
            split.generation = block.generation
            out[rows : rows + block.rows] = get_array(block, "distances").reshape(block.rows, len(targets))
            rows += block.rows

        await split.caller.download(connection, "Matrix", request, receive, timeout)
        if out.size and rows != len(sources):
            raise UnavailableError(
                f"{connection.endpoint} sent {rows:,} of {len(sources):,} rows. Try again."
            )

    await split.caller.persist(attempt)

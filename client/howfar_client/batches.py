"""Pairs, paths and matrices, put together from as many requests as they need."""

from __future__ import annotations

from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_client.caller import Connection
from howfar_client.exchanges import (
    Fields,
    MisunderstoodError,
    ask,
    ask_new,
    check_heeded,
    gather_new,
    persist_with_new,
)
from howfar_client.splitting import Split
from howfar_model.errors import InvalidInputError
from howfar_model.points import Points
from howfar_model.queries import PlaceArray, count_pairs, counting_from, cut_off, part_of
from howfar_model.results import Path
from howfar_proto.arrays import get_array, put_places
from howfar_proto.cutting import cut
from howfar_proto.routes import paths_of
from howfar_proto.v1 import query_pb2

Distances = NDArray[np.float64]

_CELLS_A_REQUEST = 1 << 22
"""Enough to make up for sending the targets again, and few enough to hold in memory and to ask for twice."""
_PAIRS_SIDE_BY_SIDE = 1 << 15
"""From this size on, a batch gains more by going in two parts at once than a second request costs."""
_COSTLY_PAIRS = 1 << 14
"""With points or a second measure, a pair may take a hundred times as long."""
_FIRST_PATHS = 1 << 10


def joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]


def as_text(vertex: int | str) -> bytes:
    """A single id, as it travels."""
    try:
        return str(vertex).encode()
    except UnicodeEncodeError:
        raise InvalidInputError(f"the vertex id {vertex!r} is not valid Unicode.") from None


def _is_new(sources: PlaceArray, targets: PlaceArray, fields: Fields) -> bool:
    return isinstance(sources, Points) or isinstance(targets, Points) or "measures" in fields


def _holders(reply: Any, fields: Fields) -> Sequence[Any]:
    """The messages whose `distances` answer: one for each measure."""
    return reply.measures if "measures" in fields else [reply]


def _fits(reply: Any, fields: Fields, count: int) -> bool:
    sizes = [len(each.distances) for each in _holders(reply, fields)]
    return sizes == [count] * count_measures(fields)


def count_measures(fields: Fields) -> int:
    return len(fields.get("measures", ())) or 1


def held_to_radius(answers: Any, fields: Fields) -> Any:
    """An older server ignores `within`, and answers in full."""
    return cut_off(answers, fields.get("within", np.inf))


def cut_pairs(
    split: Split, sources: PlaceArray, targets: PlaceArray, most: int, share: float = 1
) -> list[slice]:
    """So that their ids take at most that share of a message."""
    count = count_pairs(sources, targets)
    lists = [side for side in (sources, targets) if len(side) == count]
    return cut(*lists, ids=most, id_bytes=int(share * split.limits.id_bytes) * len(lists) // 2)


def put_pairs(request: Any, sources: PlaceArray, targets: PlaceArray) -> Any:
    for field, side, other in (("source", sources, targets), ("target", targets, sources)):
        if len(side) == 1 and len(other) != 1 and not isinstance(side, Points):
            setattr(request, field, as_text(side.item()))
        else:
            put_places(getattr(request, field + "s"), side)
    return request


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


async def pairs(split: Split, sources: PlaceArray, targets: PlaceArray, fields: Fields) -> list[Distances]:
    """The distances by each measure, and then the lower bounds if they are asked for."""
    count = count_pairs(sources, targets)
    is_costly, is_even = _is_new(sources, targets, fields), len(sources) == len(targets)

    async def answer(part: slice) -> Any:
        request = put_pairs(query_pb2.QueryRequest(**fields), *part_of(sources, targets, part))
        with counting_from(part.start):
            if is_even and not is_costly:
                return await ask(split, "Query", request)
            return await ask_new(
                split, "Query", request, lambda reply: _fits(reply, fields, part.stop - part.start)
            )

    large = count >= _PAIRS_SIDE_BY_SIDE
    most = min(split.limits.ids, -(-count // 2)) if large else split.limits.ids
    parts = cut_pairs(split, sources, targets, min(most, _COSTLY_PAIRS) if is_costly else most)
    replies = (
        await _ask_side_by_side(split, parts, answer) if large else [await answer(part) for part in parts]
    )
    by_measure = zip(*(_holders(reply, fields) for reply in replies), strict=True)
    answers = [joined([get_array(each, "distances") for each in holders]) for holders in by_measure]
    held_to_radius(answers, fields)
    if "bounds" in fields:
        answers.append(joined([get_array(reply, "lower_bounds") for reply in replies]))
    return answers


async def paths(split: Split, sources: PlaceArray, targets: PlaceArray, fields: Fields) -> list[Path | None]:
    found = []
    for part in split.paced(cut_pairs(split, sources, targets, split.limits.ids), _FIRST_PATHS):
        request = put_pairs(query_pb2.PathsRequest(**fields), *part_of(sources, targets, part))
        with counting_from(part.start):
            found += await gather_new(split, "Paths", request, paths_of)
    return list(chain.from_iterable(found))


async def about_each(split: Split, rpc: str, message: Any, places: PlaceArray, **fields: Any) -> list[Any]:
    """The replies to a question about each of a list of places."""
    replies = []
    for part in cut(places, ids=split.limits.ids, id_bytes=split.limits.id_bytes):
        put_places((request := message(**fields)).places, places[part])
        with counting_from(part.start):
            replies.append(await ask_new(split, rpc, request))
    return replies


class Tiling(NamedTuple):
    """A matrix cut into bands of rows, and each band into tiles of one request."""

    sources: PlaceArray
    targets: PlaceArray
    fields: Fields
    bands: list[slice]
    columns: list[slice]


async def tiling(split: Split, sources: PlaceArray, targets: PlaceArray, fields: Fields) -> Tiling:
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
                no_cells = np.empty((count_measures(fields), part.stop - part.start, 0))
                await _tile(split, sources[part], targets[:0], fields, no_cells)
    return Tiling(sources, targets, fields, bands, columns)


async def fill_band(split: Split, tiles: Tiling, band: slice, out: Distances) -> None:
    """`out` has an axis for the measures, in front."""
    for part in tiles.columns:
        with counting_from(part.start):
            await _tile(split, tiles.sources[band], tiles.targets[part], tiles.fields, out[:, :, part])
    held_to_radius(out, tiles.fields)


async def _tile(
    split: Split, sources: PlaceArray, targets: PlaceArray, fields: Fields, out: Distances
) -> None:
    request = query_pb2.MatrixRequest(oracle=split.oracle, generation=split.generation, **fields)
    put_places(request.sources, sources)
    put_places(request.targets, targets)

    async def attempt(connection: Connection, timeout: float) -> None:
        rows = 0

        def receive(block: query_pb2.MatrixResponse) -> None:
            nonlocal rows
            check_heeded(request, block)
            if not _fits(block, fields, block.rows * len(targets)):
                raise MisunderstoodError
            split.generation = block.generation
            for cells, holder in zip(out[:, rows : rows + block.rows], _holders(block, fields), strict=True):
                cells[:] = get_array(holder, "distances").reshape(cells.shape)
            rows += block.rows

        await split.caller.download(connection, "Matrix", request, receive, timeout)
        if out.size and rows != len(sources):
            raise MisunderstoodError(
                f"{connection.endpoint} sent {rows:,} of {len(sources):,} rows. Try again."
            )

    await (
        persist_with_new(split, attempt)
        if _is_new(sources, targets, fields)
        else split.caller.persist(attempt)
    )

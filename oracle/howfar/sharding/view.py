"""A view of a generation that maps only some shards, and fetches the other records that a kernel needs."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.records.view import NO_HUB, Need, View
from howfar.sharding.cache import RecordCache
from howfar.sharding.transfer import WHOLE, Fetch, Piece, RecordRequest, check_reply, hash_records, piece_of
from howfar_model.errors import UnavailableError
from howfar_model.shards import held_shards
from howfar_storage.generation import Generation, first_block

_NO_VERTEX = np.array([-1], np.int32)


class ShardedView(View):
    """It never changes: `with_records` gives another, which holds all that this one does."""

    def __init__(
        self,
        generation: Generation,
        shards: Collection[int] | None,
        fetch: Fetch | None,
        cache: RecordCache | None,
    ) -> None:
        super().__init__(generation)
        count, blocks = generation.manifest.shards, generation.manifest.blocks
        starts = [first_block(shard, count, blocks) for shard in range(count + 1)]
        self._shard_of_block = np.repeat(np.arange(count, dtype=np.int32), np.diff(starts))
        self._is_held = np.isin(np.arange(count), held_shards(count, shards))
        self.holds_all = bool(self._is_held.all())
        self._fetch, self._cache, self._most_bytes = fetch, cache, WHOLE
        self._tags = cache.new_tags() if cache else {}
        self._pieces: dict[str, list[Piece]] = {}

    def shards_of(self, vertices: Vertices) -> NDArray[np.int32]:
        return self._shard_of_block.take(vertices >> self.block_bits)

    def is_foreign(self, vertices: Vertices) -> NDArray[np.bool_]:
        return ~self._is_held.take(self.shards_of(vertices)) & (vertices >= 0)

    def cut_at(self, most_bytes: int) -> ShardedView:
        """A view that fetches only the start of each record."""
        view = copy.copy(self)
        view._most_bytes = most_bytes
        return view

    def with_records(self, needs: Iterable[Need]) -> View:
        if not (foreign := list(self._foreign(needs))):
            return self
        view = copy.copy(self)
        view._pieces = defaultdict(list, {column: list(pieces) for column, pieces in self._pieces.items()})
        absent = [view._less_cached(need, use=True) for need in foreign]
        if requests := [request for need in absent for request in self._requests(need)]:
            view._ask_owners(requests)
        if self._cache:
            self._cache.count(_count(foreign) - _count(absent), _count(absent))
        view._bound, view._fetched = {}, dict(self._fetched)
        for column in {column for need in foreign for column in need.columns}:
            view._fetched[column] = hash_records(
                np.concatenate([each.records for each in view._pieces[column]])
            )
        return view

    def fill_cache(self, needs: Sequence[Need]) -> None:
        """Fetch these records in one round, if they are few enough to stay in the cache for a while."""
        size = sum(len(need.vertices) * self.sizes[name] for need in needs for name in need.columns)
        if self._cache and size / self.vertices <= self._cache.capacity and self.count_absent(needs):
            self.with_records(needs)

    def count_absent(self, needs: Iterable[Need]) -> int:
        """For how many vertices `with_records` would have to ask."""
        return _count(self._less_cached(need, use=False) for need in self._foreign(needs))

    def _foreign(self, needs: Iterable[Need]) -> Iterator[Need]:
        """The needs that are not held here, with their vertices ascending and distinct."""
        merged: dict[tuple[tuple[str, ...], int], list[Vertices]] = defaultdict(list)
        for need in needs:
            merged[need.columns, need.toward].append(need.vertices)
        for (columns, toward), lists in merged.items():
            ascending = np.concatenate([_NO_VERTEX, *lists])
            ascending.sort()
            vertices = ascending[1:][ascending[1:] != ascending[:-1]]
            if len(vertices := vertices[self.is_foreign(vertices)]):
                yield Need(columns, vertices, toward)

    def _less_cached(self, need: Need, *, use: bool) -> Need:
        """A step along a path always goes to the owner, who adds the records that follow."""
        if self._cache is None or need.toward != NO_HUB:
            return need
        found = [self._cache.find(self._tag_of(column), need.vertices, use=use) for column in need.columns]
        is_cached = np.logical_and.reduce([piece.records[:, 1] != 0 for piece in found])
        if use and is_cached.any():
            for column, piece in zip(need.columns, found, strict=True):
                self._pieces[column].append(Piece(piece.records[is_cached], piece.buffers))
        return need._replace(vertices=need.vertices[~is_cached])

    def _requests(self, need: Need) -> Iterator[RecordRequest]:
        shards = self.shards_of(need.vertices)
        starts = np.flatnonzero(np.diff(shards, prepend=-1))
        for shard, group in zip(shards[starts].tolist(), np.split(need.vertices, starts)[1:], strict=True):
            yield RecordRequest(shard, need.columns, group, need.toward, self._most_bytes)

    def _ask_owners(self, requests: list[RecordRequest]) -> None:
        if self._fetch is None:
            raise UnavailableError(f"shard {requests[0].shard} is not held here, and there are no peers.")
        for request, reply in zip(requests, self._fetch(requests), strict=True):
            check_reply(request, reply)
            for column, sizes, data in zip(request.columns, reply.sizes, reply.data, strict=True):
                self._pieces[column].append(piece := piece_of(reply.vertices, sizes, data))
                if self._cache:
                    self._cache.keep(self._tag_of(column), piece.records)

    def _tag_of(self, column: str) -> int:
        return self._tags[f"{column}[:{self._most_bytes}]"]


def _count(needs: Iterable[Need]) -> int:
    return sum(len(need.vertices) for need in needs)

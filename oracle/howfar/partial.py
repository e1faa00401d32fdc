"""An oracle as a server holds it: perhaps only some of its shards."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from howfar.asking.inquiry import Inquiry
from howfar.engine import Bound, Engine
from howfar.oracle import Oracle
from howfar.queries.heads import BY_HEADS, head_bytes, heads_settle_most
from howfar.queries.paths import held_along, route_columns
from howfar.queries.strategy import Distances
from howfar.queries.tightest import TIGHTEST
from howfar.records.cache import RecordCache
from howfar.records.remote import NO_HUB, Fetch, Gathering, Need, RecordReply, RecordRequest, Vertices, export
from howfar.records.view import BUNCHES
from howfar_model.errors import InvalidInputError, UnavailableError
from howfar_model.queries import IdArray

Forward = Callable[[str, NDArray[np.int32], Vertices, Vertices], Callable[[], Distances]]
"""forward(strategy, shards, us, vs) sends each pair to an owner of its shard, and gives a function that
waits for their distances. A pair that no owner has answered gets NaN."""

_MANY_RECORDS = 1024  # fewer cost less to fetch than another round of calls does
_REPEATS = 4  # with more pairs than this to a record, it pays to fetch the records whole, and keep them


class PartialOracle(Oracle):
    """Maps these `shards`, by default all, and gets the records of the others through `fetch`."""

    def __init__(
        self,
        store: str | os.PathLike[str],
        generation: str | None = None,
        *,
        shards: Collection[int] | None = None,
        fetch: Fetch | None = None,
        forward: Forward | None = None,
        cache: RecordCache | None = None,
    ) -> None:
        part = _Part(store, generation, shards, fetch)
        part.forward = forward
        part.placement = part.placement._replace(cache=cache.for_generation() if cache else None)
        super().__init__(part)

    @property
    def _part(self) -> _Part:
        return cast(_Part, self._open_engine())

    def inquiry(
        self, *, strategy: str | None = None, lenient: bool = False, measures: Sequence[str] = ()
    ) -> Inquiry:
        """One call, on the caller's thread, with its large results in parts."""
        return Inquiry(self._part, strategy=strategy, lenient=lenient, threads=1, measures=measures)

    def id_blocks(self, size: int) -> Iterator[IdArray]:
        """`ids`, so many at a time."""
        ids, numbers = self._part.ids, self._part.numbers()
        return (ids.ids_of(numbers[start : start + size]) for start in range(0, len(numbers), size))

    def export_records(self, request: RecordRequest) -> RecordReply:
        """The records that another server asks for."""
        return self._part.export(request)

    def answer_forwarded(self, strategy: str, us: Vertices, vs: Vertices) -> Distances:
        """The distances that another server asks for, by vertex number. No pair is passed on again."""
        if len(us) != len(vs):
            raise InvalidInputError("pairs need as many sources as targets.")
        part = self._part
        return part.answer_here(part.strategy_named(strategy), part.checked(us), part.checked(vs))


class _Part(Engine):
    """Moves as few bytes as it can for a large batch of pairs."""

    forward: Forward | None = None

    def distances(self, name: str, us: Vertices, vs: Vertices, threads: int) -> Distances:
        """A pair with neither record here is asked where one of them is."""
        if not self._lacks_many(name, us, vs):
            return super().distances(name, us, vs, threads)
        shards, held = self._shards_of(us), self.placement.holds
        is_foreign = ~(held(shards) | held(self._shards_of(vs)) | (us < 0) | (vs < 0))
        if self.forward is None or not is_foreign.any():
            return self._heads_first(name, us, vs)
        out, foreign, own = np.empty(len(us)), np.flatnonzero(is_foreign), np.flatnonzero(~is_foreign)
        answered = self.forward(name, shards[foreign], us[foreign], vs[foreign])
        out[own] = self._heads_first(name, us[own], vs[own])
        out[foreign] = answered()
        if len(left := foreign[np.isnan(out[foreign])]):
            out[left] = self.answer_here(name, us[left], vs[left])
        return out

    def answer_here(self, name: str, us: Vertices, vs: Vertices) -> Distances:
        if self._lacks_many(name, us, vs):
            return self._heads_first(name, us, vs)
        return super().distances(name, us, vs, 1)

    def _heads_first(self, name: str, us: Vertices, vs: Vertices) -> Distances:
        """Where the start of a record settles most pairs, the rest is fetched only for the others."""
        view = self.view
        if not (
            self.local(name).strategy is TIGHTEST
            and heads_settle_most(view)
            and 2 * head_bytes(view) * self.vertices < self.info.parts[BUNCHES]
        ):
            return super().distances(name, us, vs, 1)
        heads = Gathering(view, self.placement, most_bytes=head_bytes(view))
        heads.gather(self._needs(name, us, vs))
        Bound(BY_HEADS, heads.view, BY_HEADS.bind(heads.view)).answer(us, vs, out := np.empty(len(us)))
        unsettled = np.flatnonzero(np.isnan(out))
        out[unsettled] = super().distances(name, us[unsettled], vs[unsettled], 1)
        return out

    def _lacks_many(self, name: str, us: Vertices, vs: Vertices) -> bool:
        if self.whole or 2 * len(us) < _MANY_RECORDS:
            return False
        absent = Gathering(self.view, self.placement).count_absent(self._needs(name, us, vs))
        return absent >= max(_MANY_RECORDS, len(us) / _REPEATS)

    def _needs(self, name: str, us: Vertices, vs: Vertices) -> list[Need]:
        columns = self.local(name).strategy.columns
        return [Need(columns, us), Need(tuple(map(self.view.for_target, columns)), vs)]

    def _shards_of(self, vertices: Vertices) -> NDArray[np.int32]:
        return self.placement.shard_of_block.take(vertices >> self.view.block_bits)

    def checked(self, numbers: Vertices) -> Vertices:
        """Kernels trust their arguments, so all that comes from another server is checked."""
        vertices = np.array(numbers, np.int32)
        if len(vertices) and not 0 <= vertices.min() <= vertices.max() < self.vertices:
            raise InvalidInputError(f"records are numbered from 0 to {self.vertices - 1}.")
        return vertices

    def export(self, request: RecordRequest) -> RecordReply:
        """The owner's side of a fetch."""
        if not all(map(self.view.has_column, request.columns)):
            raise InvalidInputError(f"this oracle does not have the columns {request.columns}.")
        shards = self._shards_of(vertices := self.checked(request.vertices))
        if not (held := self.placement.holds(shards)).all():
            raise UnavailableError(f"shard {shards[~held].min()} is not held here.")
        if request.toward != NO_HUB and len(vertices):
            if request.columns not in route_columns(self.view) or len(vertices) > 2 or request.toward < 0:
                raise InvalidInputError(
                    "a request along a path names one or two ends, their bunches and hops."
                )
            legs = [
                held_along(self.view, request.columns, start, request.toward, self.vertices)
                for start in vertices.tolist()
            ]
            vertices = np.unique(np.concatenate(legs))
        return export(self.view, request.columns, vertices, request.most_bytes)

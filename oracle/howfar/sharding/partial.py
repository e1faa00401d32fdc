"""An oracle as a server holds it: perhaps only some of its shards."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from howfar.engine import Bound, Engine
from howfar.graph.graph import Vertices
from howfar.index.bunches.heads import BY_HEADS, head_bytes, heads_settle_most
from howfar.index.bunches.tightest import TIGHTEST
from howfar.index.labels.paths import Routes, held_along, route_columns
from howfar.index.strategy import Distances
from howfar.oracle import Oracle
from howfar.query.inquiry import Inquiry
from howfar.query.rulers import side_by_side
from howfar.query.stops import Map
from howfar.records.view import BUNCHES
from howfar.sharding.cache import RecordCache
from howfar.sharding.gathering import NO_HUB, Fetch, Gathering, Need, RecordReply, RecordRequest, export
from howfar_model.errors import InvalidInputError, UnavailableError
from howfar_model.queries import IdArray

Forward = Callable[[str, NDArray[np.int32], Vertices, Vertices], Callable[[], Distances]]
"""forward(strategy, shards, us, vs) sends each pair to an owner of its shard, and gives a function that
waits for their distances. Either side may be a single vertex. A pair that no owner has answered gets NaN."""

_MANY_RECORDS = 1024  # fewer cost less to fetch than another round of calls does
_REPEATS = 4  # with more pairs than this to a record, it pays to fetch the records whole, and keep them
_SCAN_RECORDS = 2**15  # fewer may be a list of candidates that comes again, and is then in the cache
_SCAN_ROWS = 8  # their cells take fewer bytes than the record of a column does
_ROUTES_AT_ONCE = 2**6  # each brings the records of all its vertices
_COMPACT_ROUTES_AT_ONCE = 2**13  # each brings a few small records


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

    @cached_property
    def map(self) -> Map:
        return Map(self._part)

    def id_blocks(self, size: int) -> Iterator[IdArray]:
        """`ids`, so many at a time."""
        ids, numbers = self._part.ids, self._part.numbers()
        return (ids.ids_of(numbers[start : start + size]) for start in range(0, len(numbers), size))

    def export_records(self, request: RecordRequest) -> RecordReply:
        """The records that another server asks for."""
        return self._part.export(request)

    def answer_forwarded(self, strategy: str, us: Vertices, vs: Vertices) -> Distances:
        """The distances that another server asks for, by vertex number. No pair is passed on again."""
        if len(us) != len(vs) and 1 not in (len(us), len(vs)):
            raise InvalidInputError("pairs need as many sources as targets, or a single one of either.")
        part = self._part
        return part.answer_here(part.strategy_named(strategy), part.checked(us), part.checked(vs))


class _Part(Engine):
    """Moves as few bytes as it can for a large question, and never gathers the store to scan it."""

    forward: Forward | None = None

    def distances(self, name: str, us: Vertices, vs: Vertices, threads: int) -> Distances:
        """A pair with neither record here is asked where one of them is."""
        if not self._lacks_many(name, us, vs):
            return super().distances(name, us, vs, threads)
        for one, many, reverse in ((us, vs, False), (vs, us, True)):
            if one[0] == one[-1] and (one == one[0]).all():
                scans = not self.view.compact and self._is_scan(many)
                return self._scan(name, one[:1], many, reverse) if scans else self._heads_first(name, us, vs)
        is_foreign = self._is_foreign(us) & self._is_foreign(vs)
        return self._shared_out(name, us, vs, us, is_foreign, self._heads_first)

    def spread(self, one: Vertices, many: Vertices, reverse: bool) -> Distances:
        if self._is_scan(many):
            return self._scan(self.info.strategy, one, many, reverse)
        return super().spread(one, many, reverse)

    def matrix_blocks(
        self, name: str, us: Vertices, vs: Vertices, rows: int, threads: int
    ) -> Iterator[Distances]:
        if len(us) > _SCAN_ROWS or self.view.compact or not self._is_scan(vs):
            return super().matrix_blocks(name, us, vs, rows, threads)
        return (
            np.stack([self._scan(name, one, vs, reverse=False) for one in us[start : start + rows, None]])
            for start in range(0, len(us), rows)
        )

    def routes(self, us: Vertices, vs: Vertices) -> Routes:
        """So many at a time that the records along them take little memory."""
        step = _COMPACT_ROUTES_AT_ONCE if self.view.compact else _ROUTES_AT_ONCE
        if self.whole or len(us) <= step:
            return super().routes(us, vs)
        parts = [self.routes(us[at : at + step], vs[at : at + step]) for at in range(0, len(us), step)]
        sizes = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        _, vertices, lengths = map(np.concatenate, zip(*parts, strict=True))
        return Routes(np.cumsum(sizes), vertices, lengths)

    def answer_here(self, name: str, us: Vertices, vs: Vertices) -> Distances:
        """Either side may be a single vertex."""
        if len(us) != len(vs):
            one, many = (vs, us) if (reverse := len(us) != 1) else (us, vs)
            if self.view.compact:
                return super().spread(one, many, reverse)
            us, vs = side_by_side(us, vs)
        if self._lacks_many(name, us, vs):
            return self._heads_first(name, us, vs)
        return super().distances(name, us, vs, 1)

    def _is_scan(self, many: Vertices) -> bool:
        if self.whole or self.forward is None or len(many) < _SCAN_RECORDS:
            return False
        return bool(np.count_nonzero(self._is_foreign(many)) >= _SCAN_RECORDS)

    def _scan(self, name: str, one: Vertices, many: Vertices, reverse: bool) -> Distances:
        """Each owner answers for its own among the many, and fetches nothing but the one's record."""
        if one[0] < 0:
            return np.full(len(many), np.nan)
        us, vs = (many, one) if reverse else (one, many)
        return self._shared_out(name, us, vs, many, self._is_foreign(many), self.answer_here)

    def _shared_out(
        self,
        name: str,
        us: Vertices,
        vs: Vertices,
        ends: Vertices,
        is_foreign: NDArray[np.bool_],
        answer: Callable[[str, Vertices, Vertices], Distances],
    ) -> Distances:
        """Each foreign pair goes to an owner of its end in `ends`, while `answer` takes the others."""
        if self.forward is None or not is_foreign.any():
            return answer(name, us, vs)

        def at(places: NDArray[np.intp]) -> tuple[Vertices, Vertices]:
            return us if len(us) == 1 else us[places], vs if len(vs) == 1 else vs[places]

        out, foreign, own = np.empty(len(ends)), np.flatnonzero(is_foreign), np.flatnonzero(~is_foreign)
        answered = self.forward(name, self._shards_of(ends[foreign]), *at(foreign))
        out[own] = answer(name, *at(own))
        out[foreign] = answered()
        if len(left := foreign[np.isnan(out[foreign])]):
            out[left] = self.answer_here(name, *at(left))
        return out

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

    def _is_foreign(self, vertices: Vertices) -> NDArray[np.bool_]:
        return ~self.placement.holds(self._shards_of(vertices)) & (vertices >= 0)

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
            most = 2 * _ROUTES_AT_ONCE
            if request.columns not in route_columns(self.view) or len(vertices) > most or request.toward < 0:
                raise InvalidInputError(
                    f"a request along paths names at most {most} ends, their bunches and hops."
                )
            legs = [
                held_along(self.view, request.columns, start, request.toward, self.vertices)
                for start in vertices.tolist()
            ]
            vertices = np.unique(np.concatenate(legs))
        return export(self.view, request.columns, vertices, request.most_bytes)

"""An oracle as a server holds it: perhaps only some of its shards."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np

from howfar.description import update_columns
from howfar.graph.graph import Vertices
from howfar.index.hub_labels.paths import held_along, route_columns
from howfar.index.method import Method
from howfar.index.protocol import Distances, Index
from howfar.index.strategy_index import StrategyIndex
from howfar.oracle import Oracle
from howfar.query.context import QueryContext, strategy_named
from howfar.query.engine import Engine
from howfar.query.stops import Map
from howfar.records.view import NO_HUB, View
from howfar.sharding.cache import RecordCache
from howfar.sharding.index import ROUTES_AT_ONCE, Forward, ShardedIndex
from howfar.sharding.transfer import Fetch, RecordReply, RecordRequest, export
from howfar.sharding.view import ShardedView
from howfar_model.errors import InvalidInputError, UnavailableError
from howfar_model.queries import IdArray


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
        def open_index(method: Method, whole: View) -> Index:
            self._view = view = ShardedView(whole.generation, shards, fetch, cache)
            inner = method.open(view)
            self._sharded = ShardedIndex(inner, view, forward) if isinstance(inner, StrategyIndex) else None
            return self._sharded if self._sharded and not view.holds_all else method.open(whole)

        super().__init__(Engine(store, generation, shards, open_index))

    def context(
        self,
        *,
        strategy: str | None = None,
        lenient: bool = False,
        measures: Sequence[str] = (),
        within: float | None = None,
    ) -> QueryContext:
        """For one call, on the caller's thread."""
        return QueryContext(self._open_engine(), strategy, lenient, 1, measures, within)

    @cached_property
    def map(self) -> Map:
        return Map(self._open_engine())

    @cached_property
    def update_columns(self) -> dict[str, str]:
        return update_columns(self._view.generation.manifest)

    def id_blocks(self, size: int) -> Iterator[IdArray]:
        """`ids`, so many at a time."""
        ids, numbers = self._open_engine().ids, self._open_engine().numbers()
        return (ids.ids_of(numbers[start : start + size]) for start in range(0, len(numbers), size))

    def answer_forwarded(self, strategy: str, us: Vertices, vs: Vertices) -> Distances:
        """The distances that another server asks for, by vertex number. No pair is passed on again."""
        if self._sharded is None or (len(us) != len(vs) and 1 not in (len(us), len(vs))):
            raise InvalidInputError("pairs need as many sources as targets, or a single one of either.")
        return self._sharded.answer_here(strategy_named(self.info, strategy), *map(self._checked, (us, vs)))

    def export_records(self, request: RecordRequest) -> RecordReply:
        """The records that another server asks for."""
        view, vertices = self._view, self._checked(request.vertices)
        if not all(map(view.has_column, request.columns)):
            raise InvalidInputError(f"this oracle does not have the columns {request.columns}.")
        if (is_foreign := view.is_foreign(vertices)).any():
            raise UnavailableError(f"shard {view.shards_of(vertices[is_foreign]).min()} is not held here.")
        if request.toward != NO_HUB and len(vertices):
            most = 2 * ROUTES_AT_ONCE
            if request.columns not in route_columns(view) or len(vertices) > most or request.toward < 0:
                raise InvalidInputError(
                    f"a request along paths names at most {most} ends, their bunches and hops."
                )
            legs = [held_along(view, request.columns, start, request.toward) for start in vertices.tolist()]
            vertices = np.unique(np.concatenate(legs))
        return export(view, request.columns, vertices, request.most_bytes)

    def _checked(self, numbers: Vertices) -> Vertices:
        """Kernels trust their arguments, so all that comes from another server is checked."""
        vertices, count = np.array(numbers, np.int32), self._view.vertices
        if len(vertices) and not 0 <= vertices.min() <= vertices.max() < count:
            raise InvalidInputError(f"records are numbered from 0 to {count - 1}.")
        return vertices

"""One open generation, queried by vertex number."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from howfar.description import info_of
from howfar.graph.graph import UNKNOWN, Vertices
from howfar.index import method_named
from howfar.index.bunches.tightest import WIDEST_GAP
from howfar.index.compact_labels.layout import Labelling
from howfar.index.compact_labels.one_to_many import Sides, spread
from howfar.index.labels.paths import Routes, bind_router, find_routes
from howfar.index.strategy import Distances, FillRows, Strategy
from howfar.kernels.jit import entry_point
from howfar.kernels.memory import address_of
from howfar.kernels.threads import in_slices
from howfar.kernels.vectors import ROUNDING
from howfar.places.spatial_index import SpatialIndex, StreetIndex, open_spatial_index
from howfar.records.ids import IdTable, IntIds, Ints, open_ids
from howfar.records.view import HOPS, View
from howfar.records.zones import ZonedIds
from howfar.sharding.gathering import Fetch, Gathering, Need, Placement
from howfar_model.errors import InvalidInputError
from howfar_storage.generation import Generation
from howfar_storage.store import Store

SLICE = 2**15
"""Pairs that one thread takes at a time."""
_INTEGERS = frozenset({int, np.int64, np.int32})
_PLAIN = frozenset({int, str, np.str_})
_ZERO = np.zeros(1, np.int64)
_SPREAD_SHARE = 1 / 3  # of the core, for which a spread pays up front
_TILE_COLUMNS = 2**9  # the records of this many targets stay in the cache from row to row


class Bound(NamedTuple):
    """A strategy, ready to run on a view that has all the records that it will read."""

    strategy: Strategy
    view: View
    index: Any

    def answer(self, us: Vertices, vs: Vertices, out: Distances) -> None:
        self.strategy.answer_pairs(self.index, self.view.directed, us, vs, out)


class Engine:
    """Immutable, so any number of threads may share it. The store stays mapped while it lives."""

    def __init__(
        self,
        store: str | os.PathLike[str],
        name_of_generation: str | None = None,
        shards: Collection[int] | None = None,
        fetch: Fetch | None = None,
    ) -> None:
        generation = Generation(Store(store).folder(name_of_generation), shards)
        manifest = generation.manifest
        self.info = info_of(manifest)
        self.store = os.path.realpath(store)
        self.vertices: int = manifest.oracle["vertices"]
        """Those that have records. On a map, `info.vertices` counts junctions instead."""
        self.view = View(generation)
        self.spatial: SpatialIndex | None = open_spatial_index(self.view, manifest.oracle.get("places"))
        self.streets = self.spatial if isinstance(self.spatial, StreetIndex) else None
        self.zones: int = manifest.oracle.get("zones", 0)
        ids = open_ids(self.view, self.info.id_type)
        self.ids: IdTable = ZonedIds(ids, self.zones) if self.zones else ids
        self._method = method_named(self.info.method)
        self.has_labels = self._method.true_distances and not self.view.has_landmarks
        """Whether `tightest` is the least sum over the hubs that two vertices share."""
        self._bound = {
            name: Bound(strategy, self.view, strategy.bind(self.view))
            for name, strategy in self._method.strategies_for(self.view).items()
            if name in self.info.strategies
        }
        self._gap = None
        if self._method.true_distances and self.info.stretch > 1:
            self._gap = Bound(WIDEST_GAP, self.view, WIDEST_GAP.bind(self.view))
        self.router = bind_router(self.view) if self.view.has_column(HOPS) else None
        self.placement = Placement.of(manifest, shards, fetch)
        self.whole = len(self.placement.held) == manifest.shards

    def __reduce__(self) -> NoReturn:
        raise TypeError("an engine holds addresses of this process. Pickle its Oracle instead.")

    def strategy_named(self, name: str | None) -> str:
        if name is None:
            return self.info.strategy
        if not isinstance(name, str) or name not in self._bound:
            offered = ", ".join(self.info.strategies)
            raise InvalidInputError(
                f"this {self.info.method} oracle has no strategy {name!r}. It offers: {offered}."
            )
        return name

    def local(self, name: str) -> Bound:
        """A strategy on the records that are held here."""
        return self._bound[name]

    def numbers(self) -> Vertices:
        """Of all the ids."""
        return np.arange(self.zones, self.zones + self.info.vertices, dtype=np.int32)

    def short_way(self, name: str) -> Callable[[Any, Any], float]:
        """A function from two ids to their distance. It gives NaN for whatever it leaves to the long way."""
        if not self.whole or self.streets or self.zones:
            return lambda _u, _v: math.nan
        bound, directed, ids = self._bound[name], self.view.directed, self.ids
        numbers, has_ints = Ints(address_of(_ZERO), self.vertices, 0, 0), isinstance(ids, IntIds)
        table = ids.table if isinstance(ids, IntIds) else numbers
        answer = entry_point(bound.strategy.answer_ids, bound.index, directed, table, 0, 0)

        def distance(u: Any, v: Any) -> float:
            try:
                if has_ints and type(u) in _INTEGERS and type(v) in _INTEGERS:
                    return answer(bound.index, directed, table, u, v)
            except OverflowError:
                return math.nan
            if type(u) in _PLAIN and type(v) in _PLAIN:
                return answer(bound.index, directed, numbers, ids.find_one(u), ids.find_one(v))
            return math.nan

        return distance

    def labellings(
        self, sources: Vertices, targets: Vertices, secondaries: bool
    ) -> tuple[View, Labelling, Labelling]:
        """The labels of these sources and targets, and the view that has to be held while they are read."""
        if self.whole:
            return self.view, *self._labellings[secondaries]
        gathering = Gathering(self.view, self.placement)
        columns = (self.view.label_columns(targets, secondaries) for targets in (False, True))
        gathering.gather(map(Need, columns, (sources, targets)))
        return gathering.view, *_bind_labellings(gathering.view, secondaries)

    @cached_property
    def _labellings(self) -> list[tuple[Labelling, Labelling]]:
        return [_bind_labellings(self.view, secondaries) for secondaries in (False, True)]

    def distances(self, name: str, us: Vertices, vs: Vertices, threads: int) -> Distances:
        (bound,) = self._gathered([self._bound[name]], us, vs)
        return _run(bound, us, vs, threads)

    def spreads(self, many: int) -> bool:
        """Whether `spread` is the quicker way from one vertex to so many."""
        return self.view.compact and many > _SPREAD_SHARE * self.view.parameters["core_vertices"]

    def spread(self, one: Vertices, many: Vertices, reverse: bool) -> Distances:
        """The distances from the one to the many, or in `reverse` from them to it."""
        view, *labellings = self.labellings(*((many, one) if reverse else (one, many)), secondaries=False)
        if one[0] == UNKNOWN:
            return np.full(len(many), np.nan)
        sides = Sides(
            labellings[reverse], labellings[not reverse], view.directed, view.parameters["core_vertices"]
        )
        spread(sides, int(one[0]), many, out := np.empty(len(many)))
        return out

    def bounds(self, name: str, us: Vertices, vs: Vertices, threads: int) -> tuple[Distances, Distances]:
        bound, *gaps = self._gathered([self._bound[name], *filter(None, [self._gap])], us, vs)
        upper, stretch = _run(bound, us, vs, threads), self.info.strategies[name]
        lower = upper / stretch
        if stretch > 1 or not self.view.integral:
            lower *= 1 - ROUNDING
        for gap in gaps:
            np.maximum(lower, _run(gap, us, vs, threads), out=lower)
        return np.ceil(lower) if self.view.integral else lower, upper

    def count_work(self, name: str, us: Vertices, vs: Vertices) -> NDArray[np.int64]:
        """The probes (row 0) and steps (row 1) that each pair takes, counted by the very kernels."""
        (bound,) = self._gathered([self._bound[name]], us, vs)
        work = np.zeros((2, len(us)), np.int64)
        bound.strategy.count_work(bound.index, self.view.directed, us, vs, work)
        return work

    def matrix_blocks(
        self, name: str, us: Vertices, vs: Vertices, rows: int, threads: int
    ) -> Iterator[Distances]:
        (bound,) = self._gathered([self._bound[name]], us, vs)
        share = bound.strategy.share_targets
        fill = (share and share(bound.view, vs, len(us))) or _tile_filler(bound, vs)

        def block_for(sources: Vertices) -> Distances:
            block = np.empty((len(sources), len(vs)))
            if block.size:
                size = -(-4 * SLICE // len(vs))
                in_slices(lambda part: fill(sources[part], block[part]), len(sources), size, threads)
            return block

        for start in range(0, len(us), rows):
            yield block_for(us[start : start + rows])

    def check_paths(self) -> None:
        if self.router is None:
            if "paths" in self._method.options:
                raise InvalidInputError(
                    "this oracle was built with --no-paths. Build it again without, for paths."
                )
            raise InvalidInputError(
                f"the {self.info.method} method cannot give paths. "
                "Build with --method exact, thorup-zwick or wulff-nilsen."
            )

    def routes(self, us: Vertices, vs: Vertices) -> Routes:
        gathering = None if self.whole else Gathering(self.view, self.placement)
        return find_routes(self.view, us, vs, gathering, self.router)

    def _gathered(self, wanted: list[Bound], us: Vertices, vs: Vertices) -> list[Bound]:
        """These strategies, on a view that has the records of all these sources and targets."""
        if self.whole:
            return wanted
        gathering = Gathering(self.view, self.placement)
        columns = tuple(dict.fromkeys(column for each in wanted for column in each.strategy.columns))
        gathering.gather([Need(columns, us), Need(tuple(map(self.view.for_target, columns)), vs)])
        if further := wanted[0].strategy.further:
            ends = np.concatenate((us, vs))
            gathering.gather([further(gathering.view, ends[ends >= 0])])
        return [Bound(each.strategy, gathering.view, each.strategy.bind(gathering.view)) for each in wanted]


def _bind_labellings(view: View, secondaries: bool) -> tuple[Labelling, Labelling]:
    """Without `secondaries` they read no secondary sums, as if the store had none."""
    sources, targets = (
        each if secondaries else each._replace(core_secondaries=each.core_secondaries._replace(width=0))
        for each in (view.labelling(), view.labelling(targets=True))
    )
    return sources, targets


def _run(bound: Bound, us: Vertices, vs: Vertices, threads: int) -> Distances:
    out = np.empty(len(us))
    in_slices(lambda part: bound.answer(us[part], vs[part], out[part]), len(us), SLICE, threads)
    return out


def _tile_filler(bound: Bound, targets: Vertices) -> FillRows:
    """For strategies whose cells share nothing but their records, which a tile reads from memory once."""

    def fill(sources: Vertices, out: Distances) -> None:
        width = max(_TILE_COLUMNS, SLICE // len(sources))
        for start in range(0, len(targets), width):
            columns = targets[start : start + width]
            tile = np.empty((len(sources), len(columns)))
            bound.answer(np.repeat(sources, len(columns)), np.tile(columns, len(sources)), tile.ravel())
            out[:, start : start + width] = tile

    return fill

"""How far apart the ends of each pair are."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from howfar.graph.seeds import Endpoints, in_order
from howfar.index.protocol import Distances, PairKernel
from howfar.kernels.memory import address_of
from howfar.kernels.threads import in_slices
from howfar.query.context import QueryContext
from howfar.query.endpoints import both_ends, endpoints_at, locate
from howfar.query.engine import Engine
from howfar.query.matrix import blocks_between
from howfar.records.ids import IntIds, Ints
from howfar_model.queries import PlaceArray, counting_from

_INTEGERS = frozenset({int, np.int64, np.int32})
_PLAIN = frozenset({int, str, np.str_})
_ZERO = np.zeros(1, np.int64)


def distances(context: QueryContext, sources: PlaceArray, targets: PlaceArray) -> Distances:
    """Either side may be a single one, which then stands in every pair."""
    kernel = context.engine.planner.pairs(context.query)
    if len(sources) != len(targets) or len(sources) <= kernel.batch:
        return distances_between(context, *find_pairs(context, sources, targets))

    def find(part: slice) -> tuple[Endpoints, Endpoints]:  # on each thread, which then has them in its cache
        with counting_from(part.start):
            return find_pairs(context, sources[part], targets[part])

    return _in_batches(context, kernel, len(sources), find)


def find_pairs(
    context: QueryContext, sources: PlaceArray, targets: PlaceArray
) -> tuple[Endpoints, Endpoints]:
    us, vs = both_ends(locate, context, sources, targets)
    return endpoints_at(context, us, False), endpoints_at(context, vs, True)


def distances_between(context: QueryContext, one: Endpoints, other: Endpoints) -> Distances:
    """Sources and targets, in either order."""
    if len(one) != len(other):
        single, many = (one, other) if len(one) == 1 else (other, one)
        return next(blocks_between(context, single, many, 1))[:, 0]
    kernel, (sources, targets) = context.engine.planner.pairs(context.query), in_order(one, other)
    if len(sources) <= kernel.batch:
        return context.as_asked(kernel.answer(sources, targets))
    return _in_batches(context, kernel, len(sources), lambda part: (sources[part], targets[part]))


def _in_batches(
    context: QueryContext,
    kernel: PairKernel,
    pairs: int,
    find: Callable[[slice], tuple[Endpoints, Endpoints]],
) -> Distances:
    out = np.empty((context.query.measures, pairs))

    def answer(part: slice) -> None:
        out[:, part] = kernel.answer(*find(part))

    in_slices(answer, pairs, kernel.batch, context.threads)
    return context.as_asked(out)


def one_distance(engine: Engine, strategy: str) -> Callable[[Any, Any], float]:
    """A function of two ids that makes no array. It gives NaN for whatever it leaves to `distances`."""
    ids, numbers = engine.ids, Ints(address_of(_ZERO), engine.view.vertices, 0, 0)
    by_number = None if engine.streets or engine.zones else engine.index.one_pair(strategy, numbers)
    if by_number is None:
        return lambda _u, _v: math.nan
    by_id = engine.index.one_pair(strategy, ids.table) if isinstance(ids, IntIds) else None

    def distance(u: Any, v: Any) -> float:
        try:
            if by_id and type(u) in _INTEGERS and type(v) in _INTEGERS:
                return by_id(u, v)
        except OverflowError:
            return math.nan
        if type(u) in _PLAIN and type(v) in _PLAIN:
            return by_number(engine.ids.find_one(u), engine.ids.find_one(v))  # which keeps the store mapped
        return math.nan

    return distance

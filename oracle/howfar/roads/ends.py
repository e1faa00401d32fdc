"""Roads that serve only to start and to end a trip.

A trip has three phases: it leaves such roads, travels on the public network, and arrives. A state is copied
for each phase that it can be in, and no move leads to an earlier phase. So no penalty falsifies a duration.
A public road that can only be left or reached by such roads, like a car park behind a private drive, has the
first or the last phase too. Whatever could be reached still can.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from howfar.roads.turns import Moves

_LEAVING, _TRAVELLING, _ARRIVING = range(3)


def in_phases(moves: Moves, ends_only: NDArray[np.bool_]) -> Moves:
    """`ends_only` is of each directed segment. Some copies may be out of every trip's reach."""
    states, public = len(moves.directed_segment), ~ends_only[moves.directed_segment]
    if public.all():
        return moves
    through = moves.keeping(public[moves.tail] & public[moves.head])
    main = np.flatnonzero(_main_network(moves, through, public))
    leads_there = reached(through.head, through.tail, main, states)
    comes_from_there = reached(through.tail, through.head, main, states)

    first_phase = np.where(leads_there, _TRAVELLING, _LEAVING)
    travels = leads_there | comes_from_there
    tails, heads = [], []
    for phase, kept, next_phase in (
        (_LEAVING, ~leads_there[moves.tail], first_phase[moves.head]),
        (_TRAVELLING, travels[moves.tail], np.where(travels[moves.head], _TRAVELLING, _ARRIVING)),
        (_ARRIVING, ~comes_from_there[moves.tail] & ~comes_from_there[moves.head], _ARRIVING),
    ):
        tails.append(moves.tail[kept] + phase * states)
        heads.append((moves.head + next_phase * states)[kept])
    start = moves.start + first_phase[moves.start] * states
    return Moves(np.tile(moves.directed_segment, 3), start, np.concatenate(tails), np.concatenate(heads))


def reached(tail: NDArray[Any], head: NDArray[Any], sources: NDArray[Any], states: int) -> NDArray[np.bool_]:
    """Whether these arcs lead to each state from any of the sources."""
    root = np.full(len(sources), states)
    arcs = _matrix(np.concatenate([tail, root]), np.concatenate([head, sources]), states + 1)
    found = np.zeros(states + 1, bool)
    found[csgraph.breadth_first_order(arcs, states, return_predecessors=False)] = True
    return found[:-1]


def _matrix(tail: NDArray[Any], head: NDArray[Any], states: int) -> csr_array:
    return csr_array((np.ones(len(tail)), (tail.astype(np.int32), head.astype(np.int32))), (states, states))


def _components(moves: Moves, connection: str) -> NDArray[np.int32]:
    arcs = _matrix(moves.tail, moves.head, len(moves.directed_segment))
    labels: NDArray[np.int32] = csgraph.connected_components(arcs, connection=connection)[1]
    return labels


def _main_network(moves: Moves, through: Moves, public: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """On each island, the largest set of public roads that all lead to each other.

    Where that is the lesser part of the roads that it hangs together with, as among a few one-way streets,
    it is all of those.
    """
    island, loose, tight = (
        _components(moves, "weak"),
        _components(through, "weak"),
        _components(through, "strong"),
    )
    district = public & _in_largest(loose, island, public)
    core = district & _in_largest(tight, island, district)
    is_most = 2 * np.bincount(island, core) > np.bincount(island, district)
    return np.where(is_most[island], core, district)


def _in_largest(
    part: NDArray[np.int32], whole: NDArray[np.int32], counted: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Whether each state's part is the largest in its whole."""
    key = np.bincount(part, counted).astype(np.int64)[part] << 32 | part
    largest = np.zeros(whole.max() + 1, np.int64)
    np.maximum.at(largest, whole, key)
    return np.asarray(key == largest[whole])

"""The turns at every junction, and the time that each takes."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.roads.layout import RoadLayout, spans
from howfar.roads.profile import Turning

_SPREAD = 14.0
"""The width of the S-curve, in degrees: so far past its middle, a turn takes 73% of the longest time."""
_CLEAR_BEND = 1000.0
"""So many degrees of bends in roundabouts, some five whole ones, tell the side of the traffic."""


class Moves(NamedTuple):
    """A graph of turns. A state is a directed segment, and what the rules remember of the way there."""

    directed_segment: NDArray[np.int64]
    """Of each state."""
    start: NDArray[np.int64]
    """For each directed segment, the state of a trip that begins on it."""
    tail: NDArray[np.int64]
    head: NDArray[np.int64]

    def keeping(self, kept: NDArray[np.bool_]) -> Moves:
        return self._replace(tail=self.tail[kept], head=self.head[kept])


def possible_turns(layout: RoadLayout, is_open: NDArray[np.bool_], blocked: NDArray[np.bool_]) -> Moves:
    """From each open directed segment to each that follows, sorted. At a blocked junction, only back."""
    usable = np.flatnonzero(is_open)
    leaving = usable[np.argsort(layout.junction[usable], kind="stable")]
    counts = np.bincount(layout.junction[usable], minlength=len(blocked))
    at = layout.junction[usable ^ 1]
    tail = np.repeat(usable, counts[at])
    head = leaving[spans((np.cumsum(counts) - counts)[at], counts[at])]
    every = np.arange(len(is_open))
    return Moves(every, every, tail, head).keeping((head == tail ^ 1) | ~blocked[layout.junction[head]])


def without_idle_turning(moves: Moves, is_open: NDArray[np.bool_], ends_only: NDArray[np.bool_]) -> Moves:
    """Nobody turns round who may go on along a two-way road that is as public as the last."""
    before, after = moves.directed_segment[moves.tail], moves.directed_segment[moves.head]
    back = after == before ^ 1
    goes_on = np.zeros(len(moves.directed_segment), bool)
    goes_on[moves.tail[~back & is_open[after ^ 1] & (ends_only[after] <= ends_only[before])]] = True
    return moves.keeping(~(back & goes_on[moves.tail]))


def traffic_side(layout: RoadLayout, circling: NDArray[np.int64]) -> Literal["left", "right"] | None:
    """By the open directed segments of roundabouts, which run clockwise where traffic keeps left."""
    bend = ((layout.heading[circling ^ 1] - layout.heading[circling]) % 360 - 180).sum()
    return None if abs(bend) < _CLEAR_BEND else "left" if bend > 0 else "right"


def turn_seconds(
    layout: RoadLayout,
    turning: Turning,
    delay: NDArray[np.float64],
    before: NDArray[Any],
    after: NDArray[Any],
) -> NDArray[np.float64]:
    """Between these directed segments. `delay` is that of the signal or gate at the end of each."""
    angle = layout.angle(before, after)
    across = angle < 0 if turning.traffic == "right" else angle > 0
    half = np.where(across, turning.half_across_traffic, turning.half_with_traffic)
    steering = turning.seconds / (1 + np.exp((half - np.abs(angle)) / _SPREAD))
    is_fork = layout.degree[layout.junction[after]] > 2
    return np.where(after == before ^ 1, turning.seconds + turning.round, steering * is_fork + delay[before])

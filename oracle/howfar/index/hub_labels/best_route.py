"""The best route between two vertices, on labels of either kind: its two sums, and the hub that it passes."""

from __future__ import annotations

from typing import NamedTuple

from howfar.graph.ties import Ties, is_better
from howfar.index.bunches.layout import ABSENT, IN_ROW, Bunch, bunch_of, key_at, slot_distance
from howfar.index.bunches.secondary import Sums, secondary_at, sums_of
from howfar.index.bunches.tightest import meet
from howfar.index.compact_labels.layout import (
    Labelling,
    distance_at,
    hub_at,
    label_of,
    label_sums,
    labelling_of,
)
from howfar.kernels.jit import inlined
from howfar.records.distances import load_cell
from howfar.records.view import NO_HUB, View


class BothLabels(NamedTuple):
    sources: Labelling
    targets: Labelling
    directed: bool
    ties: Ties


class Choice(NamedTuple):
    """The distance is inf if there is no route."""

    distance: float
    secondary: float
    source_entry: int
    target_entry: int
    hub: int
    """Where the full labels of those two access vertices meet, or NO_HUB if the entries are one local hub."""


def bind_both(view: View) -> BothLabels:
    return BothLabels(labelling_of(view, False), labelling_of(view, True), view.directed, view.ties)


@inlined
def best_route(labels: BothLabels, u: int, v: int) -> Choice:
    source, target, ties = label_of(labels.sources, u), label_of(labels.targets, v), labels.ties
    from_u, to_v = label_sums(labels.sources, u), label_sums(labels.targets, v)
    best, i, j = Choice(ABSENT, ABSENT, 0, 0, NO_HUB), source.access, target.access
    while i < source.entries and j < target.entries:
        one, other = hub_at(source, i), hub_at(target, j)
        if one == other:
            distance = distance_at(source, i) + distance_at(target, j)
            secondary = secondary_at(from_u, i) + secondary_at(to_v, j)
            if is_better(distance, secondary, best.distance, best.secondary, ties):
                best = Choice(distance, secondary, i, j, NO_HUB)
        i, j = i + (one <= other), j + (other <= one)
    for i in range(source.access):
        leaving = bunch_of(labels.sources.core, hub_at(source, i))
        for j in range(target.access):
            arriving = bunch_of(labels.targets.core, hub_at(target, j))
            offset, meeting = (
                distance_at(source, i) + distance_at(target, j),
                meet(leaving, arriving, labels.directed),
            )
            if meeting.distance == ABSENT or offset + meeting.distance > best.distance * ties.distance:
                continue
            distance, secondary, hub = meeting.distance, 0.0, meeting.hub
            if labels.sources.core_secondaries.width:
                sums = (
                    sums_of(labels.sources.core_secondaries, hub_at(source, i)),
                    sums_of(labels.targets.core_secondaries, hub_at(target, j)),
                )
                distance, secondary, hub = _best_member(leaving, arriving, sums, ties)
            elif hub == NO_HUB:
                hub = _cell_of(leaving, arriving, distance)
            secondary += secondary_at(from_u, i) + secondary_at(to_v, j)
            if is_better(offset + distance, secondary, best.distance, best.secondary, ties):
                best = Choice(offset + distance, secondary, i, j, hub)
    return best


@inlined
def _through_cell(u: Bunch, v: Bunch, cell: int) -> float:
    width = u.shape.width
    return load_cell(u.row + cell * width, width) + load_cell(v.row + cell * width, width)


@inlined
def _cell_of(u: Bunch, v: Bunch, distance: float) -> int:
    cell = 0
    while cell < u.cells and _through_cell(u, v, cell) != distance:
        cell += 1
    return IN_ROW + cell


@inlined
def _best_member(u: Bunch, v: Bunch, sums: tuple[Sums, Sums], ties: Ties) -> tuple[float, float, int]:
    """By both measures, of two bunches in one component."""
    best, best_secondary, hub = ABSENT, ABSENT, NO_HUB
    for cell in range(u.cells):
        distance = _through_cell(u, v, cell)
        if distance <= best * ties.distance:
            secondary = secondary_at(sums[0], cell) + secondary_at(sums[1], cell)
            if is_better(distance, secondary, best, best_secondary, ties):
                best, best_secondary, hub = distance, secondary, IN_ROW + cell
    i = j = 0
    while i < u.slots and j < v.slots:
        one, other = key_at(u, i), key_at(v, j)
        if one == other:
            distance = slot_distance(u, i) + slot_distance(v, j)
            secondary = secondary_at(sums[0], u.cells + i) + secondary_at(sums[1], v.cells + j)
            if is_better(distance, secondary, best, best_secondary, ties):
                best, best_secondary, hub = distance, secondary, one
        i, j = i + (one <= other), j + (other <= one)
    return best, best_secondary, hub

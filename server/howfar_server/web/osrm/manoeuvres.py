"""What a traveller must be told at the junctions of a leg: where the street changes, or the route turns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from howfar.graph.geometry import SegmentFlag

_ROUNDABOUT, _RAMP, _MOTORWAY, _FERRY, _PRIVATE = map(
    int, (SegmentFlag[name] for name in ("ROUNDABOUT", "RAMP", "MOTORWAY", "FERRY", "PRIVATE"))
)
_STRAIGHT, _SLIGHT, _SHARP, _ROUND = 18, 45, 125, 170
"""The degrees at which one word for a turn gives way to the next."""
_NARROW = 30
"""Two roads that both lie within so many degrees of straight on make a fork."""
_FAST = 20.0
"""In metres a second."""
_MINOR = 0.65
"""A road is no rival to one whose speed it has less than this share of, as a driveway is none to a street."""
_ONE_JUNCTION = 30.0
"""Manoeuvres within so many metres are one to the traveller, as where a road has two carriageways."""


class Road(NamedTuple):
    """As it leads away from a junction."""

    bearing: float
    may_enter: bool
    name: int
    flags: int
    speed: float


class Junction(NamedTuple):
    metres: float
    """From the start of the leg."""
    came: Road
    """With the speed that it had towards the junction."""
    taken: Road
    roads: Sequence[Road]
    """All, with those two."""

    def angle(self, road: Road) -> float:
        """0 is straight on, 90 is right and -90 is left."""
        return (road.bearing - self.came.bearing) % 360 - 180

    @property
    def choices(self) -> list[Road]:
        """The other roads that the traveller might take."""
        return [
            road for road in self.roads if road.may_enter and road is not self.taken and road is not self.came
        ]


@dataclass(frozen=True)
class Manoeuvre:
    at: int
    """The position of its junction."""
    onto: int
    """That of the junction at which the road of its step begins."""
    type: str
    modifier: str
    exit: int | None = None


def manoeuvres(junctions: Sequence[Junction]) -> list[Manoeuvre]:
    found: list[Manoeuvre] = []
    entered, exits = None, 0
    for at, junction in enumerate(junctions):
        was_in, is_in = junction.came.flags & _ROUNDABOUT, junction.taken.flags & _ROUNDABOUT
        if was_in and is_in:
            exits += any(not road.flags & _ROUNDABOUT for road in junction.choices)
        elif was_in or is_in:
            modifier = _modifier(junction.angle(junction.taken))
            if is_in:
                entered, exits = len(found), 0
            elif entered is not None:
                found[entered] = replace(found[entered], onto=at, exit=exits + 1)
            number = exits + 1 if was_in and entered is not None else None
            found.append(Manoeuvre(at, at, "roundabout" if is_in else "exit roundabout", modifier, number))
        elif told := _told(junction):
            begun = _crosses_carriageway(junctions, at) and not (found and found[-1].onto == at - 1)
            found.append(Manoeuvre(at - begun, at, *told))
    return _combined(found, junctions)


def _crosses_carriageway(junctions: Sequence[Junction], at: int) -> bool:
    """Whether the turn began a junction earlier, where it met the other half of the street that it enters."""
    before, junction = junctions[at - 1], junctions[at]
    if (
        not at
        or junction.metres - before.metres > _ONE_JUNCTION
        or abs(junction.angle(junction.taken)) < _SLIGHT
    ):
        return False
    alongside = (
        abs((road.bearing - junction.taken.bearing + 180) % 360 - 180)
        for road in before.roads
        if not road.may_enter and road is not before.came
    )
    return min(alongside, default=180) < _NARROW


def _modifier(angle: float) -> str:
    side, size = "right" if angle > 0 else "left", abs(angle)
    if size < _STRAIGHT or size > _ROUND:
        return "straight" if size < _STRAIGHT else "uturn"
    return f"slight {side}" if size < _SLIGHT else side if size < _SHARP else f"sharp {side}"


def _told(junction: Junction) -> tuple[str, str] | None:
    """The type and the modifier, away from roundabouts."""
    came, taken, angle = junction.came, junction.taken, junction.angle(junction.taken)
    if came is taken:
        return "continue", "uturn"
    if (came.flags ^ taken.flags) & _FERRY:
        return "notification", _modifier(angle)
    rival = min(_rivals(junction), key=lambda road: abs(junction.angle(road)), default=None)
    if rival is None and (side := _merging_side(junction)):
        return "merge", f"slight {side}"
    if rival is None or _is_obvious(junction, rival):
        is_bend = abs(angle) < _NARROW and not junction.choices
        modifier = "straight" if is_bend else _modifier(angle)
        return ("new name", modifier) if taken.name and taken.name != came.name else None
    is_narrow = max(abs(angle), abs(junction.angle(rival))) < _NARROW
    modifier = _modifier(angle)
    if is_narrow:
        modifier = "slight right" if angle > junction.angle(rival) else "slight left"
    if taken.flags & _RAMP and not came.flags & _RAMP:
        if came.flags & _MOTORWAY:
            return "off ramp", modifier
        if taken.flags & _MOTORWAY:
            return "on ramp", modifier
    if is_narrow:
        return "fork", modifier
    if (
        len(junction.roads) == 3
        and angle * junction.angle(rival) < -(_SLIGHT**2)
        and abs(junction.angle(rival)) > _SLIGHT
    ):
        return "end of road", modifier
    return "continue" if taken.name and taken.name == came.name else "turn", modifier


def _merging_side(junction: Junction) -> str | None:
    """Where the fast road lies that a ramp joins here."""
    came, taken = junction.came, junction.taken
    is_fast = taken.flags & _MOTORWAY or (taken.speed > _FAST and taken.name != came.name)
    if came.flags & ~taken.flags & _RAMP and is_fast:
        for road in junction.roads:
            if road is not came and not road.may_enter and abs(junction.angle(road)) > 180 - _NARROW:
                return "right" if junction.angle(road) > 0 else "left"
    return None


def _rivals(junction: Junction) -> list[Road]:
    """The roads that somebody who was told nothing might take instead."""
    slowest = _MINOR * min(junction.came.speed, junction.taken.speed)
    return [
        road
        for road in junction.choices
        if (road.speed >= slowest or road.flags & junction.taken.flags & _RAMP)
        and not road.flags & _PRIVATE & ~junction.taken.flags
    ]


def _is_obvious(junction: Junction, rival: Road) -> bool:
    """Whether the road that is taken is plainly the one that goes on."""
    came, taken = junction.came, junction.taken
    turn, other = abs(junction.angle(taken)), abs(junction.angle(rival))
    if (taken.flags ^ rival.flags) & _RAMP and not came.flags & _RAMP:
        return not taken.flags & _RAMP and turn < _SLIGHT
    if came.name and (taken.name == came.name) != (rival.name == came.name):
        if taken.name == came.name:
            return turn < _SLIGHT
        return turn < _STRAIGHT and other > _SLIGHT
    return turn < _SLIGHT and other > turn + _STRAIGHT


def _combined(found: Sequence[Manoeuvre], junctions: Sequence[Junction]) -> list[Manoeuvre]:
    """Without those that a traveller would take for part of their neighbour."""
    kept: list[Manoeuvre] = []
    for each in found:
        last = kept[-1] if kept else None
        if last and _are_one(last, each, junctions):
            kept[-1] = _as_one(last, each, junctions)
        elif not (last and each.type == "new name" and _name(last, junctions) == _name(each, junctions)):
            kept.append(each)
    return kept


def _name(manoeuvre: Manoeuvre, junctions: Sequence[Junction]) -> int:
    return junctions[manoeuvre.onto].taken.name


def _are_one(first: Manoeuvre, second: Manoeuvre, junctions: Sequence[Junction]) -> bool:
    if junctions[second.at].metres - junctions[first.at].metres > _ONE_JUNCTION:
        return False
    if not {first.type, second.type} <= {"turn", "continue", "end of road", "new name", "fork"}:
        return False
    before, after = (junctions[each.at].angle(junctions[each.at].taken) for each in (first, second))
    return min(abs(before), abs(after)) < _SLIGHT or before * after > 0


def _as_one(first: Manoeuvre, second: Manoeuvre, junctions: Sequence[Junction]) -> Manoeuvre:
    start, taken = junctions[first.at], junctions[second.at].taken
    if second.type == "new name" and second.modifier == "straight":
        return replace(first, onto=second.onto)
    angle, is_same = start.angle(taken), taken.name and taken.name == start.came.name
    modifier = "uturn" if is_same and abs(angle) > _SHARP else _modifier(angle)
    kind = "continue" if is_same else "new name" if first.type == second.type == "new name" else "turn"
    return Manoeuvre(first.at, second.onto, kind, modifier)

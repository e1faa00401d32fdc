"""What a profile makes of the tags of one way or one node."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

from howfar.roads.profile import Profile, TagList
from howfar.roads.tags import Tags
from howfar.roads.values import duration, size_limit, speed_limit

DIRECTIONS = ("forward", "backward")
"""Along the order of a way's nodes, and against it."""

_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), ("forward",)),
    **dict.fromkeys(("-1", "reverse"), ("backward",)),
    **dict.fromkeys(("no", "false", "0", "alternating"), DIRECTIONS),
    "reversible": (),
}
_FACING = ("traffic_signals:direction", "stop:direction", "direction")


class Right(IntEnum):
    CLOSED = 0
    ENDS_ONLY = 1
    """For a trip that starts or ends there."""
    OPEN = 2


class Passage(NamedTuple):
    """A way in one direction."""

    speed: float = 0
    """In km/h. It is 0 where the way is closed."""
    ends_only: bool = False
    seconds: float = 0
    """For the whole way, if its timetable says so."""


class Obstacle(NamedTuple):
    right: Right
    delays: tuple[float, ...]
    """In seconds, for each of the DIRECTIONS."""


def road_tags(profile: Profile) -> set[tuple[str, str]]:
    """A way with none of these is no road for the profile."""
    tables = (profile.speeds, profile.speeds_if_permitted, profile.pushing.roads)
    return {(key, value) for table in tables for key, values in table.items() for value in values}


def way_keys(profile: Profile) -> set[str]:
    """All that `passage` and `is_ferry` look at."""
    one_way, pushing = profile.one_way, profile.pushing
    directed = (*profile.access.tags, "maxspeed")
    return {
        "route",
        "duration",
        *directed,
        *(f"{key}:{way}" for key in directed for way in DIRECTIONS),
    }.union(
        *(profile.speeds, profile.speeds_if_permitted, profile.caps, profile.closed, profile.size),
        *(one_way.tags, one_way.implied, one_way.lifted, pushing.asked, pushing.roads, pushing.never),
    )


def obstacle_keys(profile: Profile) -> set[str]:
    """A node with none of these is no obstacle."""
    return {"barrier", *profile.access.tags, *profile.delays, *profile.size}


def node_keys(profile: Profile) -> set[str]:
    """All that `obstacle` looks at."""
    return obstacle_keys(profile).union(_FACING, profile.barriers.but)


def is_ferry(tags: Tags) -> bool:
    return tags.get("route") in ("ferry", "shuttle_train")


def passage(profile: Profile, tags: Tags, direction: str) -> Passage:
    right = _right(profile, tags, _directed(profile.access.tags, direction))
    if right is Right.CLOSED or _has(tags, profile.closed) or _too_large(profile, tags):
        return Passage()
    speed = _listed(tags, profile.speeds)
    if not speed and _right(profile, tags, _directed(profile.access.permits, direction)):
        speed = _listed(tags, profile.speeds_if_permitted)
    pushing = profile.pushing
    may_push = (speed or _has(tags, pushing.roads)) and not _has(tags, pushing.never)
    if direction not in _directions(profile, tags):
        speed = pushing.speed if may_push and pushing.against_one_way else 0
    elif not speed or (_has(tags, pushing.asked) and not is_ferry(tags)):
        speed = pushing.speed if may_push else 0
    else:
        speed = _within_limit(profile, tags, direction, speed)
    caps = [values[tags[key]] for key, values in profile.caps.items() if tags.get(key) in values]
    seconds = duration(tags.get("duration", "")) if is_ferry(tags) else None
    return Passage(min(speed, profile.limits.top_speed, *caps), right is Right.ENDS_ONLY, seconds or 0)


def obstacle(profile: Profile, tags: Tags) -> Obstacle:
    right = _right(profile, tags, profile.access.tags)
    barriers = profile.barriers
    if tags.get("barrier", "no") != "no" and barriers.block != _has(tags, barriers.but):
        # A bollard marked access=permissive, say, is no wider for it. The tag must name the traveller.
        right = right if _right(profile, tags, profile.access.permits) else Right.CLOSED
    if _too_large(profile, tags):
        right = Right.CLOSED
    seconds = _listed(tags, profile.delays)
    facing = next((tags[key] for key in _FACING if tags.get(key) in DIRECTIONS), None)
    delays = tuple(seconds if facing in (None, direction) else 0 for direction in DIRECTIONS)
    return Obstacle(Right.OPEN if right is None else right, delays)


def _has(tags: Tags, listed: TagList) -> bool:
    return any(tags.get(key) in values for key, values in listed.items())


def _listed(tags: Tags, table: Mapping[str, Mapping[str, float]]) -> float:
    return next((values[tags[key]] for key, values in table.items() if tags.get(key) in values), 0)


def _directed(keys: Iterable[str], direction: str) -> list[str]:
    return [each for key in keys for each in (f"{key}:{direction}", key)]


def _right(profile: Profile, tags: Tags, keys: Iterable[str]) -> Right | None:
    """By the first of the keys with a value that the profile knows. Of `a;b`, the more generous counts."""
    access = profile.access
    meanings = (Right.OPEN, access.open), (Right.ENDS_ONLY, access.ends_only), (Right.CLOSED, access.closed)
    for key in keys:
        if key in tags:
            values = {value.strip() for value in tags[key].split(";")}
            for right, words in meanings:
                if not values.isdisjoint(words):
                    return right
    return None


def _too_large(profile: Profile, tags: Tags) -> bool:
    return any(size > (size_limit(tags[key]) or size) for key, size in profile.size.items() if key in tags)


def _directions(profile: Profile, tags: Tags) -> tuple[str, ...]:
    one_way = profile.one_way
    key = next((key for key in one_way.tags if tags.get(key) in _ONE_WAY), None)
    if key in (None, "oneway") and _has(tags, one_way.lifted):
        return DIRECTIONS
    if key is not None:
        return _ONE_WAY[tags[key]]
    return ("forward",) if _has(tags, one_way.implied) else DIRECTIONS


def _within_limit(profile: Profile, tags: Tags, direction: str, speed: float) -> float:
    limits = profile.limits
    for key in _directed(["maxspeed"], direction):
        if key in tags and (limit := speed_limit(tags[key], limits.zones)):
            return limit * limits.share if limits.may_raise else min(speed, limit * limits.share)
    return speed

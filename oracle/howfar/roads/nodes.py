"""What a profile makes of the tags of one node: a barrier, a signal or a limit."""

from __future__ import annotations

from typing import NamedTuple

from howfar.roads.access import DIRECTIONS, Right, access_keys, is_permitted, right_by_size, signed_right
from howfar.roads.profile import Profile
from howfar.roads.tags import Tags, has_any, looked_up, values_of

_FACING = ("traffic_signals:direction", "stop:direction", "direction")
_HOURS = ("hour_on", "day_on")
_CROSSINGS = {"highway": ("crossing",), "railway": ("crossing", "tram_crossing")}
_TOLLS = {"barrier": ("toll_booth",), "highway": ("toll_gantry",)}
_DESCRIBES = {"bollard": "bollard", "kerb": "kerb", "highway": "kerb"}
"""Keys that say something of one kind of barrier only: a lowered kerb does not excuse a bollard."""
_BARS = ("bollard", "chain", "lift_gate", "sliding_beam", "swing_gate")
"""Even when these are locked, they stop only vehicles."""


class Obstacle(NamedTuple):
    right: Right
    delays: tuple[float, ...]
    """In seconds, for each of the DIRECTIONS."""


def node_keys(profile: Profile) -> set[str]:
    """All that `obstacle` looks at."""
    keys = {"barrier", "locked", "crossing", *_FACING, *_HOURS, *_CROSSINGS}
    return keys.union(access_keys(profile, None), profile.delays, profile.barriers.but)


def obstacle(profile: Profile, tags: Tags) -> Obstacle:
    seconds = 0 if _is_raised(profile, tags) else looked_up(tags, profile.delays)
    facing = next((tags[key] for key in _FACING if tags.get(key) in DIRECTIONS), None)
    delays = tuple(seconds if facing in (None, direction) else 0 for direction in DIRECTIONS)
    return Obstacle(min(_right(profile, tags), right_by_size(profile, tags, None)), delays)


def _is_raised(profile: Profile, tags: Tags) -> bool:
    """A boom that is signed as open to all, as before a tunnel, comes down only when the road is shut."""
    is_signed = tags.get("barrier") == "lift_gate" and tags.get("access") == "yes"
    return is_signed and _right(profile, tags) is Right.OPEN


def _right(profile: Profile, tags: Tags) -> Right:
    if "toll" in profile.avoid and has_any(tags, _TOLLS) and profile.barriers.block:
        return Right.CLOSED
    barriers = set(values_of(tags, "barrier")) - {"no"}
    # The access tags and the kerbs of a crossing concern those who cross the road.
    if (has_any(tags, _CROSSINGS) or "crossing" in tags) and barriers <= {"kerb"}:
        return Right.OPEN
    # A sign with hours is an older way to write `:conditional`.
    if not barriers and not tags.keys().isdisjoint(_HOURS):
        return Right.OPEN
    # A bollard marked access=permissive, say, is no wider for it. The tag must name the traveller.
    if any(_blocks(profile, tags, each) for each in barriers) and not is_permitted(
        profile.access, tags, None
    ):
        return Right.CLOSED
    return signed_right(profile.access, tags, None)


def _blocks(profile: Profile, tags: Tags, barrier: str) -> bool:
    barriers = profile.barriers
    if tags.get("locked") == "yes" and (barriers.block or barrier not in _BARS):
        return True
    exceptions = {
        key: values for key, values in barriers.but.items() if _DESCRIBES.get(key, barrier) == barrier
    }
    return barriers.block != has_any(tags | {"barrier": barrier}, exceptions)

"""What a profile makes of the tags of one way."""

from __future__ import annotations

from typing import NamedTuple

from howfar.graph.geometry import SegmentFlag
from howfar.roads.access import (
    DIRECTIONS,
    Right,
    access_keys,
    directed,
    for_modes,
    is_permitted,
    meaning,
    right_by_size,
    signed_right,
)
from howfar.roads.profile import Profile
from howfar.roads.tags import Tags, has_any, looked_up, values_of
from howfar.roads.values import duration, speed_limit

ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), ("forward",)),
    **dict.fromkeys(("-1", "reverse"), ("backward",)),
    **dict.fromkeys(("no", "false", "0", "alternating"), DIRECTIONS),
    "reversible": (),
}
_ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
"""These name the limit where `maxspeed` does not."""
_MOTORWAYS = ("motorway", "motorway_link")
_FAST_ROADS = (*_MOTORWAYS, "trunk", "trunk_link", "primary")
"""On any other, `maxspeed=none` means that there is no sign."""
_AT_STREET_LEVEL = ("no", "building_passage", "building_arcade", "passage", "covered")
_PRIVATE = ("private", "permit", "residents")
_UNMOTORISED = {
    "foot": ("yes", "designated"),
    "bicycle": ("yes", "designated"),
    "ferry": ("footway", "path", "pedestrian", "cycleway"),
}
_OTHER_KEYS = ("highway", "route", "duration", "motorcar", "conveying", "lanes", "junction", "tunnel")


class Passage(NamedTuple):
    """A way in one direction."""

    speed: float = 0
    """In km/h. It is 0 where the way is closed."""
    ends_only: bool = False
    seconds: float = 0
    """For the whole way, if its timetable says so."""


def road_keys(profile: Profile) -> set[str]:
    """A way with none of these is no road for the profile."""
    return {*profile.speeds, *profile.speeds_if_permitted, *profile.pushing.roads}


def way_keys(profile: Profile) -> set[str]:
    """All that this module looks at."""
    access, one_way, pushing = profile.access, profile.one_way, profile.pushing
    return road_keys(profile).union(
        *(access_keys(profile, direction) for direction in DIRECTIONS),
        *(for_modes("maxspeed", access.tags, direction) for direction in DIRECTIONS),
        *(_ZONE_KEYS, _OTHER_KEYS, _UNMOTORISED, _toll_keys(profile) if "toll" in profile.avoid else ()),
        *(access.permitted_by, (f"{key}:oneway" for key in access.permitted_by)),
        *(profile.caps, profile.closed, profile.closed_unless_permitted),
        *(one_way.tags, one_way.implied, one_way.lifted, one_way.lanes, pushing.asked, pushing.never),
    )


def is_road(profile: Profile, tags: Tags) -> bool:
    """Whether it is of a kind that the profile may use, be it open or not."""
    tables = profile.speeds, profile.speeds_if_permitted, profile.pushing.roads
    return any(has_any(tags, table) for table in tables)


def is_ferry(tags: Tags) -> bool:
    return tags.get("route") in ("ferry", "shuttle_train")


def flags(profile: Profile, tags: Tags) -> SegmentFlag:
    highway = tags.get("highway", "")
    deciding = next((key for key in profile.access.tags if key in tags), "")
    holds = {
        SegmentFlag.ROUNDABOUT: tags.get("junction") in ("roundabout", "circular"),
        SegmentFlag.RAMP: highway.endswith("_link"),
        SegmentFlag.MOTORWAY: highway in _MOTORWAYS,
        SegmentFlag.FERRY: is_ferry(tags),
        SegmentFlag.TUNNEL: tags.get("tunnel", "no") not in _AT_STREET_LEVEL,
        SegmentFlag.PRIVATE: tags.get(deciding) in _PRIVATE,
    }
    return SegmentFlag(sum(flag for flag, is_set in holds.items() if is_set))


def passage(profile: Profile, tags: Tags, direction: str) -> Passage:
    right = min(_right(profile, tags, direction), right_by_size(profile, tags, direction))
    if right is Right.CLOSED or _is_closed(profile, tags, direction):
        return Passage()
    speed = looked_up(tags, profile.speeds)
    if _is_let_in(profile, tags, direction):
        speed = speed or looked_up(tags, profile.speeds_if_permitted)
    elif has_any(tags, profile.closed_unless_permitted):
        return Passage()
    pushing, directions = profile.pushing, _directions(profile, tags)
    may_push = (speed or has_any(tags, pushing.roads)) and not has_any(tags, pushing.never)
    if direction not in directions:
        speed = pushing.speed if may_push and pushing.against_one_way else 0
    elif not speed or (has_any(tags, pushing.asked) and not is_ferry(tags)):
        speed = pushing.speed if may_push else 0
    else:
        speed = _within_limit(profile, tags, direction, speed)
    if tags.get("lanes") == "1" and len(directions) == 2:
        speed = min(speed, profile.limits.single_lane)
    seconds = duration(tags.get("duration", "")) if is_ferry(tags) else None
    return Passage(_capped(profile, tags, speed), right is Right.ENDS_ONLY, seconds or 0)


def _right(profile: Profile, tags: Tags, direction: str) -> Right:
    access = profile.access
    if not is_ferry(tags):
        return signed_right(access, tags, direction)
    # A ferry that names only walkers and cyclists takes no vehicles.
    is_unnamed = tags.keys().isdisjoint((*directed(access.tags, direction), "motorcar"))
    if "motor_vehicle" in access.tags and is_unnamed and has_any(tags, _UNMOTORISED):
        return Right.CLOSED
    # Whoever boards is a customer.
    boarding = {key: "yes" for key in tags if "customers" in values_of(tags, key)}
    return signed_right(access, tags | boarding, direction)


def _is_closed(profile: Profile, tags: Tags, direction: str) -> bool:
    """Whatever its access tags say."""
    avoid = profile.avoid
    return (
        has_any(tags, profile.closed)
        or (tags.get("conveying") in DIRECTIONS and tags["conveying"] != direction)
        or ("motorway" in avoid and tags.get("highway") in _MOTORWAYS)
        or ("ferry" in avoid and is_ferry(tags))
        or ("toll" in avoid and _has_toll(profile, tags, direction))
    )


def _toll_keys(profile: Profile, directions: tuple[str, ...] = DIRECTIONS) -> list[str]:
    modes = profile.access.toll_classes + profile.access.tags
    return [key for direction in directions for key in for_modes("toll", modes, direction)]


def _has_toll(profile: Profile, tags: Tags, direction: str) -> bool:
    return next((tags[key] != "no" for key in _toll_keys(profile, (direction,)) if key in tags), False)


def _is_let_in(profile: Profile, tags: Tags, direction: str) -> bool:
    """By name, or by a pavement or cycle track that runs this way."""
    return is_permitted(profile.access, tags, direction) or any(
        tags.get(key) in values and direction in ONE_WAY.get(tags.get(f"{key}:oneway", ""), DIRECTIONS)
        for key, values in profile.access.permitted_by.items()
    )


def _directions(profile: Profile, tags: Tags) -> set[str]:
    one_way, access = profile.one_way, profile.access
    key = next((key for key in one_way.tags if tags.get(key) in ONE_WAY), None)
    if key not in (None, "oneway"):
        return set(ONE_WAY[tags[key]])
    if has_any(tags, one_way.lifted):
        return set(DIRECTIONS)
    of_road = ONE_WAY[tags[key]] if key else ("forward",) if has_any(tags, one_way.implied) else DIRECTIONS
    signed = (
        direction
        for direction in DIRECTIONS
        for mode in access.tags[:1]
        if f"{mode}:{direction}" in tags and meaning(access, tags, f"{mode}:{direction}")
    )
    return {*of_road, *signed}.union(*(ONE_WAY.get(tags.get(lane, ""), ()) for lane in one_way.lanes))


def _within_limit(profile: Profile, tags: Tags, direction: str, speed: float) -> float:
    limits = profile.limits
    for key in for_modes("maxspeed", profile.access.tags, direction) + _ZONE_KEYS:
        if key not in tags or (key in _ZONE_KEYS and ":" not in tags[key]):
            continue
        if tags[key] == "none" and tags.get("highway") not in _FAST_ROADS:
            return speed
        if limit := speed_limit(tags[key], limits.zones):
            return limit * limits.share if limits.may_raise else min(speed, limit * limits.share)
    return speed


def _capped(profile: Profile, tags: Tags, speed: float) -> float:
    """A variety that is not listed, such as `cobblestone:rounded`, counts as its kind."""
    for key, caps in profile.caps.items():
        for value in values_of(tags, key):
            speed = min(speed, caps.get(value) or caps.get(value.partition(":")[0], speed))
    return min(speed, profile.limits.top_speed)

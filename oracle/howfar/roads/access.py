"""Who may use a way or pass a node: by its access tags, and by its limits on size and weight."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cache

from howfar.roads.profile import Access, Profile, Words
from howfar.roads.tags import Tags, values_of
from howfar.roads.values import size_limit

DIRECTIONS = ("forward", "backward")
"""Along the order of a way's nodes, and against it."""

_BUT_FOR_ACCESS = re.compile(r"(?:^|;)\s*(?:none|no)\s*@\s*\(?\s*(?:destination|delivery)\s*\)?\s*(?:;|$)")


class Right(IntEnum):
    CLOSED = 0
    ENDS_ONLY = 1
    """For a trip that starts or ends there."""
    OPEN = 2


@cache
def directed(keys: Words, direction: str | None) -> Words:
    """Each key, after its form for this direction. A node has no direction."""
    return tuple(each for key in keys for each in (f"{key}:{direction}", key)) if direction else keys


@cache
def for_modes(key: str, modes: Words, direction: str | None) -> Words:
    """The forms of a key that speak to a traveller, the most specific first: `maxspeed:hgv:forward`."""
    return directed((*(f"{key}:{mode}" for mode in modes if mode != "access"), key), direction)


def meaning(access: Access, tags: Tags, key: str) -> Right | None:
    """None for a value that the profile does not know. Of `a;b`, the more generous counts."""
    values = {value.lower() for value in values_of(tags, key)} | {tags[key]}
    meanings = (Right.OPEN, access.open), (Right.ENDS_ONLY, access.ends_only), (Right.CLOSED, access.closed)
    return next((right for right, words in meanings if not values.isdisjoint(words)), None)


def _first(access: Access, tags: Tags, keys: Iterable[str], unknown: Right | None) -> Right | None:
    for key in keys:
        if tags.get(key):
            right = meaning(access, tags, key)
            if right is not None or unknown is not None:
                return unknown if right is None else right
    return None


def signed_right(access: Access, tags: Tags, direction: str | None) -> Right:
    """By the most specific access tag. A value that is not known closes a way, and is skipped on a node."""
    unknown = Right.CLOSED if direction else None
    rights = [_first(access, tags, directed(access.tags, direction), unknown)]
    if tags.keys().isdisjoint(directed(access.tags[:1], direction)):
        rights += [_first(access, tags, directed((key,), direction), None) for key in access.bans]
    return min((right for right in rights if right is not None), default=Right.OPEN)


def is_permitted(access: Access, tags: Tags, direction: str | None) -> bool:
    """Whether a tag lets the traveller in by name."""
    return bool(_first(access, tags, directed(access.permits, direction), None))


def size_limits(profile: Profile, direction: str | None) -> Iterator[tuple[Words, float]]:
    """Each limit's keys, of which the first that is present counts, and the size that must be within it."""
    sizes = profile.size
    if "maxweight" in sizes:
        sizes = {"maxweightrating": sizes["maxweight"]} | sizes
    for key, size in sizes.items():
        yield for_modes(key, profile.access.tags, direction), size
        yield directed((f"{key}:physical",), direction), size
        if key == "maxwidth" and direction:
            yield ("width",), size  # A node's width is that of the bollard, say, and not of the gap.


def right_by_size(profile: Profile, tags: Tags, direction: str | None) -> Right:
    right = Right.OPEN
    for keys, size in size_limits(profile, direction):
        for key in keys:
            if key in tags and (limit := size_limit(tags[key])):
                if size > limit:
                    is_excepted = _BUT_FOR_ACCESS.search(tags.get(f"{key}:conditional", ""))
                    right = min(right, Right.ENDS_ONLY if is_excepted else Right.CLOSED)
                break
    return right


def access_keys(profile: Profile, direction: str | None) -> set[str]:
    """All that this module looks at."""
    limits = {key for keys, _ in size_limits(profile, direction) for key in keys}
    rights = directed(profile.access.tags + profile.access.bans, direction)
    return {*rights, *limits, *(f"{key}:conditional" for key in limits)}

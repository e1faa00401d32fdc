"""The tags that a profile reads and cannot make sense of, for the build's report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from howfar.roads.access import DIRECTIONS, directed, for_modes, meaning, size_limits
from howfar.roads.profile import Profile, usual_words, words_of
from howfar.roads.tags import Kinds, Tags, values_of
from howfar.roads.values import duration, size_limit, speed_limit
from howfar.roads.ways import ONE_WAY, is_ferry

_MOST_LISTED = 10
_UNLISTED = {
    "highway": "abandoned bus_guideway bus_stop construction disused emergency_bay escape no planned "
    "proposed raceway razed rest_area services traffic_island via_ferrata",
    "surface": "asphalt chipseal concrete paved",
    "smoothness": "excellent good",
    "tracktype": "",
    "barrier": "block bollard bus_trap chain cycle_barrier debris horse_stile jersey_barrier "
    "kent_carriage_gap kerb log motorcycle_barrier no planter rope spikes sump_buster",
}
"""Keys that choose from a list, each with the values that no profile needs to name."""
_VARIABLE_LIMITS = ("signals", "variable")


class Vocabulary:
    """For each key that a profile reads, a test of whether its value is understood."""

    def __init__(self, profile: Profile) -> None:
        access, words = profile.access, usual_words() | words_of(profile)

        def is_listed(tags: Tags, key: str) -> bool:
            kinds = {value.partition(":")[0] for value in values_of(tags, key)}
            return (kinds - words).issubset(_UNLISTED[key].split())

        def is_speed(tags: Tags, key: str) -> bool:
            return tags[key] in _VARIABLE_LIMITS or bool(speed_limit(tags[key], profile.limits.zones))

        self._tests: dict[str, Callable[[Tags, str], object]] = {
            "duration": lambda tags, key: not is_ferry(tags) or duration(tags[key]),
            **dict.fromkeys(_UNLISTED, is_listed),
            **dict.fromkeys(profile.one_way.tags, lambda tags, key: tags[key] in ONE_WAY),
        }
        for direction in DIRECTIONS:
            for key in directed(access.tags, direction):
                self._tests[key] = lambda tags, key: meaning(access, tags, key) is not None
            for key in (key for keys, _ in size_limits(profile, direction) for key in keys):
                self._tests[key] = lambda tags, key: size_limit(tags[key])
            self._tests |= dict.fromkeys(for_modes("maxspeed", access.tags, direction), is_speed)

    def count_unknown(self, kinds: Kinds, counted: NDArray[np.bool_], but: str = "") -> Counter[str]:
        """How many of the counted objects have each such tag. The key `but` is not looked at."""
        unknown: Counter[str] = Counter()
        counts = np.bincount(kinds.of[counted], minlength=len(kinds.tags)).tolist()
        for tags, count in zip(kinds.tags, counts, strict=True):
            if count:
                unknown.update(dict.fromkeys(self._unknown(tags, but), count))
        return unknown

    def _unknown(self, tags: Tags, but: str) -> Iterator[str]:
        for key, value in tags.items():
            if value and key != but and key in self._tests and not self._tests[key](tags, key):
                yield f"{key}={value}"


def commonest(what: str, unknown: Counter[str]) -> Counter[str]:
    """In the report's words. The rarer ones are counted together."""
    listed: Counter[str] = Counter()
    for rank, (tag, count) in enumerate(sorted(unknown.items(), key=lambda each: (-each[1], each[0]))):
        which = f"{tag!r:.60}" if rank < _MOST_LISTED else "the rarer ones"
        listed[f"{what} not understood, {which}"] += count
    return listed

"""The tags that a profile reads and cannot make sense of, for the build's report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from howfar.roads.access import DIRECTIONS, directed, for_modes, meaning, size_limits
from howfar.roads.profile import Profile, usual_words, words_of
from howfar.roads.tags import Kinds, Tags, values_of
from howfar.roads.values import duration, size_limit, speed_limit
from howfar.roads.ways import ONE_WAY, is_ferry

_Tests = dict[str, Callable[[Tags, str], object]]
"""For each key that a profile reads, whether its value is understood."""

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


def unknown_tags(profile: Profile, ways: Kinds, nodes: Kinds, is_on_road: NDArray[np.bool_]) -> Counter[str]:
    """Those of all ways, and of the nodes that are on a road."""
    tests = _tests(profile)
    of_nodes = {key: test for key, test in tests.items() if key != "highway"}
    unknown = _failing(tests, ways) + _failing(of_nodes, nodes._replace(of=nodes.of[is_on_road]))
    return commonest("tags", unknown)


def _failing(tests: _Tests, kinds: Kinds) -> Counter[str]:
    unknown: Counter[str] = Counter()
    for tags, count in zip(
        kinds.tags, np.bincount(kinds.of, minlength=len(kinds.tags)).tolist(), strict=True
    ):
        for key in tags.keys() & tests.keys():
            if count and tags[key] and not tests[key](tags, key):
                unknown[f"{key}={tags[key]}"] += count
    return unknown


def _tests(profile: Profile) -> _Tests:
    access, words = profile.access, usual_words() | words_of(profile)

    def is_listed(tags: Tags, key: str) -> bool:
        kinds = {value.partition(":")[0] for value in values_of(tags, key)}
        return (kinds - words).issubset(_UNLISTED[key].split())

    def is_speed(tags: Tags, key: str) -> bool:
        return tags[key] in _VARIABLE_LIMITS or bool(speed_limit(tags[key], profile.limits.zones))

    tests: _Tests = {
        "duration": lambda tags, key: not is_ferry(tags) or duration(tags[key]),
        **dict.fromkeys(_UNLISTED, is_listed),
        **dict.fromkeys(profile.one_way.tags, lambda tags, key: tags[key] in ONE_WAY),
    }
    for direction in DIRECTIONS:
        for key in directed(access.tags, direction):
            tests[key] = lambda tags, key: meaning(access, tags, key) is not None
        for keys, _ in size_limits(profile, direction):
            tests |= dict.fromkeys(keys, lambda tags, key: size_limit(tags[key]))
        tests |= dict.fromkeys(for_modes("maxspeed", access.tags, direction), is_speed)
    return tests


def commonest(what: str, unknown: Counter[str]) -> Counter[str]:
    """In the report's words. The rarer ones are counted together."""
    listed: Counter[str] = Counter()
    for rank, (tag, count) in enumerate(sorted(unknown.items(), key=lambda each: (-each[1], each[0]))):
        which = f"{tag!r:.60}" if rank < _MOST_LISTED else "the rarer ones"
        listed[f"{what} not understood, {which}"] += count
    return listed

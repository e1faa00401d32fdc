"""The tags that ways take from their relations: the legs of a ferry route, and the edges of a square."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from howfar.roads.extract import NOWHERE, Relation, Ways
from howfar.roads.layout import metres_between
from howfar.roads.tags import Tags
from howfar.roads.values import duration
from howfar.roads.ways import is_ferry

_ROLES = ("", "outer", "inner", "forward", "backward", "route", "main")
"""Others are those of a ferry's piers and stops."""


def with_inherited_tags(ways: Ways, relations: Sequence[Relation]) -> Ways:
    """A member that is a road keeps its own tags. Of two relations, that with fewer members counts."""
    changed: dict[int, Tags] = {}
    for tags, members in sorted(relations, key=lambda each: len(each.members)):
        listed = np.array([id for kind, id, role in members if kind == "w" and role in _ROLES], np.int64)
        rows = zip(ways.ids.searchsorted(listed), ways.ids.searchsorted(listed, "right"), strict=True)
        own = {int(way): changed.get(way) or ways.tags.of(way) for way, after in rows if after > way}
        own = {way: each for way, each in own.items() if "highway" not in each}
        if is_ferry(tags):
            changed |= _legs(ways, tags, own)
        else:
            changed |= {way: tags | {"area": "yes"} for way, each in own.items() if not is_ferry(each)}
    return ways._replace(tags=ways.tags.replacing(changed)) if changed else ways


def _legs(ways: Ways, route: Tags, legs: dict[int, Tags]) -> dict[int, Tags]:
    """Each has the route's tags where it has none of its own, and its share of the route's duration."""
    if not (seconds := duration(route.get("duration", ""))):
        return {way: route | own for way, own in legs.items()}
    metres = {way: _metres(ways, way) for way in legs}
    pace = seconds / max(sum(metres.values()), 1)
    return {way: route | {"duration": f"{pace * metres[way] / 60:.4f}"} | own for way, own in legs.items()}


def _metres(ways: Ways, way: int) -> float:
    line = ways.position[slice(*ways.way.searchsorted(np.array([way, way + 1], np.int32)))]
    return float(metres_between(line[line[:, 0] != NOWHERE]).sum())

"""What a build tells of the roads that it could not use."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.roads.extract import NOWHERE, Ways
from howfar.roads.layout import RoadLayout
from howfar.roads.profile import Profile
from howfar_model.errors import InvalidInputError


def ways_left_out(
    ways: Ways, roads: NDArray[np.bool_], usable: NDArray[np.bool_], layout: RoadLayout
) -> Counter[str]:
    def any_of(rows: NDArray[Any]) -> NDArray[np.bool_]:
        return np.bincount(rows, minlength=len(usable)) > 0

    present, cut = any_of(layout.way), any_of(ways.way[ways.position[:, 0] == NOWHERE])
    counted = {
        "ways closed to the profile": roads & ~usable,
        "ways with no piece on the map": usable & ~present,
        "ways in part, where they leave the map": present & cut,
    }
    return Counter({words: int(which.sum()) for words, which in counted.items()})


def lost_roads(name: str, ways: Ways, usable: NDArray[np.bool_], layout: RoadLayout) -> list[str]:
    """A warning, if the missing nodes are more than an extract's edge would explain."""
    lost, missing = usable.sum() - len(np.unique(layout.way)), ways.position[usable[ways.way], 0] == NOWHERE
    if 2 * lost <= usable.sum() and 2 * missing.sum() <= len(missing):
        return []
    return [
        f"{name} lacks {missing.mean():.0%} of the nodes of its roads, so most of the roads are missing: "
        f"{lost:,} of {usable.sum():,} ways altogether. Export the ways with their nodes."
    ]


def no_road(name: str, profile: Profile, usable: NDArray[np.bool_]) -> InvalidInputError:
    if usable.any():
        cause = f"it lacks the nodes of its ways ({usable.sum():,}). Export the ways with their nodes"
    elif len(usable):
        cause = f"all its roads ({len(usable):,}) are closed to it. Choose another with --profile"
        cause += ", or --avoid less" * bool(profile.avoid)
    else:
        cause = (
            "no way is of a kind that it uses. Choose another with --profile, or see that the map is whole"
        )
    return InvalidInputError(f"{name} has no road for the profile {profile.name}: {cause}.")

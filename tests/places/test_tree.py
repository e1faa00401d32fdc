"""The quick look that spares most node pairs an exact distance, against that distance."""

import numpy as np
import pytest

from howfar.kernels.jit import kernel
from howfar.kernels.memory import address_of
from howfar.places.sphere import Nodes, frame_at, may_lie_within
from howfar.places.tree import hit_on


@kernel
def looks(nodes, points):
    """Whether each point may lie within its true distance of its node pair, and within half of that."""
    found = np.empty((2, len(points)), np.bool_)
    for i in range(len(points)):
        frame = frame_at(points[i, 0], points[i, 1])
        reach = np.sqrt(hit_on(nodes, 1, frame, 2 * i).square)
        for part in range(2):
            found[part, i] = may_lie_within(frame, nodes, 2 * i, 2 * i + 1, reach / (1 + part))
    return found


@pytest.mark.parametrize("latitude", [0, 60, 89.99])
@pytest.mark.parametrize("degrees", [1e-4, 0.1, 30])
def test_the_quick_look_never_rules_out_what_is_near(latitude, degrees):
    rng = np.random.default_rng(0)
    around = np.array([180, latitude]) + rng.normal(0, degrees, (3, 20_000, 2))
    around[..., 0], around[..., 1] = (around[..., 0] + 180) % 360 - 180, around[..., 1].clip(-90, 90)
    pairs = np.stack(around[:2], axis=1)
    within, within_half = looks(Nodes(address_of(pairs), False), around[2])
    assert within.all()
    assert degrees > 1e-4 or not within_half.all()

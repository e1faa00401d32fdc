"""Exact hub labels: bunches whose `tightest` answer is the true distance, at whatever size that takes."""

from __future__ import annotations

from howfar.index.bunches.tightest import TIGHTEST
from howfar.index.compact_labels.tightest import COMPACT_TIGHTEST
from howfar.index.hub_labels.plan import make_plan
from howfar.index.method import Method

METHOD = Method(
    name="exact",
    options={"compact", "paths"},
    make_plan=make_plan,
    stretch=lambda _options: 1,
    strategies={"tightest": TIGHTEST},
    # `auto` may choose compact labels where a program expects bunches, and names one of their strategies.
    compact_strategies=dict.fromkeys(("tightest", "linear", "binary"), COMPACT_TIGHTEST),
    directed=True,
    true_distances=True,
    secondary_measure=True,
)

"""Exact hub labels: bunches whose `tightest` answer is the true distance, at whatever size that takes."""

from __future__ import annotations

from howfar.methods.exact.plan import plan
from howfar.methods.method import Method
from howfar.queries.compact import COMPACT_TIGHTEST
from howfar.queries.tightest import TIGHTEST

METHOD = Method(
    name="exact",
    options={"compact", "paths"},
    plan=plan,
    stretch=lambda _options: 1,
    strategies={"tightest": TIGHTEST},
    # `auto` may choose compact labels where a program expects bunches, and names one of their strategies.
    compact_strategies=dict.fromkeys(("tightest", "linear", "binary"), COMPACT_TIGHTEST),
    directed=True,
    true_distances=True,
    second_measure=True,
)

"""Exact hub labels: bunches whose `tightest` answer is the true distance, at whatever size that takes."""

from __future__ import annotations

from howfar.methods.exact.plan import plan
from howfar.methods.method import Method
from howfar.queries.tightest import TIGHTEST

METHOD = Method(
    name="exact",
    options={"paths"},
    plan=plan,
    stretch=lambda _options: 1,
    strategies={"tightest": TIGHTEST},
    directed=True,
    true_distances=True,
)

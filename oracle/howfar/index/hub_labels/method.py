"""Exact hub labels: bunches whose `tightest` answer is the true distance, at whatever size that takes."""

from __future__ import annotations

from howfar.index.bunches.tightest import TIGHTEST
from howfar.index.hub_labels.index import LabelIndex
from howfar.index.hub_labels.plan import make_plan
from howfar.index.method import Method

METHOD = Method(
    name="exact",
    options={"compact", "paths"},
    make_plan=make_plan,
    stretch=lambda _options: 1,
    strategies={"tightest": TIGHTEST},
    directed=True,
    index=LabelIndex,
    secondary_measure=True,
)

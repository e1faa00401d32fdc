"""Wulff-Nilsen's constant-time oracle: a coarse estimate, refined by the bunches to stretch (2 + ε)k."""

from __future__ import annotations

from howfar.index.bunches import mendel_naor, thorup_zwick
from howfar.index.bunches.wulff_nilsen.plan import make_plan, stretch
from howfar.index.bunches.wulff_nilsen.refine import CONSTANT
from howfar.index.hub_labels.index import LabelIndex
from howfar.index.method import Method

METHOD = Method(
    name="wulff-nilsen",
    options={"k", "epsilon", "coarse_factor", "compact", "paths"},
    make_plan=make_plan,
    stretch=stretch,
    strategies={"constant": CONSTANT, **thorup_zwick.METHOD.strategies, **mendel_naor.METHOD.strategies},
    index=LabelIndex,
)

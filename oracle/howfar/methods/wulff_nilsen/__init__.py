"""Wulff-Nilsen's constant-time oracle: a coarse estimate, refined by the bunches to stretch (2 + ε)k."""

from __future__ import annotations

from howfar.methods import mendel_naor, thorup_zwick
from howfar.methods.method import Method
from howfar.methods.wulff_nilsen.plan import plan, stretch
from howfar.methods.wulff_nilsen.refine import CONSTANT

METHOD = Method(
    name="wulff-nilsen",
    options={"k", "epsilon", "coarse_factor", "compact", "paths"},
    plan=plan,
    stretch=stretch,
    strategies={"constant": CONSTANT, **thorup_zwick.METHOD.strategies, **mendel_naor.METHOD.strategies},
    true_distances=True,
)

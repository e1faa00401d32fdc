"""Thorup and Zwick's bunches: stretch 2k - 1 in O(k n^(1 + 1/k)) space, with the paper's O(log k) query."""

from __future__ import annotations

from howfar.index.bunches.thorup_zwick.plan import make_plan
from howfar.index.bunches.thorup_zwick.search import BINARY, LINEAR
from howfar.index.bunches.tightest import TIGHTEST
from howfar.index.hub_labels.index import LabelIndex
from howfar.index.method import DEFAULT_K, Method

METHOD = Method(
    name="thorup-zwick",
    options={"k", "paths"},
    make_plan=make_plan,
    stretch=lambda options: 2 * (options.k or DEFAULT_K) - 1,
    strategies={"tightest": TIGHTEST, "linear": LINEAR, "binary": BINARY},
    index=LabelIndex,
)

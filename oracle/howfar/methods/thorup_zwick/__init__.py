"""Thorup and Zwick's bunches: stretch 2k - 1 in O(k n^(1 + 1/k)) space, with the paper's O(log k) query."""

from __future__ import annotations

from howfar.methods.method import DEFAULT_K, Method, Variant
from howfar.methods.thorup_zwick.plan import plan
from howfar.methods.thorup_zwick.search import BINARY, LINEAR
from howfar.queries.landmarks import LANDMARK_TIGHTEST
from howfar.queries.tightest import TIGHTEST

METHOD = Method(
    name="thorup-zwick",
    options={"k", "paths"},
    plan=plan,
    stretch=lambda options: 2 * (options.k or DEFAULT_K) - 1,
    strategies={"tightest": TIGHTEST, "linear": LINEAR, "binary": BINARY},
    variants=[Variant("tightest", LANDMARK_TIGHTEST, lambda view: view.has_landmarks)],
    true_distances=True,
)

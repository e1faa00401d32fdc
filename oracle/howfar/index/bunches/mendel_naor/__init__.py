"""Mendel and Naor's oracle, built as by Mendel and Schwob: stretch 128k, from one ancestor lookup."""

from __future__ import annotations

from howfar.index.bunches.mendel_naor.codes import COARSE
from howfar.index.bunches.mendel_naor.plan import make_plan, stretch
from howfar.index.method import Method

METHOD = Method(
    name="mendel-naor", options={"k"}, make_plan=make_plan, stretch=stretch, strategies={"coarse": COARSE}
)

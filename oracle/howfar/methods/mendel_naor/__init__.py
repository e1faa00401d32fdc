"""Mendel and Naor's oracle, built as by Mendel and Schwob: stretch 128k, from one ancestor lookup."""

from __future__ import annotations

from howfar.methods.mendel_naor.codes import COARSE
from howfar.methods.mendel_naor.plan import plan, stretch
from howfar.methods.method import Method

METHOD = Method(name="mendel-naor", options={"k"}, plan=plan, stretch=stretch, strategies={"coarse": COARSE})

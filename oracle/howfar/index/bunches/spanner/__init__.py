"""Stretch 2k - 1 after a few passes over a dense graph: the paper's √k·m preprocessing.

A near pair is answered by bunches on the graph's light edges, and a far pair by a detour through a sample of
the vertices, whose bunches are grown in a spanner.
"""

from __future__ import annotations

from howfar.index.bunches.spanner.detour import STRATEGIES
from howfar.index.bunches.spanner.plan import make_plan, stretch
from howfar.index.method import Method

METHOD = Method(name="spanner", options={"k"}, make_plan=make_plan, stretch=stretch, strategies=STRATEGIES)

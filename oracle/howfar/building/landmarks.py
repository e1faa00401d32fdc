"""Filling what bunches leave of `auto`'s budget with landmarks."""

from __future__ import annotations

import math
from dataclasses import replace

from howfar.building.writing import write_generation
from howfar.graph.graph import Graph
from howfar.index.bunches.thorup_zwick.landmarks import LandmarkFinder
from howfar.index.bunches.thorup_zwick.plan import GrownBunches, plan_of
from howfar.records.view import BUNCHES
from howfar.tasks.context import BuildContext, OverBudget
from howfar_model.options import BuildOptions
from howfar_storage.manifest import Manifest

_KEPT_FOR_SHARDS = 2**18
"""Bytes. It is the same for any number of shards, so that only a great many can cost landmarks."""
_PAGE = 4096


def add_landmarks(
    plain: Manifest,
    bunches: GrownBunches,
    for_distances: float,
    graph: Graph,
    options: BuildOptions,
    context: BuildContext,
) -> Manifest:
    """Write `plain` again, with as many landmarks as fit. Without --max-size, next hops are free."""
    columns, finder = plain.oracle["columns"], LandmarkFinder(graph, bunches)
    if options.max_size:
        pages = plain.blocks * (len(columns) + 1)  # each value in a shard may end in a page of its own
        taken = (
            sum(columns.values()) + sum(plain.oracle["common"].values()) + pages * _PAGE + _KEPT_FOR_SHARDS
        )
        cost, spare = finder.cost(options.paths), options.max_size - taken
    else:
        cost, spare = finder.cost(False), for_distances - columns[BUNCHES]
    if not (count := cost.landmarks(spare)):
        return plain
    plan_with, notes = finder.find(count, context), tuple(plain.oracle["notes"])
    while count > 0:
        plan = plan_with(count)
        try:
            return write_generation(replace(plan, notes=notes + plan.notes), graph, options, context)
        except OverBudget as over:
            count -= cost.group_size * math.ceil((over.needed - (options.max_size or 0)) / cost.group_bytes)
    as_before = replace(options, shards=plain.shards)
    return write_generation(replace(plan_of(bunches), notes=notes), graph, as_before, context)

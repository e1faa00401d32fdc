"""`--live`: separator labels where the graph has small separators, and `search` elsewhere."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from howfar.building.advice import advising
from howfar.building.auto import budget_for
from howfar.building.budget import write_named
from howfar.building.writing import write_generation
from howfar.graph.geometry import Streets
from howfar.graph.graph import Graph
from howfar.index.separators.order import has_narrow_levels
from howfar.index.separators.plan import dissect, full_bytes, plan_in_order
from howfar.tasks.context import BuildContext, OverBudget
from howfar_model.options import BuildOptions
from howfar_model.sizes import format_size
from howfar_storage.manifest import Manifest

_WIDEST_LEVEL, _LONGEST_LABELS = 8, 5
"""Times the square root of the vertices. A square grid has up to 2 and about 3, and roads have less."""


def write_live(graph: Graph, options: BuildOptions, context: BuildContext) -> Manifest:
    is_map, root = isinstance(graph.geometry, Streets), math.sqrt(graph.vertices)
    context.progress("examining the graph")
    if not (is_map or has_narrow_levels(graph, widest := int(_WIDEST_LEVEL * root))):
        why = f"a breadth-first search meets more than {widest:,} vertices at once"
        return _write_search(why, graph, options, context)
    options = replace(options, method="separators")
    with advising(graph, options, options, context):
        neighbours, forest = dissect(graph, options.seed, context)
    if (cells := forest.depth.mean() + 1) > _LONGEST_LABELS * root and not is_map:
        return _write_search(f"a label would have {cells:,.0f} cells on average", graph, options, context)

    def write(chosen: BuildOptions, *notes: str) -> Manifest:
        plan = plan_in_order(graph, neighbours, forest, chosen, context)
        return write_generation(replace(plan, notes=(reason, *notes)), graph, chosen, context)

    reason = (
        f"--live chose separators, since the graph has small ones: a full label has about {cells:,.0f} cells."
    )
    budget, size, notes = budget_for(graph, options), full_bytes(graph, forest.depth), []
    if is_map and not options.compact:
        notes.append("The labels are compact, as for every map. --method separators gives full ones.")
    elif not options.compact:
        with suppress(OverBudget), advising(graph, options, options, context):
            if size <= min(budget.for_distances, options.max_size or math.inf):
                return write(options)
        notes.append(
            f"The labels are compact. Full ones answer pairs faster, but at about {format_size(size)} "
            f"they do not fit {budget.words}."
        )
    compact = replace(options, compact=True)
    with suppress(OverBudget), advising(graph, compact, compact, context):
        return write(compact, *notes)
    return write_named(graph, compact, context)  # which says what size would do


def _write_search(why: str, graph: Graph, options: BuildOptions, context: BuildContext) -> Manifest:
    reason = f"--live chose search, since the graph has no small separators: {why}."
    return write_named(graph, replace(options, method="search", compact=False), context, reason)

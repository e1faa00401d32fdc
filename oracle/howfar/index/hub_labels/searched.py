"""Labels by pruned searches, in memory, giving up as soon as it is plain that they will not fit."""

from __future__ import annotations

from typing import NamedTuple

from howfar.graph.graph import Graph
from howfar.index.bunches.packing import Rows
from howfar.index.hub_labels.forecast import forecast_labels
from howfar.index.hub_labels.labels import Labels, grow_labels
from howfar.index.hub_labels.order import is_worth_contracting
from howfar.index.hub_labels.rows import Top
from howfar.index.hub_labels.size_limit import SizeLimit
from howfar.index.hub_labels.sizes import Sizes, ordering_memory
from howfar.tasks.context import BuildContext, OverBudget
from howfar_model.options import BuildOptions

WHAT = "the exact method"
_CLEAR_MARGIN = 2
"""A forecast that could be out by this factor without changing the decision needs no larger sample."""


class Searched(NamedTuple):
    labels: Labels
    rows: Rows
    farthest: float
    largest_secondary: float
    notes: tuple[str, ...]


def search_labels(
    graph: Graph, options: BuildOptions, context: BuildContext, size_limit: SizeLimit, *, is_core: bool
) -> Searched:
    if is_worth_contracting(graph, is_core):
        context.admit(WHAT, graph, memory=ordering_memory(graph, context.threads))
    context.progress("ordering the vertices")
    forecast = forecast_labels(graph, options, is_core, context)
    sizes = Sizes(graph, forecast.rows, forecast.width, options.paths, forecast.by_multi_bfs)

    def check(keys: int) -> None:
        if size_limit.is_passed_by(sizes.least(keys)):
            raise OverBudget
        if keys > forecast.keys:
            context.admit(WHAT, graph, memory=sizes.memory(keys, context.threads))

    if size_limit.is_passed_by(sizes.least(_CLEAR_MARGIN * forecast.keys)):
        if not size_limit.is_passed_by(sizes.least(forecast.fewest_keys / _CLEAR_MARGIN)):
            forecast = forecast.sharpened(context)
        if size_limit.is_passed_by(sizes.least(forecast.fewest_keys)):
            raise OverBudget(int(size_limit.store(sizes.expected(forecast.keys)).total))
    store = int(size_limit.store(sizes.least(forecast.fewest_keys)).total)
    memory = sizes.memory(forecast.keys, context.threads)
    context.admit(WHAT, graph, store=store, memory=memory)
    notes = (f"Hubs are ranked by {forecast.order.name}.",)
    held = () if is_core else (context.hold_in_memory(WHAT, graph, memory),)

    labels = grow_labels(forecast, options.paths, context, check)
    farthest = max(
        *(top.farthest for top in labels.tops),
        *(tables.members["distance"].max(initial=0) for tables in labels.tables),
    )
    secondaries = [top.secondary for top in labels.tops if isinstance(top, Top)] + [
        tables.secondaries for tables in labels.tables
    ]
    return Searched(
        labels, forecast.rows, farthest, max(each.max(initial=0) for each in secondaries), notes + held
    )

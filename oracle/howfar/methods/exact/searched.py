"""Labels by pruned searches, in memory, giving up as soon as it is plain that they will not fit."""

from __future__ import annotations

from typing import NamedTuple

from howfar.graph.graph import Graph
from howfar.methods.exact.allowance import Allowance
from howfar.methods.exact.forecast import foresee
from howfar.methods.exact.labels import Labels, grow_labels
from howfar.methods.exact.order import is_small_world
from howfar.methods.exact.rows import Top
from howfar.methods.exact.sizes import Sizes, ordering_memory
from howfar.records.packing import Rows
from howfar.workshop.workshop import OverBudget, Workshop
from howfar_model.options import BuildOptions

WHAT = "the exact method"
_CLEAR_MARGIN = 2
"""A forecast that could be out by this factor without changing the decision needs no larger sample."""


class Searched(NamedTuple):
    labels: Labels
    rows: Rows
    farthest: float
    largest_second: float
    notes: tuple[str, ...]


def search_labels(
    graph: Graph, options: BuildOptions, workshop: Workshop, allowance: Allowance, *, is_core: bool
) -> Searched:
    if not is_small_world(graph):
        workshop.admit(WHAT, graph, memory=ordering_memory(graph, workshop.threads))
    workshop.progress("ordering the vertices")
    forecast = foresee(graph, options, is_core, workshop)
    sizes = Sizes(graph, forecast.rows, forecast.width, options.paths, forecast.by_waves)

    def check(keys: int) -> None:
        if allowance.is_passed_by(sizes.least(keys)):
            raise OverBudget
        if keys > forecast.keys:
            workshop.admit(WHAT, graph, memory=sizes.memory(keys, workshop.threads))

    if allowance.is_passed_by(sizes.least(_CLEAR_MARGIN * forecast.keys)):
        if not allowance.is_passed_by(sizes.least(forecast.fewest_keys / _CLEAR_MARGIN)):
            forecast = forecast.sharpened(workshop)
        if allowance.is_passed_by(sizes.least(forecast.fewest_keys)):
            raise OverBudget(int(allowance.store(sizes.expected(forecast.keys)).total))
    store = int(allowance.store(sizes.least(forecast.fewest_keys)).total)
    memory = sizes.memory(forecast.keys, workshop.threads)
    workshop.admit(WHAT, graph, store=store, memory=memory)
    notes = (f"Hubs are ranked by {forecast.order.name}.",)
    held = () if is_core else (workshop.hold_in_memory(WHAT, graph, memory),)

    labels = grow_labels(forecast, options.paths, workshop, check)
    farthest = max(
        *(top.farthest for top in labels.tops),
        *(tables.members["distance"].max(initial=0) for tables in labels.tables),
    )
    seconds = [top.second for top in labels.tops if isinstance(top, Top)] + [
        tables.seconds for tables in labels.tables
    ]
    return Searched(
        labels, forecast.rows, farthest, max(each.max(initial=0) for each in seconds), notes + held
    )

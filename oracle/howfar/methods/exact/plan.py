"""From a graph to labels that are ready to pack, giving up as soon as it is plain that they will not fit."""

from __future__ import annotations

import math

from howfar.graph.graph import Graph
from howfar.methods.exact.forecast import foresee
from howfar.methods.exact.labels import grow_labels
from howfar.methods.exact.packing import COLUMNS, LabelPacker
from howfar.methods.exact.sizes import Sizes, ordering_memory
from howfar.methods.method import Blueprint
from howfar.records.column import choose_block_bits
from howfar.records.indices import shape_for
from howfar.records.packing import ENTRY
from howfar.workshop.ranges import distance_width
from howfar.workshop.workshop import OverBudget, Workshop
from howfar_model.options import BuildOptions

_WHAT = "the exact method"
_CLEAR_MARGIN = 2
"""A forecast that still fits when multiplied by this needs no larger sample."""


def plan(
    graph: Graph, options: BuildOptions, workshop: Workshop, distance_budget: float = math.inf
) -> Blueprint:
    """`distance_budget` limits the bytes of the labels without their next hops."""
    workshop.admit(_WHAT, graph, memory=ordering_memory(graph))
    workshop.progress("ordering the vertices")
    forecast = foresee(graph, options.seed, workshop.threads)
    rows, sizes = forecast.rows, Sizes(graph, forecast.rows, forecast.width)

    def over_budget(keys: float) -> bool:
        over_max_size = sizes.least(keys, options.paths) > (workshop.max_size or math.inf)
        return over_max_size or sizes.least(keys, paths=False) > distance_budget

    def check(keys: int) -> None:
        if over_budget(keys):
            raise OverBudget
        if keys > forecast.keys:
            workshop.admit(_WHAT, graph, memory=sizes.memory(keys, workshop.threads))

    if over_budget(_CLEAR_MARGIN * forecast.keys):
        workshop.progress("estimating the labels")
        forecast = forecast.sharpened(workshop.threads)
        if over_budget(forecast.fewest_keys):
            raise OverBudget(sizes.expected(forecast.keys, options.paths))
    workshop.admit(_WHAT, graph, store=int(sizes.least(forecast.fewest_keys, options.paths)))
    in_memory = workshop.hold_in_memory(_WHAT, graph, sizes.memory(forecast.keys, workshop.threads))

    labels = grow_labels(forecast, workshop, check)
    keys = sum(len(tables.members) for tables in labels.tables)
    farthest = max(
        *(top.farthest for top in labels.tops),
        *(tables.members["distance"].max(initial=0) for tables in labels.tables),
    )
    shape = shape_for(distance_width(graph, farthest), 0, int(rows.cells.max()))
    entries = sizes.cells + keys
    return Blueprint(
        method="exact",
        strategies={"tightest": 1},
        entries=entries,
        pack=LabelPacker.of(graph, labels, rows, shape, options.paths),
        block_bits=choose_block_bits(graph.vertices, entries * ENTRY.itemsize),
        estimated_bytes=Sizes(graph, rows, shape.width).expected(keys, options.paths),
        parameters={column: shape._asdict() for column, _ in COLUMNS[: len(labels.tables)]},
        notes=(f"Hubs are ranked by {forecast.order.name}.", in_memory),
    )

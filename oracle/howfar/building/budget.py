"""Keeping to --max-size, and saying what size would do."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from howfar.building.advice import advising
from howfar.building.choice import LABELS, flags_for_method
from howfar.building.common import IDS_FILE, common_parts
from howfar.building.kept_graph import least_bytes
from howfar.building.writing import write_generation
from howfar.graph.graph import Graph
from howfar.index import AUTO, method_named
from howfar.tasks.context import BuildContext, OverBudget, round_up
from howfar_model.errors import LimitError
from howfar_model.options import BuildOptions
from howfar_model.sizes import format_size
from howfar_storage.manifest import Manifest

SHARD_OVERHEAD = 2**17
"""No shard's file takes more than this beside its blocks."""
_QUICK_TO_MEASURE = 64 * 2**20
_ESTIMATE_MARGIN = 1.3
_ID_BYTES = 32  # of a vertex, beside the id itself
_NOTES_BYTES = 1024


class Misfit(NamedTuple):
    """An oracle that is over the budget, by the figures of its `OverBudget`."""

    options: BuildOptions
    needed: int
    measured: bool

    @property
    def name(self) -> str:
        method, k = self.options.method, self.options.k
        return f"{method} with k = {k}" if k else f"{method}" + " with --compact" * self.options.compact


def write_named(graph: Graph, options: BuildOptions, context: BuildContext, *notes: str) -> Manifest:
    """Build with the method that the options name. The notes go before the method's own."""
    try:
        with advising(graph, options, options, context):
            return _write(graph, options, context, *notes)
    except OverBudget as over:
        misfit = Misfit(options, over.needed, over.measured)
    if options.method in LABELS and not options.compact:
        other_way = ", or try --compact"
    elif graph.directed or graph.secondary or options.live:
        other_way = ""
    else:
        other_way = f", or leave the choice to {flags_for_method(AUTO, options)}"
    raise LimitError(
        f"{misfit.name} does not fit --max-size {format_size(options.max_size or 0)}. "
        f"It {what_would_do(misfit, graph, context)}{other_way}."
    )


def smallest_of(misfits: list[Misfit], graph: Graph, context: BuildContext) -> Misfit:
    """One that is small, or has no estimate, is built to be measured, but only until it passes another."""
    known = [misfit for misfit in misfits if misfit.measured or misfit.needed > _QUICK_TO_MEASURE]
    unsure = [misfit for misfit in reversed(misfits) if misfit not in known]
    for options, estimate, _ in sorted(unsure, key=lambda misfit: misfit.needed or math.inf):
        least = min((misfit.needed for misfit in known), default=None)
        if least is None or estimate < least:
            with suppress(OverBudget):
                known.append(Misfit(options, _measured(options, least, graph, context), measured=True))
    return min(known, key=lambda misfit: misfit.needed)


def what_would_do(misfit: Misfit, graph: Graph, context: BuildContext) -> str:
    """The end of a sentence. An oracle that is small, or has no estimate, is built to be measured."""
    options, size, measured = misfit
    if not measured and size > _QUICK_TO_MEASURE:
        beside = graph.ids.nbytes + _ID_BYTES * graph.vertices + SHARD_OVERHEAD * (options.shards or 1)
        places = (pack() for name, pack in common_parts(graph).items() if name != IDS_FILE)
        beside += sum(array.nbytes for arrays in places for array in arrays.values())
        enough = size_to_give(size * _ESTIMATE_MARGIN + beside)
        return f"needs about {format_size(size)}: give --max-size {enough}"
    if not measured:
        size = _measured(options, None, graph, context)
    return f"takes {format_size(size)}: give --max-size {size_to_give(size)}"


def size_to_give(size: float) -> str:
    """For --max-size. It will do even if the manifest's notes grow."""
    return round_up(size + _NOTES_BYTES)


def _measured(options: BuildOptions, most: int | None, graph: Graph, context: BuildContext) -> int:
    with advising(graph, options, options, context):
        manifest = _write(graph, replace(options, max_size=most), replace(context, max_size=most))
    return least_bytes(manifest, graph)


def _write(graph: Graph, options: BuildOptions, context: BuildContext, *notes: str) -> Manifest:
    assert options.method is not None
    plan = method_named(options.method).make_plan(graph, options, context)
    return write_generation(replace(plan, notes=notes + plan.notes), graph, options, context)

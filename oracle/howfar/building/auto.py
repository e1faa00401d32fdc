"""`auto`: full labels if they fit the budget, else compact ones, else bunches with the smallest k that does.

What bunches leave of the budget is spent on landmarks. Where nothing that fits would keep the promised
stretch or take the graph, the method is search.

Every size that it goes by is counted, or predicted from a seeded sample, so the choice repeats.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from howfar.building.advice import advising
from howfar.building.budget import SHARD_OVERHEAD, Misfit, size_to_give, smallest_of, what_would_do
from howfar.building.landmarks import add_landmarks
from howfar.building.writing import default_shards, write_generation
from howfar.graph.geometry import Streets
from howfar.graph.graph import Graph
from howfar.index import method_named
from howfar.index.bunches.thorup_zwick.levels import component_sizes, level_sizes
from howfar.index.bunches.thorup_zwick.plan import GrownBunches, forecasts, grow_bunches, plan_of
from howfar.index.hub_labels.order import is_small_world
from howfar.index.hub_labels.plan import Planner
from howfar.index.method import Plan
from howfar.tasks.context import BuildContext, NoRoom, OverBudget
from howfar_model.errors import LimitError
from howfar_model.options import BuildOptions
from howfar_model.sizes import format_size
from howfar_storage.manifest import Manifest

_BYTES_A_VERTEX = 2 * 2**10
_LEAST_BUDGET = 64 * 2**20
_LARGER_IN_A_ROW = 2
"""Sizes fall with k and then rise. After this many that are no smaller, they will not fall again."""
_BUSY = 8
"""Few vertices with more edges are contracted, so compact labels keep about that share of the full ones."""


class Budget(NamedTuple):
    for_distances: float
    """The default budget. --max-size replaces it, and is kept by the build context and the writer."""
    words: str


def write_best(graph: Graph, options: BuildOptions, context: BuildContext) -> Manifest:
    budget, labels = budget_for(graph, options), Planner(graph, options, context)
    misfits: list[Misfit] = []

    def write(plan: Plan, candidate: BuildOptions) -> Manifest:
        notes = (_reason(graph, candidate, budget, misfits), *plan.notes)
        return _write(replace(plan, notes=notes), graph, candidate, context, budget)

    def attempt(candidate: BuildOptions) -> Manifest:
        if candidate.k is None:
            return write(_plan_labels(graph, candidate, labels, budget), candidate)
        labels.forget()
        bunches = _grow_bunches(graph, candidate, context, budget)
        plain = write(plan_of(bunches), candidate)
        return add_landmarks(plain, bunches, budget.for_distances, graph, candidate, context)

    def search(because: str) -> Manifest:
        labels.forget()
        plan = method_named("search").make_plan(graph, searching, context)
        notes = (f"auto chose search, which is exact too, because {because}.", *plan.notes)
        return _write(replace(plan, notes=notes), graph, searching, context, budget)

    searching, candidates = replace(options, method="search"), list(_candidates(graph, options))
    for candidate in candidates:
        if candidate is not candidates[-1] and (
            _is_hopeless(graph, candidate, budget, misfits) or _is_too_slow(graph, candidate)
        ):
            continue
        try:
            with advising(graph, options, candidate, context):
                try:
                    return attempt(candidate)
                except NoRoom as error:
                    if not _only_exact(graph):
                        raise
                    return search(str(error).partition(". ")[0])
        except OverBudget as over:
            misfits.append(Misfit(candidate, over.needed, over.measured))
        sizes = [misfit.needed for misfit in misfits if misfit.options.k]
        if sizes and sizes.index(min(sizes)) < len(sizes) - _LARGER_IN_A_ROW:
            break
    if _only_exact(graph) or options.max_stretch is not None:
        try:
            with advising(graph, options, searching, context):
                return search(_why_nothing_else(graph, options, budget, misfits))
        except OverBudget as over:
            misfits.append(Misfit(searching, over.needed, over.measured))
    labels.forget()
    if misfits[-1].options is searching:  # labels that a sample has given up are not worth measuring
        misfits = [misfit for misfit in misfits if misfit.needed]
    smallest = smallest_of(misfits, graph, context)
    raise LimitError(_refusal(graph, options, budget, smallest, what_would_do(smallest, graph, context)))


def budget_for(graph: Graph, options: BuildOptions) -> Budget:
    if options.max_size:
        return Budget(math.inf, f"--max-size {format_size(options.max_size)}")
    size = max(_BYTES_A_VERTEX * graph.vertices, _LEAST_BUDGET)
    return Budget(size, f"the default budget of {size / 2**20:,.0f}MiB for distances")


def _only_exact(graph: Graph) -> str | None:
    """What the graph is, if no approximate method takes it."""
    return "a directed graph" if graph.directed else "a second measure" if graph.secondary else None


def _candidates(graph: Graph, options: BuildOptions) -> Iterator[BuildOptions]:
    """Those that keep the promised stretch: the most accurate first, and of those the fastest."""
    if not isinstance(graph.geometry, Streets):
        yield replace(options, method="exact")
    yield replace(options, method="exact", compact=True)
    if not _only_exact(graph):
        for k in range(1, math.ceil(math.log(graph.vertices)) + 1):  # k n^(1/k) is least at k = ln n
            bunches = replace(options, method="thorup-zwick", k=k)
            if method_named("thorup-zwick").stretch(bunches) <= (options.max_stretch or math.inf):
                yield bunches


def _is_hopeless(graph: Graph, candidate: BuildOptions, budget: Budget, misfits: list[Misfit]) -> bool:
    """Whether it is plainly too large. On a large graph, even to estimate its size would take long."""
    limit = candidate.max_size or budget.for_distances
    if candidate.k:
        sizes = component_sizes(graph.component)
        return bool(sizes @ level_sizes(sizes, candidate.k - 1, candidate.k) > limit)
    if not (candidate.compact and misfits):
        return False
    busy = np.mean(np.diff(graph.forward.first) > _BUSY)
    return bool(misfits[0].needed * busy / 2 > limit)


def _is_too_slow(graph: Graph, candidate: BuildOptions) -> bool:
    """Without a hierarchy, compact labels take many microseconds a pair. So they wait for a budget."""
    unasked = candidate.max_size is None and candidate.max_stretch is None
    return bool(candidate.compact and unasked and is_small_world(graph))


def _write(
    plan: Plan, graph: Graph, options: BuildOptions, context: BuildContext, budget: Budget
) -> Manifest:
    """Whether an oracle fits is judged by its size in one shard, so that --shards never sways the choice."""
    try:
        return write_generation(plan, graph, options, context)
    except OverBudget as over:
        shards = options.shards or default_shards(plan.estimated_bytes, context.memory)
        if over.needed - (shards - 1) * SHARD_OVERHEAD > (options.max_size or 0):
            raise
        try:
            in_one_shard = write_generation(plan, graph, replace(options, shards=1), context)
        except OverBudget:
            raise over from None
        if options.shards is None:
            return in_one_shard
        raise LimitError(
            f"the most accurate oracle that fits {budget.words} does so only in fewer shards than {shards}. "
            f"Lower --shards, or give --max-size {size_to_give(over.needed)}."
        ) from None


def _plan_labels(graph: Graph, options: BuildOptions, labels: Planner, budget: Budget) -> Plan:
    """The default budget never refuses the last that is left."""
    only_exact = _only_exact(graph)
    if options.compact and (
        only_exact or (options.max_stretch or math.inf) < 3
    ):  # search is all that is left
        labels.check_compact()
    # A lack of memory or disk never leads to bunches: that would make the answers depend on the machine.
    plan = labels.make_plan(
        options.compact, math.inf if options.compact and only_exact else budget.for_distances
    )
    if options.compact and not only_exact:
        # A program that expects bunches under this budget may name any of their strategies.
        return replace(plan, strategies=dict.fromkeys(method_named("thorup-zwick").strategies, 1))
    return plan


def _grow_bunches(graph: Graph, options: BuildOptions, context: BuildContext, budget: Budget) -> GrownBunches:
    assert options.k is not None
    if options.max_size is None:
        context.progress(f"estimating the bunches for k = {options.k}")
        forecast = next(forecasts(graph.forward, graph.component, graph.integral, options.k, options.seed))
        if forecast.bunch_bytes > budget.for_distances:
            raise OverBudget(forecast.bunch_bytes + forecast.hop_bytes * options.paths)
    return grow_bunches(graph, options.k, options, context)


def _reason(graph: Graph, chosen: BuildOptions, budget: Budget, misfits: list[Misfit]) -> str:
    only = f", as {what} needs" if (what := _only_exact(graph)) else ""
    if not misfits:
        if chosen.compact:
            return "auto chose exact with compact labels, as for every map. --method exact gives full ones."
        return f"auto chose exact{only}, whose labels fit {budget.words}."
    needed = min((misfit.needed for misfit in misfits if not misfit.options.k), default=0)
    size = f"about {format_size(needed)}" if needed else "more"
    if chosen.compact:
        return (
            f"auto chose exact{only}, with compact labels. Full ones answer pairs faster, "
            f"but would take {size}, which is over {budget.words}."
        )
    if not any(misfit.options.compact for misfit in misfits):
        size += ", or less if compact"
    return (
        f"auto chose thorup-zwick with k = {chosen.k}, the smallest k that fits {budget.words}. "
        f"Exact labels would take {size}: raise --max-size to get them."
    )


def _why_nothing_else(graph: Graph, options: BuildOptions, budget: Budget, misfits: list[Misfit]) -> str:
    labels = f"no labels fit {budget.words}"
    if sized := [misfit for misfit in misfits if misfit.needed and not misfit.options.k]:
        kind = "compact" if sized[-1].options.compact else "full"
        labels += f" ({kind} ones would take about {format_size(sized[-1].needed)})"
    if what := _only_exact(graph):
        return f"{labels}, and the paper's oracles do not take {what}"
    return f"{labels}, nor does any other oracle with a stretch of at most {options.max_stretch:g}"


def _refusal(graph: Graph, options: BuildOptions, budget: Budget, smallest: Misfit, cure: str) -> str:
    if what := _only_exact(graph):
        return f"an oracle for {what} does not fit {budget.words}. The smallest, {smallest.name}, {cure}."
    if options.max_stretch is None:
        return f"no oracle fits {budget.words}. The smallest by estimate, {smallest.name}, {cure}."
    return (
        f"no oracle with a stretch of at most {options.max_stretch:g} fits {budget.words}. "
        f"The smallest by estimate, {smallest.name}, {cure}, or raise --max-stretch."
    )

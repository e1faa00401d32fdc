"""Bunches, trees, the comb and the pointer maps, put together."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph
from howfar.index.bunches import thorup_zwick
from howfar.index.bunches.mendel_naor.codes import ESTIMATES
from howfar.index.bunches.mendel_naor.plan import Forest, announce_forest, grow_forest
from howfar.index.bunches.mendel_naor.trees import ALPHA
from howfar.index.bunches.thorup_zwick.plan import GrownBunches, grow_bunches
from howfar.index.bunches.wulff_nilsen.comb import comb_of_estimates, step_limit
from howfar.index.bunches.wulff_nilsen.pointers import POINTERS, estimate_pointer_bytes, pack_pointers
from howfar.index.bunches.wulff_nilsen.refine import COMB, ESTIMATE_TEETH, FEWEST_LEVELS, STEP_LIMIT
from howfar.index.method import DEFAULT_K, Plan
from howfar.records.column import Packed
from howfar.records.view import BUNCHES
from howfar.tasks.context import BuildContext
from howfar_model.options import BuildOptions

DEFAULT_EPSILON = 0.5


class Tuning(NamedTuple):
    """The user's k and ε, and what the construction runs with to guarantee (2 + ε)k."""

    k: int
    epsilon: float
    levels: int
    e: float
    """The comb's teeth are a factor of 1 + e apart."""
    coarse_factor: int


def tuning_for(options: BuildOptions) -> Tuning:
    k, epsilon = options.k or DEFAULT_K, options.epsilon or DEFAULT_EPSILON
    levels, e = k, epsilon / 2
    if options.compact:
        exact = Fraction(str(epsilon))  # so that a whole k' is not rounded down to the one below
        levels, e = math.floor(k * (1 + exact / (4 + exact))), e / 2
    return Tuning(k, epsilon, levels, e, options.coarse_factor or 1)


def stretch(options: BuildOptions) -> float:
    tuning = tuning_for(options)
    return (2 + tuning.epsilon) * tuning.k


def _pack(
    bunches: GrownBunches, forest: Forest, comb: NDArray[np.float64], vertices: range
) -> dict[str, Packed]:
    columns = bunches.pack(vertices) | forest.pack(vertices)
    return columns | {POINTERS: pack_pointers(columns[BUNCHES], bunches.packer.shape, comb)}


def make_plan(graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    k, epsilon, levels, e, coarse_factor = tuning_for(options)
    in_memory = announce_forest(graph, context)
    bunches = grow_bunches(graph, levels, options, context)
    forest = grow_forest(graph, coarse_factor * levels, options.seed, context)
    steps = step_limit(ALPHA * coarse_factor, e)
    if levels >= FEWEST_LEVELS:
        comb = comb_of_estimates(forest.estimates[1:-1], e, steps)  # 0 and inf need no refining
        note = f"constant refines by at most {steps:,} steps, on a comb of {len(comb):,} values."
    else:
        comb = np.empty(0)
        note = (
            f"Below k = {FEWEST_LEVELS} the paper falls back to Thorup and Zwick's query: constant "
            f"answers as linear does, within a stretch of {2 * levels - 1}, and there is no comb."
        )
    size = bunches.estimated_bytes + forest.estimated_bytes
    context.admit(f"wulff-nilsen with k = {k}", graph, store=size)
    return Plan(
        method="wulff-nilsen",
        strategies={
            "constant": stretch(options),
            **dict.fromkeys(thorup_zwick.METHOD.strategies, 2 * levels - 1),
            "coarse": ALPHA * coarse_factor * levels,
        },
        entries=bunches.entries,
        pack=partial(_pack, bunches, forest, comb),
        block_bits=bunches.block_bits,
        estimated_bytes=size + estimate_pointer_bytes(graph.vertices, bunches.entries, len(comb)),
        k=k,
        epsilon=epsilon,
        levels=levels,
        parameters={BUNCHES: bunches.packer.shape._asdict(), STEP_LIMIT: steps},
        common={
            ESTIMATES: forest.estimates,
            COMB: comb,
            ESTIMATE_TEETH: np.searchsorted(comb, forest.estimates).astype(np.int64),
        },
        notes=(note, in_memory, forest.note),
    )

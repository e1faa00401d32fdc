"""`constant`: take the coarse estimate, and refine it down the comb in O(1/ε) steps."""

from __future__ import annotations

import math
from typing import NamedTuple

from howfar.index.bunches.indices import steepest_below
from howfar.index.bunches.layout import ABSENT, Bunch, Bunches, bunch_of, bunches_of
from howfar.index.bunches.mendel_naor.codes import (
    TREES,
    Codes,
    ancestor_label,
    bind_codes,
    estimate_of,
    prefetch_codes,
)
from howfar.index.bunches.thorup_zwick.search import linear, prefetch_climb, through_pivot
from howfar.index.bunches.wulff_nilsen.pointers import (
    POINTERS,
    UNDEFINED,
    PointerMap,
    pointer_at,
    pointers_of,
)
from howfar.index.strategy import OFFSETS, PROBES, Answer, Strategy
from howfar.kernels.jit import inlined
from howfar.kernels.memory import address_of, load_f64, load_i64, prefetch_bytes
from howfar.records.column import Column, prefetch_offset
from howfar.records.view import BUNCHES, View

COMB, ESTIMATE_TEETH, STEP_LIMIT = "comb", "estimate_teeth", "step_limit"
FEWEST_LEVELS = 4
"""With fewer, the paper answers by dist_k, which then takes at most three probes."""


class Comb(NamedTuple):
    values: int
    teeth: int
    estimate_teeth: int
    """For each coarse label, the position of the least tooth that is not below its estimate."""
    step_limit: int


class Refiner(NamedTuple):
    codes: Codes
    comb: Comb
    pointers: Column
    bunches: Bunches


def bind_refiner(view: View) -> Refiner:
    values, estimate_teeth = view.common(COMB), view.common(ESTIMATE_TEETH)
    comb = Comb(address_of(values), len(values), address_of(estimate_teeth), view.parameters[STEP_LIMIT])
    return Refiner(bind_codes(view), comb, view.column(POINTERS), bunches_of(view))


@inlined
def _tooth_value(comb: Comb, tooth: int) -> float:
    return load_f64(comb.values + 8 * tooth)


@inlined
def _start_tooth(comb: Comb, label: int) -> int:
    return load_i64(comb.estimate_teeth + 8 * label)


@inlined
def _through_level(u: Bunch, v: Bunch, level: int) -> tuple[float, int]:
    """The route through p_level(u) if it is in B_v, else through p_level+1(v) if in B_u; and the probes."""
    distance = through_pivot(u, v, level)
    if distance != ABSENT:  # always so at the top level, which has no p_level+1
        return distance, 1
    return through_pivot(v, u, level + 1), 2


@inlined
def refine_further(u: Bunch, v: Bunch, level: int) -> tuple[float, int]:
    """ABSENT for the paper's false. For true, what lines 10 to 15 of refine_dist return at this level."""
    probes = 0
    if level >= 2:
        distance, probes = _through_level(u, v, steepest_below(u, level))
        if distance != ABSENT:
            return distance, probes
    distance, more = _through_level(u, v, level)
    return distance, probes + more


@inlined
def refine_dist(comb: Comb, pointers: PointerMap, u: Bunch, v: Bunch, start: int, level: int) -> Answer:
    """Walk down from the tooth `start`, where i_u is `level`. Answer from the last level that passed."""
    distance, probes = refine_further(u, v, level)
    if distance == ABSENT:
        return Answer(_tooth_value(comb, start), probes, 0)
    steps = 0
    while steps < comb.step_limit and level > 0:
        steps += 1
        pointer = pointer_at(pointers, start - steps)
        if pointer < level:  # else i_u is unchanged, and refine_further would say the same again
            level = pointer
            refined, more = refine_further(u, v, level)
            probes += more
            if refined == ABSENT:
                break
            distance = refined
    return Answer(distance, probes, steps)


@inlined
def _first_pointer(comb: Comb, pointers: PointerMap, start: int) -> tuple[int, int]:
    """The first pointer in the window down from `start`, which is i_u there too; and the steps to it."""
    steps, level = 0, pointer_at(pointers, start)
    while level == UNDEFINED and steps < comb.step_limit:
        steps += 1
        level = pointer_at(pointers, start - steps)
    return level, steps


@inlined
def constant(index: Refiner, u: int, v: int) -> Answer:
    if index.bunches.shape.levels < FEWEST_LEVELS:
        return linear(index.bunches, u, v)
    comb, label = index.comb, ancestor_label(index.codes, u, v)
    if not 0 < estimate_of(index.codes, label) < math.inf:
        return Answer(estimate_of(index.codes, label), 0, 0)
    start, searched = _start_tooth(comb, label), 0
    for _ in range(2):
        pointers = pointers_of(index.pointers, u, comb.teeth)
        level, steps = _first_pointer(comb, pointers, start)
        searched += steps
        if level != UNDEFINED:
            near, far = bunch_of(index.bunches, u), bunch_of(index.bunches, v)
            distance, probes, steps = refine_dist(comb, pointers, near, far, start, level)
            return Answer(distance, probes, searched + steps)
        u, v = v, u
    # Neither bunch has a distance anywhere in the window, so a common member lies below it.
    return Answer(2 * _tooth_value(comb, start - comb.step_limit), 0, searched)


@inlined
def _prefetch_window(index: Refiner, u: int, v: int) -> None:
    pointers, steps = pointers_of(index.pointers, u, index.comb.teeth), index.comb.step_limit
    if pointers.slots:
        prefetch_bytes(pointers.address, 4 * pointers.slots)
    else:
        start = _start_tooth(index.comb, ancestor_label(index.codes, u, v))
        prefetch_bytes(pointers.address + start - steps, steps + 1)


@inlined
def prefetch_refiner(index: Refiner, u: int, v: int, stage: int) -> None:
    prefetch_codes(index.codes, u, v, stage)
    prefetch_climb(index.bunches, u, v, stage)  # refine_further probes for the same pivots as dist_k
    if stage == OFFSETS:
        prefetch_offset(index.pointers, u)
    elif stage == PROBES and u != v:
        _prefetch_window(index, u, v)


CONSTANT = Strategy(
    columns=(BUNCHES, TREES, POINTERS), bind=bind_refiner, answer=constant, prefetch=prefetch_refiner
)

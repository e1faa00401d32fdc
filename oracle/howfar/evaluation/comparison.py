"""Compare an oracle's answers with the truth, through its public methods alone."""

from __future__ import annotations

import math
import timeit
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from howfar.evaluation.pairs import RANDOM, Sample, draw_pairs
from howfar.evaluation.rereading import other_graph, read_as_built, require_same_shape, require_same_weights
from howfar.evaluation.results import Accuracy, Evaluation, StrategyResult, Violation
from howfar.evaluation.truth import Truth
from howfar_model.errors import InvalidInputError, UnavailableError, UnknownVertexError
from howfar_model.options import BuildKeywords, split_options, whole_number
from howfar_model.queries import IdArray, Ids
from howfar_model.results import Info, OnProgress, Progress

Floats = NDArray[np.float64]

DEFAULT_SOURCES = 64
_ROUNDING = 1e-9
"""The relative error that the guarantee allows on float weights."""
_TIMED_PAIRS = 100_000
_VIOLATIONS_SHOWN = 10


class Queryable(Protocol):
    """An oracle, local or remote."""

    @property
    def info(self) -> Info: ...

    def distances(self, us: Ids, vs: Ids, *, strategy: str | None = None) -> Floats: ...

    def bounds(self, us: Ids, vs: Ids, *, strategy: str | None = None) -> tuple[Floats, Floats]: ...


class _Trial(NamedTuple):
    """The questions that every strategy gets."""

    ids: IdArray
    sample: Sample
    timed: tuple[IdArray, IdArray]
    tolerance: float


def evaluate(
    graph: object,
    oracle: Queryable,
    *,
    sources: int = DEFAULT_SOURCES,
    seed: int = 0,
    strategies: Sequence[str] | None = None,
    progress: OnProgress | None = None,
    reading: BuildKeywords | None = None,
) -> Evaluation:
    """Run Dijkstra from `sources` random vertices, and hold each strategy's answers against it.

    `graph` is anything that `howfar.build` takes, and is read with the oracle's direction, type of id and
    profile. `reading` has any other keywords that the build read it with, such as `{"weight": "length"}`.
    A broken bound is a result, not an error: see `Evaluation.ok`.
    """
    info = oracle.info
    graph = read_as_built(graph, info, split_options(reading or {})[0])
    truth = Truth(graph)
    sources = min(whole_number(sources, "--sources", 1, 2**31 - 1), truth.vertices)
    rng = np.random.default_rng(whole_number(seed, "--seed", 0, 2**63 - 1))
    names = list(strategies or info.strategies)
    if unknown := [name for name in names if name not in info.strategies]:
        raise InvalidInputError(
            f"this oracle has no strategy {unknown[0]!r}. It offers: {', '.join(info.strategies)}."
        )
    require_same_shape(truth, info)
    _require_ids(truth.ids, oracle)

    # The sample has few sources, whose records would stay in the cache: time other pairs.
    us, vs = truth.ids[rng.integers(truth.vertices, size=(2, min(_TIMED_PAIRS, truth.vertices**2)))]
    sample = draw_pairs(truth, sources, rng, progress)
    trial = _Trial(truth.ids, sample, (us, vs), 0 if truth.integral else _ROUNDING)
    results = []
    for done, name in enumerate(names, 1):
        results.append(_judge(oracle, name, info.strategies[name], trial))
        if progress:
            progress(Progress("querying", done, len(names)))
    if oracle.info.generation != info.generation:
        raise UnavailableError("the oracle was replaced during the evaluation. Evaluate it again.")
    if any(result.broken for result in results):
        require_same_weights(graph.reading, info.reading)
    return Evaluation(
        method=info.method,
        generation=info.generation,
        sources=sources,
        seed=seed,
        pairs=len(trial.sample.true),
        strategies=tuple(results),
    )


def _require_ids(ids: IdArray, oracle: Queryable) -> None:
    try:
        oracle.distances(ids, ids)
    except UnknownVertexError as error:
        raise other_graph(f"the oracle has no vertex {error.vertex!r}") from None


def _judge(oracle: Queryable, strategy: str, guarantee: float, trial: _Trial) -> StrategyResult:
    source, target, true, group = trial.sample
    us, vs = trial.ids[source], trial.ids[target]
    answer = oracle.distances(us, vs, strategy=strategy)
    lower, upper = oracle.bounds(us, vs, strategy=strategy)
    least, most = true * (1 - trial.tolerance), true * (1 + trial.tolerance)
    # Written as what must hold, so that NaN breaks it.
    held = (lower <= most) & (least <= upper) & (least <= answer) & (answer <= guarantee * most)
    broken = np.flatnonzero(~held)

    def accuracy(name: int) -> Accuracy:
        chosen = group == name
        return _accuracy(true[chosen], answer[chosen], lower[chosen], trial.tolerance)

    random = accuracy(RANDOM)
    by_rank = {rank: accuracy(rank) for rank in np.unique(group[group != RANDOM]).tolist()}
    seconds = min(
        timeit.repeat(lambda: oracle.distances(*trial.timed, strategy=strategy), repeat=3, number=1)
    )
    return StrategyResult(
        strategy=strategy,
        guarantee=guarantee,
        random=random,
        by_rank=by_rank,
        worst=float(np.fmax.reduce([each.worst for each in (random, *by_rank.values())])),
        seconds_per_pair=seconds / len(trial.timed[0]),
        broken=len(broken),
        violations=tuple(
            Violation(
                source=us.item(at),
                target=vs.item(at),
                true=true.item(at),
                answer=answer.item(at),
                lower=lower.item(at),
                upper=upper.item(at),
            )
            for at in broken[:_VIOLATIONS_SHOWN].tolist()
        ),
    )


def _accuracy(true: Floats, answer: Floats, lower: Floats, tolerance: float) -> Accuracy:
    pairs, connected = len(true), np.isfinite(true)
    true, answer, lower = (each[connected] for each in (true, answer, lower))
    if len(true) == 0:
        figures = dict.fromkeys(("mean", "p99", "worst", "exact", "lower_bound", "certified"), math.nan)
        return Accuracy(pairs=pairs, unreachable=pairs, **figures)
    stretch = _ratio(answer, true)
    return Accuracy(
        pairs=pairs,
        unreachable=pairs - len(true),
        mean=float(stretch.mean()),
        p99=float(np.quantile(stretch, 0.99, method="inverted_cdf")),
        worst=float(stretch.max()),
        exact=float(np.mean(np.abs(stretch - 1) <= tolerance)),
        lower_bound=float(_ratio(lower, true).mean()),
        certified=float(np.quantile(_ratio(answer, lower), 0.5, method="inverted_cdf")),
    )


def _ratio(above: Floats, below: Floats) -> Floats:
    """Equal values give 1, also when both are 0."""
    with np.errstate(all="ignore"):
        return np.where(above == below, 1.0, above / below)

"""Pairs to judge an oracle on, with their true distances."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.evaluation.truth import Truth
from howfar_model.results import OnProgress, Progress

RANDOM = 0
"""The group of the random pairs. Every other group is named by its lowest Dijkstra rank."""

_RANDOM_TARGETS = 1000
_TARGETS_PER_RANK = 32


class Sample(NamedTuple):
    """Pairs of positions in `Truth.ids`."""

    source: NDArray[np.int64]
    target: NDArray[np.int64]
    true: NDArray[np.float64]
    group: NDArray[np.int64]


def draw_pairs(truth: Truth, sources: int, rng: np.random.Generator, progress: OnProgress | None) -> Sample:
    """From each of `sources` random vertices: random targets, and targets at each Dijkstra rank."""
    samples = []
    for done, source in enumerate(rng.choice(truth.vertices, sources, replace=False), 1):
        samples.append(_pairs_from(int(source), truth.distances_from(int(source)), rng))
        if progress:
            progress(Progress("running Dijkstra", done, sources))
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


def _pairs_from(source: int, true: NDArray[np.float64], rng: np.random.Generator) -> Sample:
    def some(vertices: NDArray[np.int64], most: int) -> NDArray[np.int64]:
        return rng.choice(vertices, min(most, len(vertices)), replace=False)

    others = np.delete(np.arange(len(true)), source)
    reachable = others[np.isfinite(true[others])]
    nearest_first = reachable[np.argsort(true[reachable], kind="stable")]
    groups = {RANDOM: some(others, _RANDOM_TARGETS)}
    for rank in (2**power for power in range(len(reachable).bit_length())):
        groups[rank] = some(nearest_first[rank - 1 : 2 * rank - 1], _TARGETS_PER_RANK)
    targets = np.concatenate(list(groups.values()))
    group = np.repeat(list(groups), [len(each) for each in groups.values()])
    return Sample(np.full(len(targets), source), targets, true[targets], group)

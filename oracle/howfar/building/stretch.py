"""The stretch that an oracle has on a seeded sample of pairs: a measurement, and no guarantee."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph, Vertices
from howfar.graph.multi_bfs import SEARCHES, frontiers, new_multi_bfs, suits_multi_bfs
from howfar.graph.searches import grow_tree, has_equal_weights
from howfar.index import method_named
from howfar.records.view import View
from howfar.tasks.context import BuildContext
from howfar_storage.generation import Generation
from howfar_storage.manifest import Manifest

MEASUREMENT_BYTES = 128
"""The most that it adds to a manifest."""
_SOURCES, _TARGETS = 24, 1024
"""For one search at a time. A multi-source BFS takes all the sources that it can."""


def is_measured(manifest: Manifest) -> bool:
    return bool(manifest.oracle["strategies"][0][1] > 1)


def with_measured_stretch(manifest: Manifest, graph: Graph, context: BuildContext) -> Manifest:
    """Of the default strategy, asked of the draft's own files, over the pairs that lie some way apart."""
    if not is_measured(manifest):
        return manifest
    by_multi_bfs, rng = suits_multi_bfs(graph), np.random.default_rng(manifest.oracle["seed"])
    sources, targets = (
        rng.choice(graph.vertices, min(count, graph.vertices), replace=False).astype(np.int32)
        for count in (SEARCHES if by_multi_bfs else _SOURCES, _TARGETS)
    )
    true = (_by_multi_bfs if by_multi_bfs else _by_dijkstra)(graph.forward, sources, targets, context)
    rows, columns = np.nonzero((true > 0) & (true < np.inf))
    if not len(rows):
        return manifest
    view, answers = View(Generation(context.draft.folder, manifest=manifest)), np.empty(len(rows))
    strategy = method_named(manifest.oracle["method"]).strategies_for(view)[
        manifest.oracle["strategies"][0][0]
    ]
    strategy.answer_pairs(strategy.bind(view), view.directed, sources[rows], targets[columns], answers)
    stretch = answers / true[rows, columns]
    figures = {"mean": stretch.mean(), "p99": np.quantile(stretch, 0.99, method="inverted_cdf")}
    measured = {name: round(float(figure), 4) for name, figure in figures.items()}
    return replace(manifest, oracle=manifest.oracle | {"measured_stretch": measured})


def _by_multi_bfs(
    arcs: Arcs, sources: Vertices, targets: Vertices, context: BuildContext
) -> NDArray[np.float64]:
    true = np.full((len(targets), len(sources)), np.inf)
    for distance, (_, frontier) in enumerate(
        frontiers(new_multi_bfs(arcs, arcs), sources, np.arange(len(sources)))
    ):
        context.progress("measuring the stretch")
        arrived = np.unpackbits(frontier.searches[targets].view(np.uint8), axis=1, bitorder="little")
        true[arrived.view(np.bool_)] = distance
    return true.T


def _by_dijkstra(
    arcs: Arcs, sources: Vertices, targets: Vertices, context: BuildContext
) -> NDArray[np.float64]:
    search = partial(_distances, arcs, has_equal_weights(arcs), targets)
    return np.array(context.map("measuring the stretch", search, list(sources.reshape(-1, 1))))


def _distances(arcs: Arcs, equal_weights: bool, targets: Vertices, source: Vertices) -> NDArray[np.float64]:
    return grow_tree(arcs, source, equal_weights).distance[targets]

"""The stretch that an oracle has on a seeded sample of pairs: a measurement, and no guarantee."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph, Vertices
from howfar.graph.multi_bfs import SEARCHES, frontiers, new_multi_bfs, suits_multi_bfs
from howfar.graph.searches import grow_tree, has_equal_weights
from howfar.graph.seeds import Endpoints
from howfar.index import method_named
from howfar.index.protocol import Query
from howfar.records.view import View
from howfar.tasks.context import BuildContext
from howfar_storage.generation import Generation
from howfar_storage.manifest import Manifest

MEASUREMENT_BYTES = 128
"""The most that it adds to a manifest."""
_SOURCES, _TARGETS = 24, 1024
"""For one search at a time. A multi-source BFS takes all the sources that it can."""
_WINDOWS_IN_MEMORY, _LEAST_WINDOW = 8, 16 * 2**20
_BYTES_A_RECORD = 4 * 2**20
"""What reading one may map: a huge page for its offset, and one for itself."""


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
    window = max(context.spare_memory(graph) // _WINDOWS_IN_MEMORY, _LEAST_WINDOW)
    parts = -(-manifest.total_bytes // window)
    row_group, column_group = (_groups(side, parts, window) for side in (sources, targets))
    tile, answers = row_group[rows] * len(targets) + column_group[columns], np.empty(len(rows))
    for each in np.unique(tile):
        (pairs,) = np.nonzero(tile == each)
        answers[pairs] = _ask(manifest, context, sources[rows[pairs]], targets[columns[pairs]])
    stretch = answers / true[rows, columns]
    figures = {"mean": stretch.mean(), "p99": np.quantile(stretch, 0.99, method="inverted_cdf")}
    measured = {name: round(float(figure), 4) for name, figure in figures.items()}
    return replace(manifest, oracle=manifest.oracle | {"measured_stretch": measured})


def _groups(vertices: Vertices, parts: int, window: int) -> NDArray[np.int64]:
    """A group's records fill at most a window: they lie in one of the store's parts, or they are few."""
    size = max(-(-len(vertices) // parts), window // _BYTES_A_RECORD)
    return np.argsort(np.argsort(vertices)) // size


def _ask(manifest: Manifest, context: BuildContext, us: Vertices, vs: Vertices) -> NDArray[np.float64]:
    """The files are mapped afresh each time, since the pages that are read count as this process's memory."""
    view = View(Generation(context.draft.folder, manifest=manifest))
    query = Query(manifest.oracle["strategies"][0][0], 1, False)
    kernel, *_ = method_named(manifest.oracle["method"]).open(view).pair_kernels(query)
    answers: NDArray[np.float64] = kernel.answer(Endpoints(us, False), Endpoints(vs, True))[0]
    return answers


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

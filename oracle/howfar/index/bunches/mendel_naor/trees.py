"""Mendel and Naor's chain of trees: each spans the vertices that no earlier tree has padded."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.index.bunches.mendel_naor.partition import carve, expose
from howfar.index.bunches.thorup_zwick.levels import nearest_sources
from howfar.tasks.overflow import distance_width
from howfar_model.errors import InvalidInputError

ALPHA = 128
"""The stretch is ALPHA * k: scales fall by a factor of 8, and the padding is a scale over 16k."""

_LIGHTEST = 1e-290  # the paddings and the teeth below a lighter weight would underflow


class Tree(NamedTuple):
    """An ultrametric, as its leaves from left to right."""

    leaves: NDArray[np.int32]
    gaps: NDArray[np.float64]
    """The label of the lowest common ancestor of each leaf and the one before it: a scale, or inf between
    components. Any two leaves are as far apart as the widest gap between them. The gap is 0 within a cluster
    that was left whole, because its members are at distance 0 or none of them is padded."""
    padded: NDArray[np.bool_]
    """For each leaf, whether this tree is its home."""


def grow_trees(graph: Graph, k: int, rng: np.random.Generator) -> Iterator[Tree]:
    """Trees until every vertex has a home, where its distances to all leaves are within ALPHA * k."""
    diameter = _component_diameters(graph)
    homeless = np.argsort(graph.component, kind="stable").astype(np.int32)
    while len(homeless):
        tree = _grow_tree(graph.forward, homeless, graph.component[homeless], diameter, k, rng)
        if tree.padded.any():
            homeless = tree.leaves[~tree.padded]
            yield tree


def _component_diameters(graph: Graph) -> NDArray[np.float64]:
    """An upper bound for each component."""
    _, roots = np.unique(graph.component, return_index=True)
    _, to_root = nearest_sources(graph.forward, roots)
    radius = np.zeros(len(roots))
    np.maximum.at(radius, graph.component, to_root)
    distance_width(graph, radius.max())  # refuses integer distances that are no longer exact
    weight = graph.forward.weight
    lightest = weight.min(where=weight > 0, initial=math.inf)
    if lightest < _LIGHTEST:
        raise InvalidInputError(
            f"the coarse oracle needs weights of 0 or at least {_LIGHTEST:g}, not {lightest:g}. "
            "Scale the weights up, or use --method thorup-zwick."
        )
    return 2 * radius


def _scale_above(distance: float) -> float:
    """The least power of 8 that is not below `distance`."""
    fraction, exponent = math.frexp(distance)
    return math.ldexp(1, 3 * math.ceil((exponent - (fraction == 0.5)) / 3))


def _grow_tree(
    arcs: Arcs,
    members: NDArray[np.int32],
    component: NDArray[np.int32],
    component_diameter: NDArray[np.float64],
    k: int,
    rng: np.random.Generator,
) -> Tree:
    """Split the members, which come grouped by component, scale by scale.

    A cluster is a run of leaves. It sits out the scales above its known diameter, and a scale that every
    cluster sits out is skipped.
    """
    vertices = len(arcs.first) - 1
    nearest_member, to_member = nearest_sources(arcs, members)
    leaves = members.copy()
    gaps = np.where(np.diff(component, prepend=-1) != 0, math.inf, 0)
    diameter = component_diameter[component]
    cluster_of = np.empty(vertices, np.int32)
    padded = np.ones(vertices, np.bool_)
    while True:
        starts = np.flatnonzero(gaps)
        sizes = np.diff(starts, append=len(leaves))
        # Only a padded vertex is ever looked up, so a cluster without one needs no further splitting.
        diameter *= np.repeat((sizes > 1) & np.logical_or.reduceat(padded[leaves], starts), sizes)
        if not diameter.any():
            return Tree(leaves, gaps, padded[leaves])
        label = _scale_above(diameter.max())
        scale = label / 8
        places = np.flatnonzero(diameter > scale)
        splitting, parent = leaves[places], np.cumsum(gaps > 0)[places]
        centre, to_centre = carve(arcs, rng.permutation(splitting), rng.uniform(scale / 4, scale / 2))

        child = parent * vertices + centre[splitting]
        order = np.argsort(child, kind="stable")
        leaves[places] = splitting = splitting[order]
        starts = np.flatnonzero(np.diff(child[order], prepend=-1))
        gaps[places[starts]] = np.maximum(gaps[places[starts]], label)
        radius = np.maximum.reduceat(to_centre[splitting], starts)
        diameter[places] = np.repeat(2 * radius, np.diff(starts, append=len(places)))

        cluster_of[leaves] = np.cumsum(gaps > 0)
        expose(arcs, nearest_member, to_member, cluster_of, label / (ALPHA * k), padded)

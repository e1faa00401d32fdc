"""What two searches towards each other share, and what is known of a pair before they begin."""

from __future__ import annotations

import math
from typing import NamedTuple

from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.graph.ties import is_better
from howfar.index.search.dijkstra import Rules, Search, beyond, block, cutoff_after
from howfar.index.search.landmarks import Landmarks, landmark_at, rules_out, via_landmarks
from howfar.kernels.jit import inlined


class BothWays(NamedTuple):
    forward: Rules
    backward: Rules
    landmarks: Landmarks
    unit: float

    def reversed(self) -> BothWays:
        """From the targets to the sources, in the graph with its arcs turned round."""
        return BothWays(self.backward, self.forward, self.landmarks.reversed(), self.unit)


class Opening(NamedTuple):
    """The best route that takes no search, and the cutoff for a better one. It is 0 if there can be none."""

    distance: float
    secondary: float
    source_seed: int
    target_seed: int
    cutoff: float


@inlined
def avoids_landmarks(rules: Rules) -> bool:
    """Their rows hold only distances. A search that wants more goes through them, and gains just a bound."""
    return not (rules.secondary or rules.parents)


@inlined
def block_landmarks(search: Search, ways: BothWays) -> None:
    for number in range(ways.landmarks.size if avoids_landmarks(ways.forward) else 0):
        block(search, landmark_at(ways.landmarks, number))


@inlined
def opening(
    ways: BothWays, sources: Seeds, source: int, targets: Seeds, target: int, limit: float
) -> Opening:
    """By a seed that the two share, or by a landmark. `limit` is in the store's units."""
    rules, best, best_secondary, via, is_possible = ways.forward, math.inf, math.inf, math.inf, False
    leaving = arriving = as_int(UNKNOWN)
    if _is_unknown(sources, source) or _is_unknown(targets, target):
        return Opening(math.nan, math.nan, leaving, arriving, 0.0)
    for i in range(sources.first[source], sources.first[source + 1]):
        for j in range(targets.first[target], targets.first[target + 1]):
            u, v, offsets = sources.vertex[i], targets.vertex[j], sources.distance[i] + targets.distance[j]
            if u == v:
                secondary = sources.secondary[i] + targets.secondary[j] if rules.secondary else 0.0
                if is_better(offsets, secondary, best, best_secondary, rules.ties):
                    best, best_secondary, leaving, arriving = offsets, secondary, i, j
            elif u >= 0 and v >= 0:
                between = via_landmarks(ways.landmarks, u, v)
                via = min(via, offsets + between)
                is_possible |= between < math.inf or not rules_out(ways.landmarks, u, v)
    if avoids_landmarks(rules):
        best = min(best, via)
    cutoff = min(cutoff_after(rules, best), beyond(min(via, limit)))
    return Opening(best, best_secondary, leaving, arriving, cutoff if is_possible else 0.0)


@inlined
def _is_unknown(seeds: Seeds, endpoint: int) -> bool:
    first = seeds.first[endpoint]
    return bool(first < seeds.first[endpoint + 1] and seeds.vertex[first] == UNKNOWN)

"""Which endpoints have a seed at a vertex: a hash table of chains, for a search to look them up in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.seeds import Seeds
from howfar.index.labels.merged import home_of
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.signatures import unchecked

NO_SEED = -1


class SeedChains(NamedTuple):
    table: NDArray[np.int64]
    following: NDArray[np.int64]
    endpoint: NDArray[np.int64]
    """Both are by seed."""
    seeds: Seeds


def chained(seeds: Seeds) -> SeedChains:
    count = int(seeds.first[-1])
    table = np.full(2 << count.bit_length(), NO_SEED, np.int64)
    _chain_seeds(chains := SeedChains(table, np.empty(count, np.int64), np.empty(count, np.int64), seeds))
    return chains


@inlined
def _slot_for(chains: SeedChains, vertex: int) -> int:
    """Vertices with close numbers tend to be reached together, so they share lines of the cache."""
    mask = len(chains.table) - 1
    return (home_of(vertex >> 8, mask) + vertex) & mask


@kernel
def chain_seeds(chains: SeedChains) -> None:
    table, following, endpoint, seeds = chains
    for owner in range(len(seeds.first) - 1):
        for seed in range(seeds.first[owner], seeds.first[owner + 1]):
            slot = _slot_for(chains, seeds.vertex[seed])
            table[slot], following[seed], endpoint[seed] = seed, table[slot], owner


_chain_seeds = unchecked(chain_seeds)


@inlined
def _seed_from(chains: SeedChains, seed: int, vertex: int) -> int:
    while seed != NO_SEED and chains.seeds.vertex[seed] != vertex:
        seed = chains.following[seed]
    return seed


@inlined
def first_seed(chains: SeedChains, vertex: int) -> int:
    """At this vertex, or NO_SEED."""
    return _seed_from(chains, chains.table[_slot_for(chains, vertex)], vertex)


@inlined
def next_seed(chains: SeedChains, seed: int) -> int:
    """At the same vertex, or NO_SEED."""
    return _seed_from(chains, chains.following[seed], chains.seeds.vertex[seed])

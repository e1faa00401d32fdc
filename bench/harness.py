"""What every benchmark shares: the graphs, the pairs, the peers, and the shape of a result."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench import peers
from bench.timing import Round, in_turns, timed

NY = "USA-road-d.NY.gr.gz"
NY_TIME = "USA-road-t.NY.gr.gz"
NY_PLACES = "USA-road-d.NY.co.gz"
NW = "NW.gr.xz"
EPINIONS = "soc-Epinions1.txt.gz"
ENRON = "email-Enron.txt.gz"
GNUTELLA = "p2p-Gnutella31.txt"
MILAN = "roads/milan.osm.pbf"
RHINE_NECKAR = "roads/rhine-neckar.osm.pbf"
PAIRS = 1_000_000

SOURCES = {
    NY: "https://www.diag.uniroma1.it/challenge9/download.shtml",
    NY_TIME: "https://www.diag.uniroma1.it/challenge9/download.shtml",
    NY_PLACES: "https://www.diag.uniroma1.it/challenge9/download.shtml",
    NW: "https://github.com/ben-strasser/road-graphs-pace16",
    EPINIONS: "https://snap.stanford.edu/data/soc-Epinions1.html",
    ENRON: "https://snap.stanford.edu/data/email-Enron.html",
    GNUTELLA: "https://snap.stanford.edu/data/p2p-Gnutella31.html (unpack it)",
    MILAN: "https://github.com/opentripplanner/OpenTripPlanner (milan_italy_small.osm.pbf)",
    RHINE_NECKAR: "https://github.com/graphhopper/graphhopper (reader-gtfs/files/rnv.osm.pbf)",
}


class MissingGraph(Exception):
    pass


@dataclass(frozen=True)
class Target:
    """A figure with a goal. Give `at_least` or `at_most`."""

    what: str
    measured: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = ""

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.measured >= self.at_least
        return high_enough and (self.at_most is None or self.measured <= self.at_most)


@dataclass(frozen=True)
class Section:
    """One table of a topic. The docs know it by its title."""

    title: str
    method: str
    """How it was measured, and how to read it, in Markdown."""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    """Numbers are printed to three digits."""
    targets: Sequence[Target] = ()
    plots: Sequence[Path] = field(default_factory=tuple)
    """Files in `Setting.plots`."""


def _cores() -> int:
    from howfar.kernels.threads import thread_count  # which the release has too

    return thread_count(None)


@dataclass(frozen=True)
class Setting:
    data: Path
    work: Path
    """An empty folder for stores, removed afterwards."""
    plots: Path
    cores: int = field(default_factory=_cores)

    def graph(self, name: str) -> Path:
        if not (self.data / name).is_file():
            raise MissingGraph(f"{name} is not in {self.data}. Download it from {SOURCES[name]}.")
        return self.data / name

    def pandana(self, name: str = NY) -> AbstractContextManager[peers.Peer]:
        return peers.running(peers.pandana, self.graph(name), self.cores)

    def routingkit_cch(self) -> AbstractContextManager[peers.Peer]:
        """On NY by time."""
        return peers.running(partial(peers.routingkit_cch, self.graph(NY_PLACES)), self.graph(NY_TIME), 1)

    def networkit(self, name: str) -> AbstractContextManager[peers.Peer]:
        return peers.running(peers.networkit, self.graph(name), self.cores)


def random_pairs(oracle: object, count: int = PAIRS, seed: int = 1) -> tuple[NDArray, NDArray]:
    """Uniform pairs of an oracle's ids."""
    ids = oracle.sample_ids(oracle.info.vertices)
    us, vs = np.random.default_rng(seed).choice(ids, (2, count))
    return us, vs


def querying(oracle: object, pairs: tuple[NDArray, NDArray], *, threads: int = 1, **options: object) -> Round:
    """Nanoseconds a pair, through the public `distances` call."""
    return timed(lambda: oracle.distances(*pairs, threads=threads, **options), len(pairs[0]))


def nanoseconds_a_pair(oracle: object, pairs: tuple[NDArray, NDArray], **options: object) -> float:
    """For a figure that no goal compares with another."""
    return in_turns({"alone": querying(oracle, pairs, **options)})["alone"]

"""The search method beside the release's labels, plain searches, networkx, igraph and scipy."""

from __future__ import annotations

import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from bench import release
from bench.harness import EPINIONS, GNUTELLA, Section, Setting, Target, querying
from bench.timing import Round, in_turns, timed

VERTICES, ARCS, SIDE = 1_000_000, 10_000_000, 1000
_PAIRS, _WEIGHTED_PAIRS, _PEER_PAIRS, _ORIGINS = 30_000, 300, 100, 300
_TURNS = 3
_CHUNG_LU, _WEIGHTED = "Chung-Lu", "Chung-Lu, weighted"
_SMALLER, _QUICKER = (
    {"Epinions": 15, "Gnutella31": 40},
    {"Epinions": 1.5, "Gnutella31": 1, _CHUNG_LU: 4, _WEIGHTED: 3},
)


def _build(graph: Path, store: Path, options: dict) -> tuple[float, int]:
    """CPU seconds and bytes. A small build of the same kind has first loaded the modules and the kernels."""
    import howfar

    small = store.with_suffix(".txt")
    small.write_text("".join(f"{vertex} {vertex // 4}\n" for vertex in range(1, 1024)))
    howfar.build(small, store.with_suffix(".small"), directed=True, threads=1, **options).close()
    start = time.process_time()
    with howfar.build(graph, store, directed=True, threads=1, **options) as oracle:
        return time.process_time() - start, oracle.info.bytes


class _Subject:
    """A search store, and its graph in memory for the others."""

    def __init__(self, name: str, file: Path, work: Path) -> None:
        import howfar
        from howfar.building.kept_graph import load_graph
        from howfar_storage.generation import Generation
        from howfar_storage.store import Store

        self.name, self.file, store = name, file, work / name
        with release.running(released=False) as process:
            self.seconds, self.bytes = process.call(_build, file, store, {"method": "search"})
        self.oracle, self.graph = howfar.open(store), load_graph(Generation(Store(store).folder()))
        count = _WEIGHTED_PAIRS if self.graph.weights else _PAIRS
        self.ends = np.random.default_rng(1).integers(self.graph.vertices, size=(2, count), dtype=np.int32)

    def pairs(self) -> dict[str, float]:
        """Nanoseconds for each, by who answers."""
        from bench.plain_search import dijkstra_from_both_ends, hops_from_both_ends

        graph, (us, vs) = self.graph, self.graph.ids[self.ends]
        first, head = zip(graph.topology.forward, graph.topology.backward, strict=True)

        def plain() -> np.ndarray:
            if graph.weights:
                return dijkstra_from_both_ends(first, head, graph.weights[:2], *self.ends)
            return hops_from_both_ends(first, head, *self.ends)

        assert np.array_equal(plain(), self.oracle.distances(us, vs))
        singles = list(zip(us[:2000].tolist(), vs[:2000].tolist(), strict=True))
        rounds = {
            "batch": querying(self.oracle, (us, vs)),
            "single": timed(lambda: [self.oracle.distance(u, v) for u, v in singles], len(singles)),
            "plain": timed(plain, len(us)),
        }
        return in_turns(rounds | (self._peers() if self.name in _SMALLER else {}), _TURNS)

    def _peers(self) -> dict[str, Round]:
        import igraph
        import networkx as nx

        from howfar.graph.adjacency import tails_of

        arcs = np.column_stack(
            (tails_of(self.graph.topology.forward), self.graph.topology.forward.head)
        ).tolist()
        in_igraph, in_networkx = igraph.Graph(self.graph.vertices, arcs, directed=True), nx.DiGraph(arcs)
        in_networkx.add_nodes_from(range(self.graph.vertices))
        pairs = self.ends[:, :_PEER_PAIRS].T.tolist()

        def by_networkx() -> None:
            for u, v in pairs:
                with suppress(nx.NetworkXNoPath):
                    nx.bidirectional_shortest_path(in_networkx, u, v)

        return {
            "networkx": timed(by_networkx, len(pairs)),
            "igraph": timed(lambda: [in_igraph.distances(u, v) for u, v in pairs], len(pairs)),
        }


def _stores(subjects: list[_Subject], work: Path) -> Section:
    rows, targets = [], []
    for each in subjects:
        theirs = [None, None]
        if each.name in _SMALLER:
            with release.running() as process:
                seconds, size = process.call(
                    _build, each.file, work / f"{each.name} labels", {"method": "exact"}
                )
            theirs = [size / 1e6, seconds]
            targets += [
                Target(f"{each.name}: smaller than labels", size / each.bytes, _SMALLER[each.name], unit="×"),
                Target(f"{each.name}: built sooner than labels", seconds / each.seconds, 8, unit="×"),
            ]
        rows.append(
            [each.name, each.graph.vertices, each.graph.edges, each.bytes / 1e6, each.seconds, *theirs]
        )
    return Section(
        "Stores to search",
        "Directed graphs, built from their files on one thread, without the imports. The generated ones "
        "follow Chung and Lu's model with the exponent 2.5, and the weights run from 1 to 99. The labels are "
        "those of the last release.",
        ["graph", "vertices", "arcs", "MB", "build, CPU s", "labels, MB", "their build, CPU s"],
        rows,
        targets,
    )


def _pairs(times: dict[str, dict[str, float]]) -> Section:
    who = ("batch", "single", "plain", "networkx", "igraph")
    return Section(
        "A random pair, by search",
        "Microseconds on one thread. The plain search runs from both ends in numba, on arrays in memory, and "
        "always moves the smaller frontier. networkx is timed with `bidirectional_shortest_path`, and igraph "
        "with `distances`.",
        ["graph", "in a batch", "one call each", "plain search", "networkx", "igraph"],
        [[name, *(each[by] / 1e3 if by in each else None for by in who)] for name, each in times.items()],
        [
            Target(
                f"{name}: against the plain search", each["plain"] / each["batch"], _QUICKER[name], unit="×"
            )
            for name, each in times.items()
        ],
    )


def _matrices(subjects: list[_Subject]) -> Section:
    rows, targets = [], []
    for each in subjects:
        rng = np.random.default_rng(2)
        us, vs = rng.choice(each.graph.ids, (2, SIDE))
        cells = rng.integers(SIDE, size=each.ends.shape)
        rounds = {
            "matrix": timed(partial(each.oracle.matrix, us, vs, threads=1), SIDE**2),
            "pairs": querying(each.oracle, (us[cells[0]], vs[cells[1]])),
        }
        times = in_turns(rounds, turns=1 if each.graph.weights else _TURNS, in_a_row=1)
        rows.append([each.name, times["matrix"], times["pairs"]])
        targets.append(
            Target(f"{each.name}: against its pairs", times["pairs"] / times["matrix"], 3, unit="×")
        )
    method = f"Nanoseconds a cell of a {SIDE:,} × {SIDE:,} matrix, and for a sample of its pairs in a batch."
    return Section("A matrix, by search", method, ["graph", "matrix", "pairs"], rows, targets)


def _radius(subject: _Subject) -> Section:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    graph, oracle = subject.graph, subject.oracle
    first, head = graph.topology.forward
    matrix = csr_array((np.ones(len(head)), head, first.astype(np.int32)), (graph.vertices,) * 2)
    origins = np.random.default_rng(3).choice(np.flatnonzero(np.diff(first)), _ORIGINS).tolist()

    def ours() -> list[int]:
        return [len(oracle.nearest(u, within=2)[0]) for u in graph.ids[origins].tolist()]

    def theirs() -> list[int]:
        return [len(np.flatnonzero(dijkstra(matrix, indices=u, limit=2) <= 2)) for u in origins]

    sizes = ours()
    assert sizes == theirs()
    times = in_turns({"ours": timed(ours, _ORIGINS), "scipy": timed(theirs, _ORIGINS)}, _TURNS)
    return Section(
        "All within two hops",
        f"`nearest(u, within=2)` on {subject.name}, from vertices that have an arc out, beside scipy's "
        "`dijkstra` with `limit`.",
        ["vertices found", "howfar, µs", "scipy, µs"],
        [[np.mean(sizes), times["ours"] / 1e3, times["scipy"] / 1e3]],
        [Target("against scipy", times["scipy"] / times["ours"], 3, unit="×")],
    )


def run(setting: Setting) -> list[Section]:
    from bench.worlds import write_power_law

    files = {
        "Epinions": setting.graph(EPINIONS),
        "Gnutella31": setting.graph(GNUTELLA),
        _CHUNG_LU: write_power_law(setting.work / "plain.parquet", VERTICES, ARCS),
        _WEIGHTED: write_power_law(setting.work / "weighted.parquet", VERTICES, ARCS, weighted=True),
    }
    subjects = [_Subject(name, file, setting.work) for name, file in files.items()]
    times = {each.name: each.pairs() for each in subjects}
    return [_stores(subjects, setting.work), _pairs(times), _matrices(subjects[2:]), _radius(subjects[1])]

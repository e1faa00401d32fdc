"""Matrices, paths and bounds on NY, beside pandana."""

from __future__ import annotations

import howfar
from bench import quality
from bench.harness import NY, Section, Setting, Target, random_pairs
from bench.timing import Round, in_turns, timed

SIDE, PATHS = 1000, 2000


def _rounds(label: str, oracle: howfar.Oracle) -> dict[tuple[str, str], Round]:
    us, vs = random_pairs(oracle, PATHS)
    return {
        (label, "cell"): timed(lambda: oracle.matrix(us[:SIDE], vs[:SIDE], threads=1), SIDE**2),
        (label, "path"): timed(lambda: list(map(oracle.path, us.tolist(), vs.tolist())), PATHS),
    }


def run(setting: Setting) -> list[Section]:
    oracles = {
        "`exact`": howfar.build(setting.graph(NY), setting.work / "exact", method="exact"),
        "k = 4": howfar.build(setting.graph(NY), setting.work / "bunches", k=4),
    }
    with setting.pandana() as peer:
        rounds = {("pandana", "cell"): peer.pairs, ("pandana", "path"): peer.paths}
        for label, oracle in oracles.items():
            rounds |= _rounds(label, oracle)
        best = in_turns(rounds)
    peer_pair_ns, peer_path_ns = best["pandana", "cell"], best["pandana", "path"]
    truth, rows, targets = quality.truth_of(setting.graph(NY)), [], []
    for label, oracle in oracles.items():
        cell_ns, path_ns = best[label, "cell"], best[label, "path"]
        lower = float((oracle.bounds(truth.us, truth.vs)[0] / truth.distances).mean())
        rows.append([label, cell_ns, path_ns / 1000, lower])
        targets += [
            Target(
                f"{label}: matrix cells against pandana's pairs",
                peer_pair_ns / cell_ns,
                at_least=1000,
                unit="×",
            ),
            Target(f"{label}: paths against pandana's", peer_path_ns / path_ns, at_least=1, unit="×"),
        ]
    targets.append(Target("k = 4: mean lower bound over true distance", rows[-1][-1], at_least=0.9))
    rows.append(["pandana", peer_pair_ns, peer_path_ns / 1000, None])
    method = (
        f"One thread each. The matrix is {SIDE:,} × {SIDE:,} random vertices. Paths are {PATHS:,} calls of "
        "`path`, each of which returns a Python list; pandana gets them as one batch. Bounds are on "
        f"{quality.METHOD}."
    )
    return [Section("NY", method, ["", "ns a matrix cell", "µs a path", "lower bound / true"], rows, targets)]

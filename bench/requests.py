"""Matrices, paths and bounds on NY, beside pandana."""

from __future__ import annotations

import howfar
from bench import quality
from bench.harness import NY, Section, Setting, Target, best_seconds, random_pairs
from bench.peers import ROUNDS

SIDE, PATHS = 1000, 2000


def _measure(oracle: howfar.Oracle, truth: quality.Truth) -> tuple[float, float, float]:
    us, vs = random_pairs(oracle, PATHS)
    cell_ns = best_seconds(lambda: oracle.matrix(us[:SIDE], vs[:SIDE], threads=1)) / SIDE**2 * 1e9
    path_ns = best_seconds(lambda: list(map(oracle.path, us.tolist(), vs.tolist())), ROUNDS) / PATHS * 1e9
    return cell_ns, path_ns, float((oracle.bounds(truth.us, truth.vs)[0] / truth.distances).mean())


def run(setting: Setting) -> list[Section]:
    peer, truth, rows, targets = setting.pandana(), quality.truth_of(setting.graph(NY)), [], []
    for label, options in (("`exact`", {"method": "exact"}), ("k = 4", {"k": 4})):
        with howfar.build(setting.graph(NY), setting.work / "ny", **options) as oracle:
            cell_ns, path_ns, lower = _measure(oracle, truth)
        rows.append([label, cell_ns, path_ns / 1000, lower])
        targets += [
            Target(
                f"{label}: matrix cells against pandana's pairs",
                peer.pair_ns / cell_ns,
                at_least=1000,
                unit="×",
            ),
            Target(f"{label}: paths against pandana's", peer.path_ns / path_ns, at_least=1, unit="×"),
        ]
    targets.append(Target("k = 4: mean lower bound over true distance", rows[-1][-1], at_least=0.9))
    rows.append(["pandana", peer.pair_ns, peer.path_ns / 1000, None])
    method = (
        f"One thread each. The matrix is {SIDE:,} × {SIDE:,} random vertices. Paths are {PATHS:,} calls of "
        "`path`, each of which returns a Python list; pandana gets them as one batch. Bounds are on "
        f"{quality.METHOD}."
    )
    return [Section("NY", method, ["", "ns a matrix cell", "µs a path", "lower bound / true"], rows, targets)]

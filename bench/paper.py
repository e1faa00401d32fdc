"""The paper's claims: steps a query, the size of each part, and preprocessing on dense graphs."""

from __future__ import annotations

import math
import shutil
import time
import timeit
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import howfar
from bench.harness import NY, Section, Setting, Target, nanoseconds_a_pair, querying, random_pairs
from bench.isolated import timed_build
from bench.timing import in_turns
from howfar.evaluation import Evaluation, evaluate, plot
from howfar.graph.graph import Graph
from howfar.index.bunches.wulff_nilsen.refine import STEP_LIMIT
from howfar.reading.assemble import graph_from_arrays
from howfar.reading.graphs import read_graph
from howfar_model.options import ReadOptions

SEARCHES = ("linear", "binary", "constant")
SWEEP_PAIRS = 200_000
GRID_SIDE = 256
DENSE_VERTICES = 5_000


def run(setting: Setting) -> list[Section]:
    roads, town = read_graph(setting.graph(NY), ReadOptions()), grid(GRID_SIDE)
    return [
        beside_pandana(setting, roads),
        steps_by_k(setting, roads),
        steps_by_epsilon(setting, town),
        sizes_by_n(setting),
        variants(setting, town),
        dense_graphs(setting),
    ]


def grid(side: int) -> Graph:
    cell = np.arange(side * side).reshape(side, side)
    tails, heads = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    weights = np.random.default_rng(side).integers(1, 1001, len(tails))
    return graph_from_arrays(tails, heads, weights, vertices=side * side)


def random_graphs(degree: int) -> Iterator[tuple[str, Graph]]:
    """The same random edges, under three kinds of weights."""
    rng, pairs = np.random.default_rng(degree), np.array(np.triu_indices(DENSE_VERTICES, 1), np.int32)
    tails, heads = pairs[:, rng.random(pairs.shape[1]) < degree / (DENSE_VERTICES - 1)]
    x, y = rng.uniform(0, 10_000, (2, DENSE_VERTICES))
    for name, weights in {
        "random": rng.integers(1, 1001, len(tails)),
        "Euclidean": np.ceil(np.hypot(x[tails] - x[heads], y[tails] - y[heads])),
        "none": None,
    }.items():
        yield name, graph_from_arrays(tails, heads, weights, vertices=DENSE_VERTICES)


@contextmanager
def built(setting: Setting, graph: Graph, **options: object) -> Iterator[tuple[howfar.Oracle, float]]:
    """An oracle without paths, and the seconds from the graph in memory to its store."""
    start = time.perf_counter()
    with howfar.build(graph, setting.work / "sweep", paths=False, **options) as oracle:
        yield oracle, time.perf_counter() - start
    shutil.rmtree(setting.work / "sweep")


def checked(graph: Graph, oracle: howfar.Oracle, sources: int) -> Evaluation:
    evaluation = evaluate(graph, oracle, sources=sources)
    if not evaluation.ok:
        raise AssertionError(evaluation.verdict)
    return evaluation


def work(oracle: howfar.Oracle, strategy: str) -> list[float]:
    """Worst and mean probes, worst and mean steps, and nanoseconds a pair."""
    vertices = np.random.default_rng(2).integers(oracle.info.vertices, size=(2, SWEEP_PAIRS), dtype=np.int32)
    probes, steps = oracle._open_engine().index.count_work(strategy, *vertices)
    nanoseconds = nanoseconds_a_pair(oracle, random_pairs(oracle, SWEEP_PAIRS), strategy=strategy)
    return [int(probes.max()), probes.mean(), int(steps.max()), steps.mean(), nanoseconds]


WORK = ("worst probes", "mean probes", "worst steps", "mean steps", "ns a pair")


def step_limit(oracle: howfar.Oracle) -> int:
    return oracle._open_engine().view.parameters[STEP_LIMIT]


def draw_work(file: Path, along: str, values: Sequence[float], lines: dict[str, list[list[float]]]) -> Path:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    probes, steps, clock = panels = figure.subplots(1, 3, sharex=True)
    for colour, (name, rows) in enumerate(lines.items()):
        worst_probes, mean_probes, worst_steps, mean_steps, nanoseconds = zip(*rows, strict=True)
        for axes, worst, mean in ((probes, worst_probes, mean_probes), (steps, worst_steps, mean_steps)):
            axes.plot(values, worst, f".-C{colour}")
            axes.plot(values, mean, f".--C{colour}")
        clock.plot(values, nanoseconds, f".-C{colour}", label=name)
    titles = ("bunch probes: worst, and mean (dashed)", "steps: worst, and mean (dashed)", "ns a pair")
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, xlabel=along, xscale="log", ylim=(0, None))
        axes.set_xticks(values, map(str, values))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    clock.legend()
    figure.savefig(file, dpi=90)
    return file


def beside_pandana(setting: Setting, roads: Graph) -> Section:
    store = setting.work / "ny"
    build = timed_build(setting.graph(NY), store, k=8, epsilon=0.5)
    with setting.pandana() as peer, howfar.open(store) as oracle:
        pairs = random_pairs(oracle)
        rounds = {name: querying(oracle, pairs, strategy=name) for name in oracle.info.strategies}
        nanoseconds = in_turns({**rounds, "pandana": peer.pairs})
        evaluation = checked(roads, oracle, sources=32)
    plot(evaluation, setting.plots / "stretch-by-rank.png")
    speed = {name: nanoseconds["pandana"] / each for name, each in nanoseconds.items()}
    return Section(
        "Every strategy on one store",
        "New York, `wulff-nilsen` at k = 8 and ε = 0.5, built from the file on all cores in "
        f"{build.seconds:.1f} s (pandana: {peer.build_seconds:.1f} s). Queries run on one thread. The mean "
        "stretch is of random pairs; the worst also covers the near pairs that `howfar evaluate` draws.",
        ("strategy", "guarantee", "mean stretch", "worst stretch", "ns a pair", "× pandana"),
        [
            (
                each.strategy,
                each.guarantee,
                each.random.mean,
                each.worst,
                nanoseconds[each.strategy],
                speed[each.strategy],
            )
            for each in evaluation.strategies
        ],
        [
            Target("`constant`, pairs a second against pandana", speed["constant"], at_least=50, unit="×"),
            Target("`coarse`, pairs a second against pandana", speed["coarse"], at_least=300, unit="×"),
            Target("build time against pandana's", build.seconds / peer.build_seconds, at_most=3, unit="×"),
            Target("peak memory of the build", build.peak_bytes / 1e9, at_most=3, unit="GB"),
        ],
        [setting.plots / "stretch-by-rank.png"],
    )


def steps_by_k(setting: Setting, roads: Graph) -> Section:
    ks, rows = (4, 8, 16, 32, 64), []
    lines: dict[str, list[list[float]]] = {name: [] for name in SEARCHES}
    for k in ks:
        with built(setting, roads, k=k, epsilon=0.5) as (oracle, _):
            limits = (k, 3 * math.ceil(math.log2(k)) + 6, 4 * (step_limit(oracle) + 2))
            for name, limit in zip(SEARCHES, limits, strict=True):
                lines[name].append(work(oracle, name))
                rows.append((k, name, limit, *lines[name][-1]))
    return Section(
        "Work a query as k grows",
        f"New York at ε = 0.5, {SWEEP_PAIRS:,} random pairs, counted by the kernels that answer them. A "
        "probe is a look-up in a bunch. A step is a level climbed, a halving, or a move down the comb. "
        "`constant` takes at most 3T = 78 steps at any k: T to search each pointer map, and T to refine.",
        ("k", "strategy", "probe limit", *WORK),
        rows,
        plots=[draw_work(setting.plots / "work-by-k.png", "k", ks, lines)],
    )


def steps_by_epsilon(setting: Setting, town: Graph) -> Section:
    epsilons, rows, line = (1, 0.5, 0.25, 0.1, 0.03, 0.01), [], []
    for epsilon in epsilons:
        with built(setting, town, k=8, epsilon=epsilon) as (oracle, _):
            line.append(work(oracle, "constant"))
            parts = oracle.info.parts
            rows.append(
                (
                    epsilon,
                    step_limit(oracle),
                    parts["comb"] // 8,
                    parts["pointers"] / town.vertices,
                    *line[-1],
                )
            )
    return Section(
        "Work a query as ε shrinks",
        f"`constant` at k = 8, on a {GRID_SIDE} × {GRID_SIDE} grid with weights from 1 to 1,000. T is the "
        "most steps that `refine_dist` takes. The search for the first pointer counts as steps too.",
        ("ε", "T", "comb values", "pointer bytes a vertex", *WORK),
        rows,
        plots=[draw_work(setting.plots / "work-by-epsilon.png", "ε", epsilons, {"constant": line})],
    )


def sizes_by_n(setting: Setting) -> Section:
    k, rows = 4, []
    for side in (32, 64, 128, 256, 512):
        graph, n = grid(side), side * side
        with built(setting, graph, k=k, epsilon=0.5) as (oracle, _):
            entries, parts = oracle.info.entries, oracle.info.parts
            comb_bound = (parts["estimates"] // 8 - 2) * (step_limit(oracle) + 1)
        with built(setting, graph, k=k, method="mendel-naor") as (oracle, _):  # the same trees
            leaves = oracle.info.entries
        in_bytes = (parts[name] / n for name in ("bunches", "trees", "pointers"))
        bound = n ** (1 + 1 / k)
        rows.append(
            (
                n,
                entries / (k * bound),
                leaves / bound,
                parts["comb"] // 8,
                comb_bound,
                parts["pointers"] / (k * bound),
                *in_bytes,
            )
        )
    return Section(
        "The size of each part",
        f"Square grids at k = {k} and ε = 0.5. The paper bounds the bunches and the pointer maps by "
        "O(k·n^(1+1/k)) and the trees by O(n^(1+1/k)), so those ratios must not grow with n. It bounds the "
        "comb by T + 1 values for each distinct coarse estimate.",
        (
            "n",
            "bunch entries / k·n^(1+1/k)",
            "tree leaves / n^(1+1/k)",
            "comb values",
            "comb bound",
            "pointer bytes / k·n^(1+1/k)",
            "bunches, bytes a vertex",
            "trees, bytes a vertex",
            "pointers, bytes a vertex",
        ),
        rows,
    )


def variants(setting: Setting, town: Graph) -> Section:
    rows = []
    for name, options in {
        "plain": {},
        "C = 2": {"coarse_factor": 2},
        "C = 8": {"coarse_factor": 8},
        "C = 64": {"coarse_factor": 64},
        "compact": {"compact": True},
    }.items():
        with built(setting, town, k=5, epsilon=1, **options) as (oracle, seconds):
            sizes = (oracle.info.parts[part] / town.vertices for part in ("bunches", "trees", "pointers"))
            *_, steps, nanoseconds = work(oracle, "constant")
            rows.append((name, oracle.info.levels, step_limit(oracle), *sizes, seconds, steps, nanoseconds))
    return Section(
        "The factor C and the compact variant",
        f"The {GRID_SIDE} × {GRID_SIDE} grid at k = 5 and ε = 1, the least k at which `--compact` gains a "
        "level. Every row guarantees a stretch of 15. Sizes are bytes a vertex.",
        ("variant", "levels", "T", "bunches", "trees", "pointers", "build, s", "mean steps", "ns a pair"),
        rows,
    )


def race(setting: Setting, graph: Graph, k: int, method: str, judged: bool) -> tuple[float, float | None]:
    """Seconds to build, and if asked for, the mean stretch of `tightest`."""
    store = setting.work / "dense"
    build = partial(howfar.build, graph, store, k=k, method=method, paths=False)
    seconds = min(timeit.repeat(build, repeat=3 if graph.edges < 10**6 else 2, number=1))
    if not judged:
        return seconds, None
    return seconds, checked(graph, howfar.open(store), sources=2).strategies[0].random.mean


def dense_graphs(setting: Setting) -> Section:
    degrees, gains, densest = (16, 64, 250, 1000, 4000), defaultdict(list), {}
    for degree in degrees:
        for weights, graph in random_graphs(degree):
            for k in (6, 16):
                plain, sparsified = (
                    race(setting, graph, k, method, degree == degrees[-1])
                    for method in ("thorup-zwick", "spanner")
                )
                gains[weights, k].append(plain[0] / sparsified[0])
                densest[weights, k] = (plain[0], sparsified[0], plain[1], sparsified[1])

    def faster_from(gain: list[float]) -> object:
        return next((degree for i, degree in enumerate(degrees) if min(gain[i:]) > 1), "never")

    return Section(
        "Dense graphs",
        f"Random graphs of {DENSE_VERTICES:,} vertices, from memory to a store without paths, on all cores. "
        "Weights are random from 1 to 1,000, distances between random points in a square, or absent. "
        "The columns by mean degree give `thorup-zwick`'s build time over `spanner`'s. Seconds, and the mean "
        "stretch of `tightest`, are for the densest graph, which has 10 million edges.",
        (
            *("weights", "k", *(f"degree {degree:,}" for degree in degrees), "spanner is faster from degree"),
            *("thorup-zwick, s", "spanner, s", "thorup-zwick, stretch", "spanner, stretch"),
        ),
        [(*case, *gain, faster_from(gain), *densest[case]) for case, gain in gains.items()],
    )

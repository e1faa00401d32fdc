"""What size buys: each method on a road graph and a social one."""

from __future__ import annotations

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import howfar
from bench import quality
from bench.harness import EPINIONS, NY, Section, Setting, nanoseconds_a_pair, querying, random_pairs
from bench.timing import best_seconds, in_turns

GRAPHS = {"NY": (NY, (3, 4, 6, 8, 16)), "Epinions": (EPINIONS, (2, 3, 4, 6, 8))}


class Point(NamedTuple):
    graph: str
    oracle: str
    build_seconds: float
    bytes_a_vertex: float
    ns_a_pair: float
    mean_stretch: float
    p99_stretch: float
    guarantee: float


def _point(setting: Setting, graph: str, label: str, **options: object) -> Point:
    file, start = setting.graph(GRAPHS[graph][0]), time.perf_counter()
    with howfar.build(file, setting.work / f"{graph} {label}", no_paths=True, **options) as oracle:
        seconds, info = time.perf_counter() - start, oracle.info
        stretch, speed = (
            quality.truth_of(file).stretch(oracle),
            nanoseconds_a_pair(oracle, random_pairs(oracle)),
        )
    return Point(
        graph,
        label,
        seconds,
        info.bytes / info.vertices,
        speed,
        stretch.mean(),
        np.percentile(stretch, 99),
        info.stretch,
    )


def _plot_accuracy(points: list[Point], file: Path) -> Path:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, graph in zip(figure.subplots(1, len(GRAPHS)), GRAPHS, strict=True):
        exact, *bunches = (each for each in points if each.graph == graph)
        sizes = [each.bytes_a_vertex for each in bunches]
        axes.plot(sizes, [each.p99_stretch for each in bunches], "o--", label="bunches, 99th percentile")
        axes.plot(sizes, [each.mean_stretch for each in bunches], "o-", label="bunches, mean")
        axes.plot(exact.bytes_a_vertex, 1, "*", markersize=12, label="exact")
        # A point that lies on the one before it would only blur that one's label.
        for each, before in zip(bunches, [exact, *bunches], strict=False):
            if each.p99_stretch != before.p99_stretch:
                place = (each.bytes_a_vertex, each.p99_stretch)
                axes.annotate(each.oracle, place, (4, 4), textcoords="offset points")
        axes.set(title=graph, xlabel="bytes a vertex", ylabel="stretch of tightest")
        axes.margins(0.15)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(file, dpi=110)
    return file


def _plot_speed(speeds: dict[str, float], file: Path) -> Path:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    colours = ["C0" if name.startswith("howfar") else "C7" for name in speeds]
    axes.bar_label(axes.barh(list(speeds), list(speeds.values()), color=colours), fmt="{:,.0f}", padding=3)
    axes.set(
        xscale="log", xlabel="nanoseconds a pair on NY, one thread", xlim=(10, 10 * max(speeds.values()))
    )
    axes.invert_yaxis()
    figure.savefig(file, dpi=110)
    return file


def _beside_pandana(setting: Setting, labels: tuple[str, ...]) -> dict[str, float]:
    oracles = {f"howfar, {label}": howfar.open(setting.work / f"NY {label}") for label in labels}
    rounds = {name: querying(oracle, random_pairs(oracle)) for name, oracle in oracles.items()}
    with setting.pandana() as peer:
        return in_turns({**rounds, "pandana": peer.pairs})


def run(setting: Setting) -> list[Section]:
    points = []
    for graph, (_, ks) in GRAPHS.items():
        points.append(_point(setting, graph, "exact", method="exact"))
        points += [_point(setting, graph, f"k = {k}", k=k) for k in ks]
    roads = {each.oracle: each for each in points if each.graph == "NY"}
    search_ns = quality.truth_of(setting.graph(NY)).search_seconds * 1e9
    speeds = {**_beside_pandana(setting, ("exact", "k = 4", "k = 16")), "scipy, one Dijkstra": search_ns}
    header = [
        "graph",
        "oracle",
        "build, s",
        "bytes a vertex",
        "ns a pair",
        "mean stretch",
        "99th percentile",
        "guarantee",
    ]
    return [
        Section(
            "Each method with its default strategy",
            f"Built without paths on all cores, queried on one thread. Stretch is on {quality.METHOD}.",
            header,
            points,
            plots=[
                _plot_accuracy(points, setting.plots / "accuracy-and-size.png"),
                _plot_speed(speeds, setting.plots / "speed.png"),
            ],
        ),
        _losses(setting, roads["exact"], search_ns),
    ]


def _losses(setting: Setting, exact: Point, search_ns: float) -> Section:
    with howfar.open(setting.work / "NY exact") as oracle:
        info, (us, vs) = oracle.info, random_pairs(oracle, 10_000)
        call_ns = best_seconds(lambda: list(map(oracle.distance, us.tolist(), vs.tolist()))) / len(us) * 1e9
        everyone = oracle.sample_ids(info.vertices)
        row_ns = best_seconds(lambda: oracle.matrix(everyone[:1], everyone, threads=1)) * 1e9
    graph_bytes = 8 * info.vertices + 2 * 12 * info.edges
    return Section(
        "Where howfar loses",
        "On NY with `exact`. An oracle is much larger than its graph, and knows nothing of a changed "
        "weight until it is built again. A search needs no build, so it wins when there are few sources. "
        "One pair a call pays for Python, not for the kernel.",
        ["", "howfar", "otherwise"],
        [
            ["MB: the oracle, and the graph in compressed rows", info.bytes / 1e6, graph_bytes / 1e6],
            ["seconds to the first answer: a build, and one Dijkstra", exact.build_seconds, search_ns / 1e9],
            ["ms from one source to every vertex: `matrix`, and one Dijkstra", row_ns / 1e6, search_ns / 1e6],
            ["µs a pair: one `distance` call each, and a batch", call_ns / 1e3, exact.ns_a_pair / 1e3],
        ],
    )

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
from bench.timing import in_turns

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
            "The paper's bunches, by k",
            f"Built without paths on all cores, queried on one thread. Stretch is on {quality.METHOD}. "
            "The plots have exact labels beside them.",
            header,
            [each for each in points if each.oracle != "exact"],  # other topics have those figures
            plots=[
                _plot_accuracy(points, setting.plots / "accuracy-and-size.png"),
                _plot_speed(speeds, setting.plots / "speed.png"),
            ],
        ),
    ]

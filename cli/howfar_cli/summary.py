"""An oracle in words: what was read, what was chosen, what is guaranteed and what was measured."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from howfar_cli.printing import counted, print_result, table, warn
from howfar_model.display import guarantee, method_with_parameters
from howfar_model.results import Info
from howfar_model.sizes import format_size

if TYPE_CHECKING:
    from howfar.evaluation import Evaluation

_WEIGHTS = {"none": "unweighted", "integer": "integer weights", "float": "float weights"}


def _measured(info: Info) -> list[str]:
    if info.measured_mean_stretch is None:
        return []
    mean, p99 = info.measured_mean_stretch, info.measured_p99_stretch
    return [f"stretch {mean:.3f} on average, {p99:.2f} at the 99th percentile (measured, not guaranteed)"]


def summary(info: Info) -> str:
    """One topic a line."""
    reading = info.reading
    graph = [
        counted(info.vertices, "junction") if info.profile else counted(info.vertices, "vertex", "vertices"),
        counted(info.edges, "edge"),
        counted(reading.components, "component"),
        _WEIGHTS[reading.weights],
        f"{info.id_type} ids",
    ]
    size = f"{format_size(info.bytes)} in {counted(info.shards, 'shard')}"
    if info.entries:
        size += f", {info.entries / info.vertices:,.1f} entries a vertex"
    others = [name for name in info.strategies if name != info.strategy]
    topics = {
        "format": [reading.format],
        "columns": [reading.columns] if reading.columns else [],
        "direction": [reading.direction or ("directed" if info.directed else "undirected")],
        "graph": [", ".join(graph)],
        "dropped": [f"{counted(reading.loops, 'loop')}, {counted(reading.parallel_edges, 'parallel edge')}"],
        "left out": [f"{words}: {count:,}" for words, count in sorted(reading.left_out.items())],
        "method": [method_with_parameters(info), *info.notes],
        "guarantee": [
            f"{guarantee(info.stretch)} ({info.strategy}, the default strategy)",
            *(f"{guarantee(info.strategies[name])} ({name})" for name in others),
        ],
        "sampled": _measured(info),
        "measures": [f"{' and '.join(info.measures)}; routes are shortest by the first"]
        * bool(info.measures),
        "points": ["yes"] * info.coordinates,
        "map": [f"for {info.traveller}, as of {info.map_date or 'an unknown date'}", info.credit or ""]
        * bool(info.profile),
        "paths": ["yes" if info.paths else "no"],
        "graph kept": ["yes, for quick updates" if info.live else "yes" if info.graph else "no"],
        "size": [size],
        "generation": [f"{info.generation}, built {info.created} with seed {info.seed}"],
        "updated": [", ".join(f"{count} {topic}" for topic, (count,) in _counts(info).items())]
        * bool(info.update),
    }
    return _by_topic(topics)


def _counts(info: Info) -> dict[str, list[str]]:
    if (report := info.update) is None:
        return {}
    if info.profile:
        counts = {"changed": report.changed, "closed": report.removed, "reopened": report.added}
    else:
        counts = {"changed": report.changed, "added": report.added, "removed": report.removed}
        counts["new vertices"] = report.new_vertices
    return {topic: [f"{count:,}"] for topic, count in counts.items()}


def update_summary(info: Info) -> str:
    """What the update that made this generation did."""
    report = info.update
    assert report is not None
    index = "built afresh, which is the slow way" if report.rebuilt else "updated the quick way"
    return _by_topic(
        {
            "start": ["the graph as it was built"] * report.reset,
            "counted in": ["pairs of consecutive nodes, in each direction"] * bool(info.profile),
            **_counts(info),
            "unmatched": [f"{report.unmatched:,}", *report.first_unmatched],
            "index": [index],
            "size": [format_size(info.bytes)],
            "generation": [info.generation],
        }
    )


def _by_topic(topics: dict[str, list[str]]) -> str:
    rows = [
        ("" if place else topic, line) for topic, lines in topics.items() for place, line in enumerate(lines)
    ]
    return table(rows, left=2)


def print_warnings(info: Info) -> None:
    warn(info.reading.warnings)


def print_info(info: Info, json: bool) -> None:
    """The result of every verb that ends with an oracle."""
    print_result(info.to_dict(), summary(info), json)
    print_warnings(info)


def _figure(value: float, form: str = ".3f") -> str:
    return "-" if math.isnan(value) else format(value, form)


def accuracy_table(evaluation: Evaluation) -> str:
    """A row for each strategy: its stretch on random pairs, beside its guarantee."""
    rows = [("strategy", "guarantee", "mean", "p99", "worst", "exact", "lower/true", "ns a pair")]
    for result in evaluation.strategies:
        random = result.random
        rows.append(
            (
                result.strategy,
                f"{result.guarantee:g}",
                _figure(random.mean),
                _figure(random.p99),
                _figure(random.worst),
                _figure(random.exact, ".1%"),
                _figure(random.lower_bound),
                _figure(result.seconds_per_pair * 1e9, ",.0f"),
            )
        )
    return table(rows)


def rank_table(evaluation: Evaluation) -> str:
    """A row for each Dijkstra rank: the mean and the worst stretch of each strategy."""
    rows = [["rank", *(result.strategy for result in evaluation.strategies)]]
    for rank in evaluation.strategies[0].by_rank:
        groups = [result.by_rank[rank] for result in evaluation.strategies]
        rows.append([f"{rank:,}", *(f"{_figure(group.mean)} / {_figure(group.worst)}" for group in groups)])
    return table(rows, left=0)

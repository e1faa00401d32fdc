"""Draw an evaluation. matplotlib is optional, so it is imported only here and only when needed."""

from __future__ import annotations

import itertools
import os
from pathlib import Path
from typing import Any

from howfar.evaluation.results import Evaluation
from howfar_model.errors import InvalidInputError

_FORMATS = (".png", ".svg", ".pdf")


def check_plot(file: str | os.PathLike[str]) -> None:
    """Refuse a plot that could not be written, before any time is spent on the evaluation."""
    path = Path(file)
    if path.suffix.lower() not in _FORMATS:
        raise InvalidInputError(f"cannot draw {path}: its name must end in one of {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise InvalidInputError(f"cannot draw {path}: there is no folder {path.parent}. Create it first.")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InvalidInputError("--plot needs matplotlib: pip install 'howfar[plot]'.") from None


def plot(evaluation: Evaluation, file: str | os.PathLike[str]) -> None:
    """Stretch and lower bounds by Dijkstra rank, a line for each strategy."""
    check_plot(file)
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter

    figure = Figure(figsize=(12, 4), layout="constrained")
    figure.suptitle(f"{evaluation.method}: {evaluation.pairs:,} pairs from {evaluation.sources:,} sources")
    mean, worst, lower = figure.subplots(1, 3, sharex=True)
    # Strategies often give the same answers, so hollow markers keep each one in sight.
    for result, marker in zip(evaluation.strategies, itertools.cycle("osx+^v")):
        style: dict[str, Any] = {"marker": marker, "fillstyle": "none", "linewidth": 1}
        ranks, groups = list(result.by_rank), result.by_rank.values()
        (line,) = mean.plot(ranks, [each.mean for each in groups], label=result.strategy, **style)
        colour = line.get_color()
        worst.plot(ranks, [each.worst for each in groups], color=colour, **style)
        worst.axhline(result.guarantee, color=colour, linestyle=":")
        lower.plot(ranks, [each.lower_bound for each in groups], color=colour, **style)
    mean.set_title("mean stretch")
    worst.set_title("worst stretch, and the guarantee (dotted)")
    lower.set(title="mean lower bound / true distance", ylim=(0, 1.05))
    for axes in (mean, worst, lower):
        axes.set_xlabel("Dijkstra rank")
        axes.grid(alpha=0.3)
    if any(result.by_rank for result in evaluation.strategies):
        mean.set_xscale("log", base=2)
        for axes in (mean, worst):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(LogFormatter())
    mean.legend()
    try:
        figure.savefig(file)
    except OSError as error:
        raise InvalidInputError(f"cannot write {file}: {error.strerror}. Choose another file.") from None

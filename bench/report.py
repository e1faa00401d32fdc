"""Sections as Markdown."""

from __future__ import annotations

import math
import os
import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from numbers import Real
from pathlib import Path

from bench.harness import Section, Target

DOCS = Path(__file__).parents[1] / "docs"
_SECTION = re.compile(r"^(### [^\n]+)\n.*?(?=^#|\Z)", re.MULTILINE | re.DOTALL)
_VERDICTS = re.compile(r"\| figure \| measured \| goal \| met \|\n(\|.*\n?)+\n?")
_OF_THE_RELEASE = re.compile(r"^\|.*\brelease\b.*\n(?!\| ---)", re.MULTILINE)


def _cell(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None else str(value)
    if not math.isfinite(value) or abs(value) >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.4g}" if 1 < value < 1.2 else f"{value:.3g}"  # a stretch near 1 needs its last digit


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([_cell(value) for value in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _target_row(target: Target) -> list[str]:
    unit = target.unit if target.unit in ("", "×", "%") else f" {target.unit}"
    goals = [
        (word, goal) for word, goal in (("≥", target.at_least), ("≤", target.at_most)) if goal is not None
    ]
    goal = ", ".join(f"{word} {_cell(goal)}{unit}" for word, goal in goals)
    return [target.what, _cell(target.measured) + unit, goal, "yes" if target.met else "**no**"]


def section_text(section: Section) -> str:
    parts = [f"### {section.title}", section.method]
    if section.rows:
        parts.append(_table(section.header, section.rows))
    if section.targets:
        parts.append(_table(["figure", "measured", "goal", "met"], list(map(_target_row, section.targets))))
    parts += [f"![{section.title}](plots/{Path(plot).name})" for plot in section.plots]
    return "\n\n".join(parts)


def update_docs(printed: str) -> None:
    """A page shows the sections whose headings it has, without their verdicts or the last release's rows."""
    printed = _OF_THE_RELEASE.sub("", printed)
    fresh = {each[1]: _VERDICTS.sub("", each[0]).rstrip() + "\n\n" for each in _SECTION.finditer(printed)}
    for page in DOCS.glob("*.md"):
        text = _SECTION.sub(lambda old: fresh.get(old[1], old[0]), page.read_text())
        page.write_text(text.rstrip() + "\n")


def hardware(cores: int) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if platform.system() == "Linux" else []
    cpu = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "grpcio", "pandana", "networkit"))
    system = f"{platform.system()} {'.'.join(platform.release().split('.')[:2])}"
    return (
        f"{cpu}, {cores} cores, {memory:.0f} GiB; {system}, Python {platform.python_version()}, {libraries}"
    )

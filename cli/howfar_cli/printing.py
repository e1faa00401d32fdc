"""Results go to standard output, and notes to standard error."""

from __future__ import annotations

import contextlib
import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

WHOLE_BELOW = 2.0**63
"""Whole numbers below this print as integers."""


def note(text: str) -> None:
    """Tell the user something that is no part of the result."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Tell the user what may have been misread."""
    for warning in warnings:
        note(f"warning: {warning}")


def _plain(value: float) -> int | float:
    return int(value) if abs(value) < WHOLE_BELOW and value == int(value) else float(value)


def number(value: float) -> str:
    """The shortest text that reads back as exactly `value`: 20, 0.1, inf."""
    return repr(_plain(value))


def _json_value(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _json_value(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, float):
        return None if math.isinf(value) else "nan" if math.isnan(value) else _plain(value)
    return value


def as_json(value: Any) -> str:
    """Valid JSON, which has no word for infinity: that becomes null, and NaN becomes "nan"."""
    return json.dumps(_json_value(value))


def print_result(result: Any, text: str, json: bool) -> None:
    """A verb's result, for a program or for a person."""
    print(as_json(result) if json else text, flush=True)


def table(rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Aligned columns: the first `left` hold words, and the rest numbers."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def counted(count: int, one: str, many: str = "") -> str:
    """Such as "1 edge" or "1,200 edges"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"

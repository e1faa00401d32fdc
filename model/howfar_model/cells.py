"""What the values of a table show, whatever kind of table holds them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from numbers import Number

from howfar_model.errors import InvalidInputError
from howfar_model.spellings import UNIT, is_quantity

DASH = "-"
SAMPLE_ROWS = 100
Sample = Callable[[int], Sequence[object]]
"""The first values of the column at a position."""

NO_VALUE = re.compile(r"|[+-]?(?:nan|inf|infinity)|#?n/?a|null|none|[-?.]", re.IGNORECASE)
_UNIT_ALONE = re.compile(rf"[(\[]?(?:in )?{UNIT}[)\]]?|[(\[][^\d()\[\]]{{1,20}}[)\]]|units?", re.IGNORECASE)
_TOTAL = re.compile(
    r"\**(?:(?:grand |sub[ -]?)?tota(?:ls?|le|al|ux)|sum|summe|somme|suma"
    r"|gesamt(?:summe)?|insgesamt|合計|合计|итого)"
    r"(?: \w+)?:?\**",
    re.IGNORECASE,
)


def most(facts: Iterable[object]) -> bool:
    """Whether there are any, and at least half are true."""
    votes = [bool(fact) for fact in facts]
    return 2 * sum(votes) >= len(votes) > 0


def as_text(value: object) -> str:
    """A value as a CSV file would hold it, with nothing for one that is missing."""
    return "" if value is None or (isinstance(value, float) and value != value) else str(value).strip()


def is_numeric(values: Iterable[object]) -> bool:
    """Whether most of the values that are there are numbers, with or without a unit."""
    return most(
        is_quantity(value) if isinstance(value, str) else _is_amount(value)
        for value in values
        if not NO_VALUE.fullmatch(as_text(value))
    )


def _is_amount(value: object) -> bool:
    return isinstance(value, Number | timedelta) and not isinstance(value, bool)


def units_row(sample: Sample, ends: Sequence[int], weights: Iterable[int]) -> str | None:
    """The unit that the first row has in place of a weight, if that row names no vertex."""
    for at in weights:
        first, *rest = sample(at) or [None]
        if not isinstance(first, str) or not first.strip() or re.search(r"\d", first) or not is_numeric(rest):
            continue
        columns = [list(map(as_text, sample(end))) for end in ends]
        below = {cell for column in columns for cell in column[1:]} - {""}
        names_vertices = any(re.search(r"\d", column[0]) or column[0] in below for column in columns)
        if not names_vertices and (
            _UNIT_ALONE.fullmatch(first.strip()) or all(column[0] in ("", DASH) for column in columns)
        ):
            return first.strip()
    return None


def says_total(cell: str) -> bool:
    """Whether this is what stands at the head of a row of totals."""
    return bool(_TOTAL.fullmatch(cell))


def missing_id(place: str) -> InvalidInputError:
    """The error for a row that lacks an end."""
    return InvalidInputError(f"{place}: a vertex id is empty. Fill it in, or remove the row.")


class Totals:
    """Tells the rows that sum others up from edges that lack an end."""

    def __init__(self) -> None:
        self.count = 0

    def skips(self, source: str, target: str, place: str, *, is_last: bool) -> bool:
        """For a row with an end that is empty or a dash. Only the last needs no word such as Total."""
        skipped = says_total((source + target).strip(DASH)) if source or target else is_last
        if not (skipped or (source and target)):
            raise missing_id(place)
        self.count += skipped
        return skipped

    def warnings(self) -> list[str]:
        """What was skipped."""
        if self.count < 2:
            return ["A row of totals was skipped."] * self.count
        return [f"{self.count:,} rows of totals were skipped."]

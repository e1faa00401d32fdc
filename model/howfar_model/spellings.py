"""Weights as people write them: with a decimal comma, thousands separators or a unit.

The rules look at a cell's *shape*, in which every digit is 9, but for a 0 at either end. A column of any
length has only a few shapes.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from howfar_model.errors import InvalidInputError

_MONEY = r"[$€£¥₹]|usd|eur|gbp|chf"
UNIT = (
    rf"(?:{_MONEY}|[kcm]?m|mi|nmi?|ft|feet|yd|[mµμun]?s|h|(?:kilo)?met(?:er|re)s?"
    r"|(?:mile|yard|sec|second|millisecond|min|minute|hr|hour|day|hop|euro|dollar)s?)\.?"
)
_QUANTITY = re.compile(
    rf"[+-]?(?:{_MONEY})? ?[.,]?\d(?:[\d.,'’]|\s(?=\d{{3}}))*(?:e[+-]?\d+)?\s?(?:{UNIT})?"
    r"|(?:\d+ days?,? )?\d+(?::\d\d){1,2}(?:\.\d+)?",
    re.IGNORECASE,
)
_WRITTEN = re.compile(
    rf"(?P<before>(?:{_MONEY})\s?)?[+-]?(?P<digits>[09.,'’\s]*[09]\.?)(?P<power>e[+-]?[09]+)?(?P<after>\s?{UNIT})?",
    re.IGNORECASE,
)
_GROUPED = re.compile(
    r"9[09]{0,2}(?P<group>[.,'’\s])(?:[09]{2,3}(?P=group))*[09]{3}(?:(?!(?P=group))(?P<decimal>[.,])[09]+)?"
)
_UNGROUPED = re.compile(r"[09]*(?:(?P<decimal>[.,])[09]+)?|[09]+\.")
_NO_DIGITS = re.compile(r"[+-]?(?:inf|infinity|nan)", re.IGNORECASE)
_NINES = str.maketrans("012345678", "9" * 9)
_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_ONE_MARK = "Save the column with one decimal mark, and without thousands separators."


def is_quantity(value: str) -> bool:
    """Whether this may be meant as a weight: a number, but also 5 km, $5 or 0:05:00."""
    return bool(_QUANTITY.fullmatch(value.strip()[:100]))


def shape_of(cell: str) -> str:
    """What the rules see of a cell."""
    nines = cell.translate(_NINES)
    nines = "0" + nines[1:] if cell.startswith("0") else nines
    return nines[:-1] + "0" if cell.endswith("0") else nines


class Form(NamedTuple):
    """How the cells of one shape become numbers: take out `drop`, in order, and make any comma a point."""

    drop: tuple[str, ...] = ()
    doubtful: str = ""
    """The mark of 1,234 or 1.234, which only the whole column can explain."""


class Cell(NamedTuple):
    """An example, for a message."""

    place: str
    text: str

    def __str__(self) -> str:
        return repr(self.text if len(self.text) <= 60 else self.text[:57] + "...")


class Spelling:
    """What the cells of one column have shown so far. All must agree on the decimal mark and on the unit."""

    def __init__(self, *, expect_commas: bool = False, noun: str = "weight") -> None:
        self.noun = noun
        self.decimal = ""
        """The decimal mark, once a cell has settled it."""
        self.unit = ""
        self._expect_commas = expect_commas
        self._settled_by = self._first = self._grouped = Cell("", "")
        self._doubtful: dict[str, Cell] = {}
        self._has_whole = self._has_padded = False

    def form_of(self, shape: str, cell: Cell) -> Form | None:
        """Learn from one cell. None if it is no number."""
        if shape == "0" or _NO_DIGITS.fullmatch(shape):
            self._has_whole |= shape == "0"
            return Form(("+",) if "+" in shape else ())
        if len(shape) > 1000 or not (written := _WRITTEN.fullmatch(shape)):
            return None
        digits, group, doubtful = written["digits"], "", ""
        if not written["power"] and (grouped := _GROUPED.fullmatch(digits)):
            group, decimal = grouped["group"], grouped["decimal"]
            if group in _OTHER_MARK and not decimal and digits.count(group) == 1:
                group, doubtful = "", group
                self._doubtful.setdefault(doubtful, cell)
                self._has_padded |= digits.endswith("0")
            elif not self._grouped.text:
                self._grouped = cell
            decimal = decimal or _OTHER_MARK.get(group)
        elif ungrouped := _UNGROUPED.fullmatch(digits):
            decimal = ungrouped["decimal"]
            self._has_whole |= not decimal
        else:
            return None
        self._agree_on_unit((written["before"] or "") + (written["after"] or ""), cell)
        if decimal:
            self._agree_on_mark(decimal, cell)
        return Form(
            tuple(filter(None, (written["before"], written["after"], group, "+" * ("+" in shape)))), doubtful
        )

    def _agree_on_unit(self, written: str, cell: Cell) -> None:
        unit = written.strip().rstrip(".").lower()
        unit = unit.removesuffix("s") if len(unit) > 2 else unit
        if not self._first.text:
            self.unit, self._first = unit, cell
        elif unit != self.unit:
            raise InvalidInputError(
                f"{cell.place}: {self.noun} {cell} is not in the unit of {self._first} "
                f"({self._first.place}). Give every {self.noun} the same unit, or none."
            )

    def _agree_on_mark(self, decimal: str, cell: Cell) -> None:
        if not self.decimal:
            self.decimal, self._settled_by = decimal, cell
        elif decimal != self.decimal:
            raise _mixed_marks(self.noun, cell, self._settled_by)

    def thousands_mark(self) -> str:
        """Once all cells are seen: which doubtful mark parts thousands, if any."""
        if self.decimal:
            return _OTHER_MARK[self.decimal]
        if len(self._doubtful) > 1:
            raise _mixed_marks(self.noun, self._doubtful[","], self._doubtful["."])
        if (cell := self._doubtful.get(",")) and not self._expect_commas:
            if self._has_whole and self._has_padded:
                # With a decimal comma, a program writes 1,2 beside 950, or else 1,200 beside 950,000.
                return ","
            raise InvalidInputError(
                f"{cell.place}: the comma in {self.noun} {cell} may mark decimals or thousands. {_ONE_MARK}"
            )
        return ""

    def warnings(self) -> list[str]:
        """Once all cells are seen: what was taken out of them, and what may have been misread."""
        found = []
        if self.unit:
            found.append(f"The unit in values such as {self._first} was skipped. Answers are in that unit.")
        if cell := self._doubtful.get(mark := self.thousands_mark()):
            cause = f", because of {self._settled_by}" if self.decimal else ""
            found.append(
                f"The {_MARK_NAMES[mark]} in values such as {cell} was read as parting thousands{cause}."
            )
        elif self._grouped.text:
            found.append(f"The thousands separators in values such as {self._grouped} were skipped.")
        mixed = self._has_whole and self._has_padded
        for each, cell in self._doubtful.items():
            if not (self.decimal or mark) and (mixed or (self._expect_commas and each == ".")):
                found.append(
                    f"The {_MARK_NAMES[each]} in {self.noun}s such as {cell} was read as a decimal mark. "
                    "If it parts thousands, remove it."
                )
        return found


def _mixed_marks(noun: str, cell: Cell, other: Cell) -> InvalidInputError:
    return InvalidInputError(
        f"{cell.place}: {noun} {cell} and {other} ({other.place}) do not agree on point and comma. "
        f"{_ONE_MARK}"
    )

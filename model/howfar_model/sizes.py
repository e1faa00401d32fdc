"""Byte counts as people write them."""

from __future__ import annotations

import re
from decimal import Decimal

from howfar_model.errors import InvalidInputError

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_size(size: int | str, option: str) -> int:
    """Bytes in `size`: a count, or text such as "2GB" (powers of 1000) or "512MiB" (of 1024)."""
    match = _SIZE.fullmatch(str(size))
    count = 0
    if match:
        number, prefix, binary = match.groups()
        power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
        count = int(Decimal(number) * (1024 if binary else 1000) ** power)
    if not 0 < count < 2**63:
        raise InvalidInputError(f"{option} {size!r} is not a size. Write one like 500MB, 2GB or 64MiB.")
    return count


def format_size(count: float) -> str:
    """Three digits and a unit, in a form that `parse_size` reads."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g}{unit}"
        count /= 1000
    return f"{count:.3g}TB" if count < 999.5 else f"{count:.0f}TB"

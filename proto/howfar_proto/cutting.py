"""Lists cut into the slices that fit a message. There is always one, even of an empty list."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar_model.points import Points
from howfar_model.queries import PlaceArray


def most_bytes(places: PlaceArray) -> NDArray[np.int64] | int:
    """The most that each takes on the wire. Text has four bytes a character, and four for tag and length."""
    if isinstance(places, Points):
        return 16 + 16 * (places.heading is not None) + 10 * (places.side is not None)
    return 4 * np.fromiter(map(len, places), np.int64, len(places)) + 4 if places.dtype == object else 8


def cut(*lists: PlaceArray, ids: int, id_bytes: int) -> list[slice]:
    """Consecutive slices of equally long lists."""
    count, sizes = len(lists[0]), sum(map(most_bytes, lists))
    if isinstance(sizes, int):
        step = min(ids, id_bytes // sizes)
        return [slice(start, min(start + step, count)) for start in range(0, max(count, 1), step)]
    return cut_by_bytes(np.concatenate(([0], np.cumsum(sizes))), ids, id_bytes)


def cut_by_bytes(before: NDArray[np.int64], items: int, limit: int) -> list[slice]:
    """`before` has the bytes before each item, and then those of all. An item past the limit goes alone."""
    slices: list[slice] = []
    start = 0
    while start < len(before) - 1:
        fitting = int(np.searchsorted(before, before[start] + limit, side="right")) - 1
        slices.append(slice(start, min(max(fitting, start + 1), start + items)))
        start = slices[-1].stop
    return slices or [slice(0, 0)]

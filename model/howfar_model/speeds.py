"""Tables of speeds for a map: which columns hold what, and what a speed may be."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_model.cells import Sample, is_numeric
from howfar_model.columns import find_column, refuse_options
from howfar_model.directions import BOTH, DirectionColumn
from howfar_model.edges import EdgeList
from howfar_model.errors import InvalidInputError
from howfar_model.frames import (
    ALL,
    MISFITS,
    Frame,
    as_frame,
    computed,
    from_records,
    from_tuples,
    unreadable_as_error,
)
from howfar_model.names import named_ends, words
from howfar_model.objects import rows_of_one_width
from howfar_model.options import ReadOptions
from howfar_model.queries import as_ids
from howfar_model.weights import Place, WeightColumn, Weights

_WAY = re.compile("(?:osm)?way(?:id)?|osmid")
_SPEED = re.compile(r"\b(?:speed|kmh|km h|kph|kmph|mph)\b")
_OTHER_UNIT = re.compile(r"\b(?:mph|mps|ms|m s|knots)\b")
_DIRECTION = re.compile("dir|direction")
_LONG_ID = re.compile(r"-?[1-9][0-9]{3,}(?:\.0)?")
_INTEGER = re.compile("-?[0-9]{1,18}")


@dataclass(frozen=True)
class Speeds:
    """Rows for pairs of consecutive nodes, or for ways."""

    ids: NDArray[np.int64]
    """The first nodes, or the ways."""
    to_nodes: NDArray[np.int64] | None
    """None for ways."""
    directions: NDArray[np.uint8] | None
    """For ways: FORWARD, BACKWARD or BOTH."""
    kmh: Weights
    warnings: tuple[str, ...] = ()


class SpeedColumns(NamedTuple):
    """Positions from 0. A table of closures has no speeds."""

    ids: int
    to_nodes: int | None
    direction: int | None
    speed: int | None


def names_roads(names: Sequence[str]) -> bool:
    """Whether this row is the header of a table of speeds."""
    return bool(named_ends(names) or _named(names, _WAY))


def _named(names: Sequence[str], pattern: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(names) if pattern.fullmatch(words(name).replace(" ", ""))]


def choose_speed_columns(
    names: Sequence[str] | None,
    width: int,
    sample: Sample,
    options: ReadOptions,
    first_rows: str,
    *,
    closing: bool,
) -> SpeedColumns:
    """Apply the options, then the usual names. Without a header, go by the positions that OSRM does."""
    refuse_options(options, "a table of speeds", "also", "unweighted", "coordinates")
    source, target, speed = (
        find_column(getattr(options, role), names, width, f"--{role}")
        for role in ("source", "target", "weight")
    )
    speeds = ", with `speed`" * (not closing)
    unclear = InvalidInputError(
        f"it is unclear which columns name the roads{' and their speeds' * (not closing)}. Call them "
        f"`from_node` and `to_node`, or `way` and perhaps `direction`{speeds}; or name them with --source, "
        f"--target and --weight. The first rows are: {first_rows}"
    )
    direction = None
    if names:
        if source is None and len(ends := named_ends(names)) == 1:
            source, target = ends[0][0], ends[0][1] if target is None else target
        elif source is None and len(ways := _named(names, _WAY)) == 1 and not ends:
            source = ways[0]
        direction = next(iter(_named(names, _DIRECTION)), None)
        likely = [at for at, name in enumerate(names) if _SPEED.search(words(name))]
        likely = [at for at in likely if words(names[at]) == "speed"] or likely
        speed = likely[0] if speed is None and len(likely) == 1 else speed
    elif source is None and target is None:
        source, rest = 0, [at for at in range(1, min(width, 3)) if at != speed]
        direction = next((at for at in rest if not is_numeric(sample(at))), None)
        # Two numbers and a word may as well be two nodes and a speed that cannot be read.
        direction = direction if direction is not None and _are_directions(sample(direction)) else None
        rest = [at for at in rest if at != direction]
        speed = rest.pop() if speed is None and rest and not closing else speed
        target = rest[0] if rest else None
        if target is None and speed is not None and any(map(_LONG_ID.fullmatch, map(str, sample(speed)))):
            raise unclear  # two nodes that have lost their speeds, and not a way with its speed
    if (
        source is None
        or (speed is None and not closing)
        or len({source, target, speed} - {None}) < (1 + (target is not None) + (speed is not None))
    ):
        raise unclear
    if names and speed is not None and not closing and _OTHER_UNIT.search(words(names[speed])):
        raise InvalidInputError(
            f"speeds are in km/h, but the column is called {names[speed]!r:.40}. Convert it."
        )
    return SpeedColumns(source, target, direction if target is None else None, None if closing else speed)


def _are_directions(values: Sequence[object]) -> bool:
    return any(str(value).strip().lower() in ("forward", "backward", "both") for value in values)


def way_directions() -> DirectionColumn:
    """Gathers the directions of a table of ways."""
    return DirectionColumn("direction", cure="Write forward, backward or both, or leave it empty for both")


class SpeedColumn(WeightColumn):
    """Speeds are spelled as weights may be, but are finite, and have no unit."""

    def __init__(self, *, expect_commas: bool = False) -> None:
        super().__init__(expect_commas=expect_commas)
        self.spelling.noun = "speed"

    def bad(self, place: str, fault: str) -> InvalidInputError:
        return InvalidInputError(
            f"{place}: speed {fault}. Give km/h as a plain number, or 0 to close the road; or remove the row."
        )

    def _keep(self, values: NDArray[Any], place: Place) -> Weights:
        speeds = super()._keep(values, place)
        if speeds.max(initial=0) == np.inf:
            raise self.bad(place(int(speeds.argmax())), "is infinite")
        if self.spelling.unit:
            raise self.bad(place(0), f"has the unit {self.spelling.unit!r}")
        return speeds


def speeds_in_memory(table: object, options: ReadOptions, *, closing: bool) -> Speeds:
    """A data frame or a list of rows. Roads to close may also be a plain list of ways."""
    if isinstance(table, Speeds):
        return table
    refuse_options(options, "a table in memory", "format", "header")
    with unreadable_as_error(table, *MISFITS):
        if (frame := _frame(computed(table))) is None:
            return Speeds(np.empty(0, np.int64), None, np.empty(0, np.uint8), np.empty(0))
        columns = choose_speed_columns(
            frame.names, frame.width, frame.sample, options, frame.first_rows, closing=closing
        )
        ids, to_nodes, ways, kmh = (None if at is None else frame.column(at, ALL) for at in columns)
    assert ids is not None
    speeds, directions = SpeedColumn(), way_directions()
    speeds.add(np.zeros(len(ids)) if kmh is None else kmh, _row_at)
    if to_nodes is not None:
        return Speeds(_map_ids(ids), _map_ids(to_nodes), None, speeds.whole(), (*speeds.spelling.warnings(),))
    if ways is not None:
        directions.add(ways, _row_at)
    open_ways = np.full(len(ids), BOTH, np.uint8) if ways is None else directions.finish()
    return Speeds(_map_ids(ids), None, open_ways, speeds.whole(), (*speeds.spelling.warnings(),))


def _frame(table: Any) -> Frame | None:
    """None if it has no rows."""
    if isinstance(table, EdgeList):
        columns = [table.sources, table.targets, *([] if table.weights is None else [table.weights])]
        names = ["from_node", "to_node", "speed"][: len(columns)]
        return Frame(table.format, names, len(columns), lambda at, rows: columns[at][rows])
    if (frame := as_frame(table)) is not None:
        return frame if frame.width and frame.sample(0) else None
    if not isinstance(table, Iterable) or isinstance(table, Mapping | str | bytes):
        raise InvalidInputError(
            f"cannot read speeds from {type(table).__name__}. Give the path of a file, a data frame, or a "
            "list of (from_node, to_node, speed) or (way, speed)."
        )
    if not (rows := list(table)):
        return None
    kinds = set(map(type, rows))
    if all(issubclass(kind, Mapping) for kind in kinds):
        return from_records(rows)
    if all(issubclass(kind, int | np.integer) for kind in kinds):
        return from_tuples(list(zip(rows, strict=True)), None)
    return from_tuples(rows_of_one_width(rows), getattr(rows[0], "_fields", None))


def _map_ids(values: NDArray[Any]) -> NDArray[np.int64]:
    ids = as_ids(values)
    if ids.dtype == object and None in (matches := list(map(_INTEGER.fullmatch, ids))):
        at = matches.index(None)
        raise InvalidInputError(f"{_row_at(at)}: the id {ids[at]!r:.60} is no integer, as a map's ids are.")
    return ids.astype(np.int64, copy=False)


def _row_at(position: int) -> str:
    return f"the row at position {position:,}"

"""Reading the tables of an update. The result is in the user's ids, so it suits any generation."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from howfar.building.kept_graph import Recipe
from howfar.description import info_of, update_columns
from howfar.graph.geometry import Coordinates
from howfar.reading.assemble import NumberedEdges, assemble
from howfar.reading.collector import EmptyInputError
from howfar.reading.graphs import read_edges
from howfar.reading.source import Source
from howfar_model.errors import InvalidInputError
from howfar_model.locations import as_folder
from howfar_model.options import ReadOptions, only_ends
from howfar_model.results import Info
from howfar_model.speeds import Speeds
from howfar_storage.manifest import read_manifest
from howfar_storage.store import Store


class EdgeRows(NamedTuple):
    name: str
    edges: NumberedEdges
    coordinates: Coordinates | None = None
    """For each of its ids."""


@dataclass(frozen=True, kw_only=True)
class Changes:
    """One update, read and checked as far as that can be done without the graph."""

    edges: tuple[EdgeRows, ...]
    """A later row counts over an earlier one, so what is to be removed comes last."""
    speeds: tuple[Speeds, ...]
    """The same, for a map."""
    reset: bool
    kind: str
    """Of the store that it was read for, which may have been rebuilt since."""
    warnings: tuple[str, ...]


def kind_of(info: Info) -> str:
    return "a map" if info.profile else f"a graph with {info.id_type} ids"


def read_changes(
    store: str | os.PathLike[str],
    changes: object = None,
    *,
    remove: object = None,
    reset: bool = False,
    options: ReadOptions | None = None,
    name: str | None = None,
    max_unpacked_bytes: int | None = None,
) -> Changes:
    """Read what `howfar.update` takes. The store is not held. `name` stands for `changes` in messages."""
    if not isinstance(reset, bool | np.bool_):
        raise InvalidInputError(f"reset must be True or False, not {reset!r:.60}.")
    manifest = read_manifest(Store(as_folder(store)).folder())
    reader = _Reader(
        info_of(manifest), Recipe.kept_in(manifest), update_columns(manifest), max_unpacked_bytes
    )
    options = options or ReadOptions()
    given = [
        (changes, options, False, name),
        (remove, options if changes is None else ReadOptions(), True, None),
    ]
    read = [reader.table(*each) for each in given if each[0] is not None]
    if not (tables := [table for table in read if table]) and read and not reset:
        raise InvalidInputError("the table is empty: it has no changes. Give at least one, or --reset.")
    warnings = ["A table of this update is empty."] * (len(tables) < len(read))
    for table in tables:
        warnings += table.warnings if isinstance(table, Speeds) else table.edges.warnings
    return Changes(
        edges=tuple(table for table in tables if isinstance(table, EdgeRows)),
        speeds=tuple(table for table in tables if isinstance(table, Speeds)),
        reset=bool(reset),
        kind=kind_of(reader.info),
        warnings=tuple(warnings),
    )


class _Reader(NamedTuple):
    info: Info
    recipe: Recipe
    columns: dict[str, str]
    max_unpacked_bytes: int | None

    def table(
        self, source: object, options: ReadOptions, removing: bool, name: str | None
    ) -> EdgeRows | Speeds | None:
        """None if it is empty."""
        if self.info.profile:
            from howfar.roads.feeds import read_speeds  # Only a map needs the roads.

            speeds = read_speeds(
                source, options, closing=removing, name=name, max_unpacked_bytes=self.max_unpacked_bytes
            )
            return speeds if len(speeds.ids) else None
        with suppress(EmptyInputError):
            return self._removals(source, options) if removing else self._changes(source, options, name)
        return None

    def _changes(self, source: object, options: ReadOptions, name: str | None) -> EdgeRows:
        info = self.info
        if options.also is not None and not info.measures:
            raise InvalidInputError("this store has no second measure. Leave out --also, or rebuild with it.")
        if options.coordinates is not None and not info.coordinates:
            raise InvalidInputError("this store has no coordinates. Leave them out, or rebuild with them.")
        name, edges, _ = self._rows(source, options, name or _called(source, "the changes"))
        if (
            self.recipe.unweighted
            and edges.weights is not None
            and not np.isin(edges.weights, (1, np.inf)).all()
        ):
            raise InvalidInputError(
                f"{name} has weights, but this store was built with --unweighted. "
                "Give that here too, or rebuild the store with weights."
            )
        given = edges.located if options.coordinates is None else options.coordinates
        if given is None or not info.coordinates:
            return EdgeRows(name, edges)
        from howfar.reading.coordinates import with_coordinates  # Most updates need none of its readers.

        placed = with_coordinates(assemble(edges), given).geometry
        assert isinstance(placed, Coordinates)
        return EdgeRows(name, edges, placed)

    def _removals(self, source: object, options: ReadOptions) -> EdgeRows:
        name, edges, _ = self._rows(source, only_ends(options), _called(source, "the edges to remove"))
        return EdgeRows(name, replace(edges, weights=np.full(len(edges.tails), np.inf), secondary=None))

    def _rows(self, source: object, options: ReadOptions, name: str | None) -> EdgeRows:
        options = replace(options, ids=self.info.id_type, preferred=self.columns)
        edges, name = read_edges(source, options, name=name, max_unpacked_bytes=self.max_unpacked_bytes)
        return EdgeRows(name or "the changes", edges)


def _called(source: object, words: str) -> str | None:
    """A path speaks for itself, and so does a file that has been given its name."""
    return None if isinstance(source, str | os.PathLike | Source) else words

"""What the rows of an update do to a map."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from howfar.graph.geometry import Streets
from howfar.roads.traffic import as_built, match, with_speeds
from howfar.updating.versions import SHOWN, Source, Version
from howfar_model.directions import BACKWARD, FORWARD
from howfar_model.errors import InvalidInputError
from howfar_model.results import UpdateReport
from howfar_model.speeds import Speeds

_DIRECTIONS = {FORWARD: " forward", BACKWARD: " backward"}


def with_feed(version: Version, source: Source, tables: tuple[Speeds, ...]) -> tuple[Version, UpdateReport]:
    built = source.as_built.graph
    assert isinstance(built.geometry, Streets)
    before = as_built(built.geometry) if version.speeds is None else version.speeds
    speeds, unmatched, first = before.copy(), 0, list[str]()
    for rows in tables:
        found = match(built.geometry, rows)
        lost = [_road(rows, row) for row in found.unmatched[:SHOWN]]
        if not len(found.pieces):
            raise InvalidInputError(
                f"no row matches a road of this map, such as {lost[0]}. A row needs OpenStreetMap's ids of a "
                "way, or of two consecutive nodes, in a direction that is open to the profile. Check that "
                "the table is for this map, and that its columns are in that order."
            )
        speeds[found.pieces] = found.kmh
        unmatched, first = unmatched + len(found.unmatched), first + lost
    changed = np.flatnonzero((speeds != before) & ~np.isnan(speeds))
    closed, reopened = (int(np.count_nonzero(each[changed] == 0)) for each in (speeds, before))
    report = UpdateReport(
        changed=len(changed) - closed - reopened,
        added=reopened,
        removed=closed,
        unmatched=unmatched,
        first_unmatched=tuple(first[:SHOWN]),
    )
    if len(changed):
        graph = with_speeds(version.graph, built, source.built_segments["metres"], speeds)
        version = replace(version, graph=graph, speeds=speeds)
    return version, report


def _road(rows: Speeds, row: int) -> str:
    if rows.directions is not None:
        return f"way {rows.ids[row]}{_DIRECTIONS.get(int(rows.directions[row]), '')}"
    assert rows.to_nodes is not None
    return f"{rows.ids[row]} to {rows.to_nodes[row]}"

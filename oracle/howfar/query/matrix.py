"""Every source against every target, some rows at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from howfar.graph.seeds import Endpoints
from howfar.index.protocol import Cells, FillRows
from howfar.kernels.threads import in_slices
from howfar.query.context import QueryContext
from howfar.query.endpoints import endpoints_at, locate
from howfar.query.planner import MatrixPlan
from howfar_model.options import whole_number
from howfar_model.queries import PlaceArray


def matrix_blocks(
    context: QueryContext, sources: PlaceArray, targets: PlaceArray, cells: int
) -> Iterator[Cells]:
    """Blocks of at most so many cells, or of one row. The endpoints are found now, the blocks on demand."""
    us = locate(context, sources)
    vs = us if targets is sources else locate(context, targets)
    rows = whole_number(cells, "cells", 1, 2**63) // len(vs) if len(vs) else len(us)
    return blocks_between(
        context, endpoints_at(context, us, False), endpoints_at(context, vs, True), max(rows, 1)
    )


def blocks_between(
    context: QueryContext, rows: Endpoints, columns: Endpoints, at_once: int
) -> Iterator[Cells]:
    """If the rows are the side that is arriving, a cell is the way from its column to its row."""
    if not (len(rows) and len(columns)):
        for start in range(0, len(rows), at_once):
            yield np.empty((len(context.measures), len(rows[start : start + at_once]), 0))
        return
    context.engine.index.expect(context.query, rows, columns)
    planner = context.engine.planner
    plan = planner.matrix(context.query, len(rows), len(columns), at_once)
    kept: dict[int, FillRows] | None = {} if len(rows) > plan.rows else None
    for start in range(0, len(rows), plan.rows):
        some = rows[start : start + plan.rows]
        if start and len(some) < plan.rows and plan.kept < len(columns):  # too few to repeat the work for
            plan, kept = planner.matrix(context.query, len(some), len(columns), len(some)), None
        cells = context.as_asked(_cells(context, plan, some, columns, kept))
        for top in range(0, len(some), at_once):
            yield cells if len(some) <= at_once else cells[:, top : top + at_once].copy()
        del cells


def _cells(
    context: QueryContext,
    plan: MatrixPlan,
    rows: Endpoints,
    columns: Endpoints,
    kept: dict[int, FillRows] | None,
) -> Cells:
    streamed, prepared = (columns, rows) if plan.transposed else (rows, columns)

    def tile_at(part: slice) -> FillRows:
        if kept is None or part.start >= plan.kept:
            return plan.kernel.prepare(prepared[part])
        return kept.get(part.start) or kept.setdefault(part.start, plan.kernel.prepare(prepared[part]))

    if len(prepared) <= plan.tile and len(streamed) <= plan.step:
        cells = tile_at(slice(0, plan.tile))(streamed)
        return np.ascontiguousarray(cells.swapaxes(1, 2)) if plan.transposed else cells
    out = np.empty((context.query.measures, len(rows), len(columns)))
    into = out.swapaxes(1, 2) if plan.transposed else out
    by_tiles = len(streamed) <= plan.step  # the threads share out the tiles, or else each tile's work

    def fill_tile(tile: slice) -> None:
        fill = tile_at(tile)

        def fill_part(part: slice) -> None:
            into[:, part, tile] = fill(streamed[part])

        in_slices(fill_part, len(streamed), plan.step, 1 if by_tiles else context.threads)

    in_slices(fill_tile, len(prepared), plan.tile, context.threads if by_tiles else 1)
    return out

"""For each source, the sum of the values of the sites within reach."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from howfar.query.aggregate import Table, aggregate
from howfar_model.analysis import MOST_COLUMNS, as_values
from howfar_model.errors import InvalidInputError
from howfar_proto.arrays import get_array, put_array
from howfar_proto.v1 import analysis_pb2 as pb
from howfar_server.worker.calls import take_time
from howfar_server.worker.job import BLOCK_CELLS, Job


def answer(request: pb.AggregateRequest, job: Job) -> Iterator[pb.AggregateResponse]:
    take_time(job.call)
    context = job.context([request.measure] * request.HasField("measure"))
    sources, sites = job.places(request.sources, "sources"), job.places(request.sites, "sites")
    job.check_cells(cells := len(sources) * len(sites), "pairs of a source and a site")
    within = request.within if request.HasField("within") else None
    with job.throttled(work := max(cells, job.work(request.sources, request.sites))):
        values = _values(request, len(sites))
        blocks = aggregate(context, sources, sites, values, within, request.decay or "flat", request.reverse)
    rows = BLOCK_CELLS // values.shape[1]
    for block in job.each_throttled(work, blocks):
        for top in range(0, len(block), rows):
            yield _message(block[top : top + rows])
    if not len(sources):
        yield _message(values[:0])
    job.count(len(sources))


def _values(request: pb.AggregateRequest, sites: int) -> Table:
    if len(request.columns) > MOST_COLUMNS:
        raise InvalidInputError(
            f"the request has {len(request.columns):,} columns, and may have {MOST_COLUMNS}. Split it."
        )
    for position, column in enumerate(request.columns):
        if len(column.values) != sites:
            raise InvalidInputError(
                f"column {position} needs {sites:,} values, one for each site, not {len(column.values):,}."
            )
    columns = [get_array(column, "values") for column in request.columns]
    return as_values(np.column_stack(columns or [np.ones(sites)]), sites)


def _message(sums: Table) -> pb.AggregateResponse:
    response = pb.AggregateResponse()
    for column in sums.T:
        put_array(response.columns.add(), "values", column)
    return response

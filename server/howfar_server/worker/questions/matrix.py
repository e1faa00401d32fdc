"""Every source against every target, in blocks of whole rows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from howfar.query.matrix import matrix_blocks
from howfar_proto.v1 import query_pb2 as pb
from howfar_server import counters
from howfar_server.worker import requests
from howfar_server.worker.job import BLOCK_CELLS, Job
from howfar_server.worker.requests import put_distances


def answer(request: pb.MatrixRequest, job: Job) -> Iterator[pb.MatrixResponse]:
    measures, first_row = requests.measures(request.measures), 0
    context = job.context(measures, requests.within(request))
    with job.throttled(work := job.work(request.sources, request.targets, measures=measures)):
        us, vs = job.places(request.sources, "sources"), job.places(request.targets, "targets")
        job.check_cells(cells := len(us) * len(vs), "cells")
        blocks = matrix_blocks(context, us, vs, BLOCK_CELLS // (len(measures) or 1))
    no_rows = np.empty((len(measures) or 1, 0, len(vs)))
    for block in job.each_throttled(max(work, cells), chain(blocks, [no_rows])):
        response = pb.MatrixResponse(first_row=first_row, rows=block.shape[1])
        put_distances(response, measures, block)
        counters.add(block[0].size, "pairs", request.oracle)  # now, since the caller may not stay to the end
        first_row += response.rows
        yield response
        if first_row == len(us):
            break
    job.count(cells, counted=True)

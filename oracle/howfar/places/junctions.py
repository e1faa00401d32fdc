"""From a seed back to the junction that has it: the inverse of `list_seeds` in streets.py, for ids."""

from __future__ import annotations

from howfar.graph.geometry import CLOSED, Segments
from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined
from howfar.places.streets import ALONG, NO_SEGMENT


@inlined
def junction_with_seed(segments: Segments, vertex: int, arriving: bool, by_length: bool) -> tuple[int, float]:
    """The junction, or UNKNOWN, and the seed's offset. No two junctions share a seed."""
    nobody = as_int(UNKNOWN), 0.0
    if vertex >= 0:
        directed = segments.directed_segment[vertex]
        if arriving:
            return as_int(segments.junction[directed ^ 1]), 0.0
        offset = segments.length[directed >> 1] if by_length else segments.cost[directed]
        return (
            (as_int(segments.junction[directed]), float(offset))
            if segments.start[directed] == vertex
            else nobody
        )
    directed, position = (UNKNOWN - 1 - vertex >> ALONG) - 1, UNKNOWN - 1 - vertex & 2**ALONG - 1
    if directed == NO_SEGMENT:
        return position, 0.0
    if arriving or position or segments.start[directed] == CLOSED:
        return nobody
    return as_int(segments.junction[directed]), 0.0

"""What a question's handler works with: its generation, the limits, its share of time and the counters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeVar

from howfar.query.context import QueryContext
from howfar_model.queries import PlaceArray
from howfar_proto.arrays import count_ids, has_directions
from howfar_proto.v1.common_pb2 import Ids
from howfar_server.settings import Settings
from howfar_server.worker import requests
from howfar_server.worker.calls import Call, take_time
from howfar_server.worker.catalogue import Catalogue
from howfar_server.worker.fetcher import Fetcher
from howfar_server.worker.records import CURRENT_RECORD
from howfar_server.worker.throttle import PLACE_WORK, Throttle

T = TypeVar("T")

# The size of one message of a stream.
BLOCK_CELLS = 2**17
BLOCK_BYTES = 8 * BLOCK_CELLS
BLOCK_IDS = 2**15  # ids that are text are written with the GIL held

_WORK_BETWEEN_CHECKS = 2**18


class Resources(NamedTuple):
    """What the calls of a worker share."""

    settings: Settings
    catalogue: Catalogue
    fetcher: Fetcher
    throttle: Throttle


class Job:
    """One request, to one generation of one oracle."""

    __slots__ = ("_request", "call", "directed", "oracle", "resources")

    def __init__(self, resources: Resources, request: Any, call: Call) -> None:
        self.oracle = resources.catalogue.find(request.oracle, request.generation)
        self.resources, self.call, self._request = resources, call, request
        self.directed = False
        """Whether the request has points with a heading or a side."""

    def context(self, measures: Sequence[str] = (), within: float | None = None) -> QueryContext:
        """With the request's `strategy` and `allow_missing`, where it has such fields."""
        strategy = getattr(self._request, "strategy", "") or None
        lenient = getattr(self._request, "allow_missing", False)
        return self.oracle.context(strategy=strategy, lenient=lenient, measures=measures, within=within)

    def places(self, message: Ids, what: str) -> PlaceArray:
        """A list of the request, held to --max-batch."""
        self._note_directions(message)
        return requests.places(message, what, self.resources.settings.max_batch)

    def sides(self) -> tuple[PlaceArray, PlaceArray]:
        """The sources and targets of a request for pairs, held to --max-batch."""
        self._note_directions(self._request.sources, self._request.targets)
        return requests.sides(self.oracle, self._request, self.resources.settings.max_batch)

    def _note_directions(self, *lists: Ids) -> None:
        self.directed |= any(map(has_directions, lists))

    def check_cells(self, count: int, what: str) -> None:
        requests.check_limit(count, what, self.resources.settings.max_matrix, "--max-matrix")

    def work(self, *lists: Ids, measures: Sequence[str] = ()) -> int:
        """Of the longest list, in the throttle's unit."""
        costly = measures or self.oracle.info.profile or any(each.HasField("points") for each in lists)
        return max(map(count_ids, lists)) * (PLACE_WORK if costly else 1)

    def throttled(self, work: int) -> AbstractContextManager[None]:
        """Goes around the work. Yield no reply inside it: a slow reader would keep other calls waiting."""
        return self.resources.throttle.one(work, self.call)

    def each_throttled(self, work: int, parts: Iterator[T]) -> Iterator[T]:
        return self.resources.throttle.each(work, self.call, parts)

    def slices(self, count: int, work: int) -> Iterator[slice]:
        """Of a list, with the deadline heeded between. An empty list has one, to check the options."""
        step = count * _WORK_BETWEEN_CHECKS // work if work > _WORK_BETWEEN_CHECKS else count
        for start in range(0, count or 1, step or 1):
            if start:
                take_time(self.call)
            yield slice(start, start + step)

    def note_size(self, places: int) -> None:
        """For the span and the log, of a request that has no pairs to count."""
        CURRENT_RECORD.get().size = places

    def count(self, pairs: int, counted: bool = False) -> None:
        """The size of the request, once it is answered. Its pairs may be `counted` already."""
        CURRENT_RECORD.get().answered(pairs, counted)

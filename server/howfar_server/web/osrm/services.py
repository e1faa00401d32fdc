"""The handlers: each checks the limits, finds one generation, and takes its turn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from howfar.query.stops import Map
from howfar_model.errors import LimitError
from howfar_server.settings import Settings
from howfar_server.web.osrm.errors import InvalidOptions, NoSegment
from howfar_server.web.osrm.profiles import find_map
from howfar_server.web.osrm.questions import Question
from howfar_server.web.osrm.route import route_reply
from howfar_server.web.osrm.table import Table
from howfar_server.web.osrm.waypoints import UNPLACED, nearest_locations, place
from howfar_server.worker.calls import IN_PLACE, Call
from howfar_server.worker.catalogue import Catalogue
from howfar_server.worker.records import CURRENT_RECORD
from howfar_server.worker.requests import check_limit
from howfar_server.worker.throttle import PLACE_WORK, ROUTE_WORK, Throttle

# These replies are made whole.
_MOST_STOPS = 2000
_MOST_NEAREST = 100
_DETAILED = 20
"""A leg with its steps takes about so many times as long as a plain one."""


class Services:
    def __init__(self, settings: Settings, catalogue: Catalogue, throttle: Throttle) -> None:
        self._settings, self._catalogue, self._throttle = settings, catalogue, throttle

    def table(self, question: Question, call: Call) -> Iterator[bytes]:
        table, map = Table(question), self._find(question)
        check_limit(
            max(table.rows, table.columns), "rows or columns", self._settings.max_batch, "--max-batch"
        )
        check_limit(cells := table.rows * table.columns, "cells", self._settings.max_matrix, "--max-matrix")
        work = max(cells, PLACE_WORK * max(len(question.line), table.rows, table.columns))
        with self._throttle.one(work, call):
            parts = table.parts(map, place(map, question))
        yield from parts if call is IN_PLACE else self._throttle.each(work, call, parts)
        CURRENT_RECORD.get().answered(cells)

    def route(self, question: Question, call: Call) -> dict[str, Any]:
        map = self._find(question)
        _check_fixed_limit(count := len(question.line), "coordinates", _MOST_STOPS)
        is_detailed = any(question.options.get(name) for name in ("steps", "annotations"))
        with self._throttle.one(ROUTE_WORK * (count - 1) * (_DETAILED if is_detailed else 1), call):
            reply = route_reply(map, place(map, question), question)
        CURRENT_RECORD.get().answered(count - 1)
        return reply

    def nearest(self, question: Question, call: Call) -> dict[str, Any]:
        """For several coordinates, each has a list of its own, or its error."""
        if (number := question.options.get("number", 1)) < 1:
            raise InvalidOptions("number must be 1 or more.")
        map = self._find(question)
        _check_fixed_limit(count := len(question.line), "coordinates", _MOST_NEAREST)
        _check_fixed_limit(number, "as its number", _MOST_NEAREST)
        with self._throttle.one(PLACE_WORK * count * number, call):
            found: list[Any] = nearest_locations(map, question, number)
        CURRENT_RECORD.get().size = count
        if found == [[]]:
            raise NoSegment(UNPLACED)
        if question.options.get("skip_waypoints"):
            return {"code": "Ok"}
        found = [each or {"code": NoSegment.__name__, "message": UNPLACED} for each in found]
        return {"code": "Ok", "waypoints": found[0] if count == 1 else found}

    def _find(self, question: Question) -> Map:
        name, oracle = find_map(self._catalogue, question.profile, question.options.get("exclude") or ())
        record = CURRENT_RECORD.get()
        record.oracle, record.generation = name, oracle.info.generation
        question.reply_headers[b"howfar-generation"] = oracle.info.generation.encode()
        return oracle.map


def _check_fixed_limit(count: int, what: str, limit: int) -> None:
    if count > limit:
        raise LimitError(f"the request has {count:,} {what}, and this service's limit is {limit:,}.")

"""One-pair calls that wait at the same moment, sent as one request."""

from __future__ import annotations

import asyncio
import copy
import math
from collections.abc import Awaitable, Callable, Hashable
from typing import NamedTuple

from howfar_client.caller import UnreachableError
from howfar_client.tracing import sampled_span
from howfar_model import errors

Pair = tuple[int | str, int | str]
AskAll = Callable[[list[Pair]], Awaitable[list[float]]]
"""The distances of some pairs, with NaN for one that has an unknown vertex."""

_THE_SAME_FOR_ALL = (
    UnreachableError,
    errors.DeadlineError,
    errors.OverloadedError,
    errors.UnauthenticatedError,
    errors.PermissionDeniedError,
    errors.UnknownOracleError,
    errors.GenerationGoneError,
    errors.DamagedStoreError,
)
"""Any other error may be due to one of the pairs, such as one whose shard has no owner."""


class _Waiter(NamedTuple):
    pair: Pair
    answer: asyncio.Future[float | None]


class _Group:
    """The calls of one request."""

    def __init__(self) -> None:
        self.waiters: list[_Waiter] = []
        self.cancelled = 0
        self.task: asyncio.Task[None]


class Merger:
    """A request leaves as soon as the tasks that are ready have had their turn: there is no timer."""

    def __init__(self) -> None:
        self._forming: dict[Hashable, _Group] = {}

    async def distance(self, kind: Hashable, pair: Pair, lenient: bool, ask_all: AskAll) -> float | None:
        """Calls of one `kind` may share a request. None means that the caller must ask by itself: it is
        alone, or it has an error of its own to get.
        """
        loop = asyncio.get_running_loop()
        # A request has one parent span, so the calls of a recorded span share only with each other.
        if (group := self._forming.get(key := (loop, kind, sampled_span()))) is None:
            group = self._forming[key] = _Group()
            group.task = loop.create_task(self._send(key, group, ask_all))
            group.task.add_done_callback(lambda _: self._ended(key, group))
        group.waiters.append(_Waiter(pair, answer := loop.create_future()))
        try:
            distance: float | None = await answer
        except asyncio.CancelledError:
            group.cancelled += 1
            if group.cancelled == len(group.waiters) and self._forming.get(key) is not group:
                group.task.cancel()
            raise
        return None if distance is None or (math.isnan(distance) and not lenient) else distance

    async def _send(self, key: Hashable, group: _Group, ask_all: AskAll) -> None:
        del self._forming[key]
        waiters = [waiter for waiter in group.waiters if not waiter.answer.done()]
        distances: list[float] | list[None] = [None] * len(waiters)
        try:
            if len(waiters) > 1:
                distances = await ask_all([waiter.pair for waiter in waiters])
        except _THE_SAME_FOR_ALL as error:
            for _, answer in waiters:
                if not answer.done():
                    answer.set_exception(copy.copy(error))
        except Exception:
            pass  # each caller meets its own error, or gets its answer
        for (_, answer), distance in zip(waiters, distances, strict=True):
            if not answer.done():
                answer.set_result(distance)

    def _ended(self, key: Hashable, group: _Group) -> None:
        """A request that was cancelled from outside, as by closing the client, leaves nobody waiting."""
        if group.task.cancelled():
            if self._forming.get(key) is group:
                del self._forming[key]
            for _, answer in group.waiters:
                if not answer.done():
                    answer.set_result(None)

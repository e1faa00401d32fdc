"""Calls of any size, cut into requests that a server accepts and answered by one generation."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple, TypeVar

import numpy as np

from howfar_client.caller import Caller
from howfar_client.merging import Merger
from howfar_model.errors import GenerationGoneError, LimitError
from howfar_model.queries import IdArray
from howfar_proto.v1 import common_pb2, query_pb2

T = TypeVar("T")

_RESTARTS = 8
_MESSAGE_BYTES = 4 << 20
"""What gRPC, and so most proxies, accept by default. Larger requests are no faster."""
_OTHER_FIELDS_BYTES = 8 << 10
_GROWTH = 4


class Limits(NamedTuple):
    """The most that goes in one request."""

    ids: int
    cells: int
    id_bytes: int

    @classmethod
    def lowest(cls, servers: Iterable[query_pb2.Limits]) -> Limits:
        """Limits that suit all these servers."""
        ids, cells, sizes = zip(
            *((each.max_batch, each.max_matrix, each.max_message) for each in servers), strict=True
        )
        return cls(min(ids), min(cells), min(*sizes, _MESSAGE_BYTES) - _OTHER_FIELDS_BYTES)


@dataclass
class Split:
    """One attempt at a call that may take several requests."""

    caller: Caller
    limits: Limits
    oracle: str
    generation: str
    """Empty until the first reply, unless the user named one. Every later request asks for it."""
    described: dict[str, common_pb2.Info]
    """By oracle, the generation that this client last had described."""

    async def info(self) -> common_pb2.Info:
        """Of the generation that answers. A generation never changes, so once is enough."""
        info = self.described.get(self.oracle)
        if info is None or info.generation != self.generation:
            request = query_pb2.DescribeRequest(oracle=self.oracle, generation=self.generation)
            info = self.described[self.oracle] = (await self.caller.call("Describe", request)).info
            self.generation = info.generation
        return info

    async def no_ids(self) -> IdArray:
        """On the wire, a list of no ids does not say of which type they are."""
        return np.empty(0, np.int64 if (await self.info()).id_type == "int" else object)

    def paced(self, parts: Iterable[slice], first: int) -> Iterator[slice]:
        """The parts cut further, for work whose cost is not known: they grow while far within the timeout."""
        size = max(first, 1)
        for part in parts:
            start, stop = part.start, None
            while stop != part.stop:
                began, stop = monotonic(), min(start + size, part.stop)
                yield slice(start, stop)
                if stop - start == size and 2 * _GROWTH * (monotonic() - began) < self.caller.timeout:
                    size *= _GROWTH
                start = stop


class Splitter:
    """Knows the limits of a client's servers, and starts a split call again when it has to."""

    def __init__(self, caller: Caller) -> None:
        self.caller = caller
        self.merger = Merger()
        self._limits: Limits | None = None
        self._described: dict[str, common_pb2.Info] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Splitter, (self.caller,)

    async def start(self, oracle: str, generation: str) -> Split:
        if self._limits is None:
            reply = await self.caller.call("Describe", query_pb2.DescribeRequest(oracle=oracle))
            self._limits = Limits.lowest([reply.limits])
        return Split(self.caller, self._limits, oracle, generation, self._described)

    async def run(self, oracle: str, generation: str, work: Callable[[Split], Awaitable[T]]) -> T:
        """The result of `work`, which must be safe to run again from its start."""
        for restarts in range(_RESTARTS):
            split = await self.start(oracle, generation)
            try:
                return await work(split)
            except GenerationGoneError:
                if generation:
                    raise
                # Two servers may be a swap apart for a moment.
                await self.caller.transport.sleep(0.01 * 2**restarts)
            except LimitError:
                if not await self._limits_fell(split):
                    raise
        return await work(await self.start(oracle, generation))

    async def _limits_fell(self, split: Split) -> bool:
        """A server may have restarted with lower limits, or differ from the one that was asked."""
        replies = await self.caller.call_each("Describe", query_pb2.DescribeRequest(oracle=split.oracle))
        if not replies:
            return False
        self._limits = Limits(*map(min, split.limits, Limits.lowest(reply.limits for reply in replies)))
        return self._limits != split.limits

"""All that differs between the blocking client and the asyncio one.

The client's logic is written once, as coroutines over a `Transport`. Those of `Blocking` never suspend, so
`finish` can run them to their end without an event loop.
"""

from __future__ import annotations

import asyncio
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import grpc

from howfar_client.endpoints import Endpoint

T = TypeVar("T")
Work = Callable[[], Coroutine[Any, Any, None]]


class Transport(ABC):
    """`rpc` is a method of a stub on one of this transport's channels, and `options` are its keywords."""

    _library: Any

    def channel(self, endpoint: Endpoint) -> Any:
        """A new channel, which connects when it is first used."""
        target, options = f"dns:///{endpoint}", endpoint.channel_options()
        if endpoint.credentials is None:
            return self._library.insecure_channel(target, options)
        return self._library.secure_channel(
            target, grpc.ssl_channel_credentials(*endpoint.credentials), options
        )

    @abstractmethod
    def home(self) -> Hashable:
        """What a channel that is made now belongs to. It works nowhere else."""

    @abstractmethod
    def has_ended(self, home: Any) -> bool: ...

    @abstractmethod
    async def twice_at_once(self, work: Work) -> None:
        """Run work that raises no Exception, two times side by side."""

    @abstractmethod
    async def settle(self, result: Any) -> Any:
        """The outcome of a unary call, or of closing a channel."""

    @abstractmethod
    async def download(self, rpc: Any, request: Any, receive: Callable[[Any], None], **options: Any) -> None:
        """Hand each reply of a stream to `receive`. If that raises, the call is cancelled."""

    @abstractmethod
    async def compute(self, work: Callable[[], T]) -> T:
        """The result of work that is too long for an event loop's thread."""

    @abstractmethod
    async def sleep(self, seconds: float) -> None: ...


class Blocking(Transport):
    _library = grpc

    def home(self) -> int:
        return os.getpid()

    def has_ended(self, home: int) -> bool:
        return False  # a channel from before a fork is the parent's to close

    async def twice_at_once(self, work: Work) -> None:
        pool = ThreadPoolExecutor(1)
        other = pool.submit(copy_context().run, lambda: finish(work()))
        pool.shutdown(wait=False)  # Ctrl-C does not wait for the other's call
        await work()
        other.result()

    async def settle(self, result: Any) -> Any:
        return result

    async def download(self, rpc: Any, request: Any, receive: Callable[[Any], None], **options: Any) -> None:
        call = rpc(request, **options)
        try:
            for reply in call:
                receive(reply)
        finally:
            call.cancel()

    async def compute(self, work: Callable[[], T]) -> T:
        return work()

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class Asyncio(Transport):
    _library = grpc.aio

    def home(self) -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    def has_ended(self, home: asyncio.AbstractEventLoop) -> bool:
        return home.is_closed()

    async def twice_at_once(self, work: Work) -> None:
        await asyncio.gather(work(), work())

    async def settle(self, result: Any) -> Any:
        return await result

    async def download(self, rpc: Any, request: Any, receive: Callable[[Any], None], **options: Any) -> None:
        call = rpc(request, **options)
        try:
            async for reply in call:
                receive(reply)
        finally:
            call.cancel()

    async def compute(self, work: Callable[[], T]) -> T:
        return await asyncio.to_thread(work)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


def finish(coroutine: Coroutine[Any, Any, T]) -> T:
    """The result of a coroutine over the `Blocking` transport."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise AssertionError("a blocking call tried to wait for an event loop")

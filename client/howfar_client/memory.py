"""A question or an answer of any size may outgrow the memory. The error is then that of the library."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Coroutine
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from howfar_model.errors import query_out_of_memory

P = ParamSpec("P")
T = TypeVar("T")


def within_memory(method: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, Coroutine[Any, Any, T]]:
    @wraps(method)
    async def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return await method(*arguments, **keywords)
        except MemoryError:
            raise query_out_of_memory() from None

    return guarded


def blocks_within_memory(method: Callable[P, AsyncIterator[T]]) -> Callable[P, AsyncIterator[T]]:
    @wraps(method)
    async def guarded(*arguments: P.args, **keywords: P.kwargs) -> AsyncIterator[T]:
        try:
            async for block in method(*arguments, **keywords):
                yield block
        except MemoryError:
            raise query_out_of_memory() from None

    return guarded

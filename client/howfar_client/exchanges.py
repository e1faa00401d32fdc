"""The requests of a split call, each on its generation.

A server of the first release ignores the fields that it does not know. So the reply to a *new* question, one
that it did not have, is looked at before it is believed.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import grpc

from howfar_client.caller import Connection, UnheededError
from howfar_client.splitting import Split
from howfar_model.errors import UnavailableError
from howfar_proto.arrays import has_directions
from howfar_proto.v1 import common_pb2, query_pb2

T = TypeVar("T")
Fields = dict[str, Any]
"""What all the requests of a call have in common."""


class MisunderstoodError(UnavailableError):
    def __init__(self, message: str = "the server's answer does not fit the question. Try again.") -> None:
        super().__init__(message)


def check_heeded(request: Any, reply: Any) -> None:
    """Headings and sides are newer than points. An RPC whose reply lacks the field is newer still."""
    if not getattr(reply, "directed", True) and any(
        isinstance(value, common_pb2.Ids) and has_directions(value) for _, value in request.ListFields()
    ):
        raise UnheededError


async def ask(split: Split, rpc: str, request: Any) -> Any:
    request.oracle, request.generation = split.oracle, split.generation
    reply = await split.caller.call(rpc, request)
    split.generation = split.generation or reply.generation
    return reply


async def ask_new(split: Split, rpc: str, request: Any, fits: Callable[[Any], bool] | None = None) -> Any:
    request.oracle, request.generation = split.oracle, split.generation

    async def attempt(connection: Connection, timeout: float) -> Any:
        reply = await split.caller.send(connection, rpc, request, timeout)
        check_heeded(request, reply)
        if fits and not fits(reply):
            raise MisunderstoodError
        return reply

    reply = await persist_with_new(split, attempt)
    split.generation = split.generation or reply.generation
    return reply


async def gather_new(split: Split, rpc: str, request: Any, unpack: Callable[[Any], T]) -> list[T]:
    """What each message of a stream holds. A stream that breaks off is asked for again, from its start."""
    request.oracle, request.generation = split.oracle, split.generation

    async def attempt(connection: Connection, timeout: float) -> list[T]:
        parts: list[T] = []

        def receive(reply: Any) -> None:
            check_heeded(request, reply)
            split.generation = reply.generation
            parts.append(unpack(reply))

        await split.caller.download(connection, rpc, request, receive, timeout)
        return parts

    return await split.caller.persist(attempt, new_question=True)


async def persist_with_new(split: Split, attempt: Callable[[Connection, float], Awaitable[T]]) -> T:
    """Where the server may have read only half of the request, it is asked something that it cannot half
    know. An older one then fails as it does for any new RPC.
    """

    async def checked(connection: Connection, timeout: float) -> T:
        try:
            return await attempt(connection, timeout)
        except (MisunderstoodError, grpc.RpcError) as failed:
            if isinstance(failed, MisunderstoodError) or failed.code() == grpc.StatusCode.INVALID_ARGUMENT:
                probe = query_pb2.ContainsRequest(oracle=split.oracle)
                await split.caller.send(connection, "Contains", probe, timeout)
            raise

    return await split.caller.persist(checked, new_question=True)

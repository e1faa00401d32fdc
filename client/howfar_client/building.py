"""A build or an update on a server, from the upload to its last status."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import suppress
from time import monotonic
from typing import Any, TypeVar

import grpc

from howfar_client.caller import Caller, Connection
from howfar_client.endpoints import Endpoint
from howfar_client.tracing import with_span
from howfar_client.transport import Blocking
from howfar_client.uploads import Upload, as_sendable, upload_of
from howfar_model.errors import HowfarError, OverloadedError, UnavailableError, UnknownBuildError
from howfar_model.options import BuildKeywords, split_options
from howfar_model.results import Info, OnProgress, Progress
from howfar_proto.messages import info_of
from howfar_proto.status import error_of_failure
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1 import build_pb2, query_pb2

T = TypeVar("T")

_TRIES_BEHIND_AN_ADDRESS = 64
_PICKUP_SECONDS = 5


async def run_build(
    caller: Caller, graph: Any, name: str, progress: OnProgress | None, keywords: BuildKeywords
) -> None:
    """Return once the new generation is served."""
    check_oracle_name(name)
    report = progress or (lambda _: None)
    read, options = split_options(keywords)
    sendable = await caller.transport.compute(lambda: as_sendable(graph, read))
    with upload_of(sendable, name, options, report) as upload:
        server, build_id = await send(caller, upload)
    (await follow(caller, server, build_id, name, name, report)).reading.log_warnings()


async def follow(
    caller: Caller, server: Caller, build_id: str, name: str, target: str, progress: OnProgress
) -> Info:
    """The new generation of `target`, once it is served. `name` is the oracle that the upload named."""
    try:
        status = await _watch(server, build_pb2.WatchBuildRequest(build_id=build_id, oracle=name), progress)
    except (UnavailableError, GeneratorExit):
        raise  # A cancellation could not be sent either.
    except BaseException:
        with suppress(HowfarError):
            request = build_pb2.CancelBuildRequest(build_id=build_id, oracle=name)
            await _until_known(lambda: server.call("CancelBuild", request))
        raise
    if status.state != build_pb2.BUILD_STATE_SUCCEEDED:
        raise error_of_failure(status.failure)
    if len(caller.endpoints) > 1:
        await _await_everywhere(caller, target, status.info.generation)
    return info_of(status.info)


async def send(caller: Caller, upload: Upload) -> tuple[Caller, str]:
    """The server that took the upload, and the id of its build or update."""
    last_tried: list[Endpoint] = []

    async def attempt(connection: Connection, _: float) -> tuple[Caller, str]:
        if not upload.is_pinned():
            last_tried[:] = [connection.endpoint]
        (endpoint,) = last_tried
        # Always on a blocking channel: an asyncio one loses the status of an upload that is refused midway.
        with Blocking().channel(endpoint.patient()) as channel:
            build_id = await caller.transport.compute(
                lambda: upload.send(channel, with_span(caller.metadata))
            )
        return caller.only(endpoint, connections=_TRIES_BEHIND_AN_ADDRESS), build_id

    try:
        return await caller.persist_unless(
            attempt, unsafe=lambda error: not upload.can_repeat(refused=isinstance(error, OverloadedError))
        )
    except HowfarError as error:
        raise upload.failure or error from None


async def _watch(
    caller: Caller, request: build_pb2.WatchBuildRequest, progress: OnProgress
) -> build_pb2.BuildStatus:
    """A build may take hours, so each stream has the usual deadline and the next one carries on."""

    async def attempt(connection: Connection, timeout: float) -> build_pb2.BuildStatus:
        latest = build_pb2.BuildStatus()

        def receive(reply: build_pb2.WatchBuildResponse) -> None:
            latest.CopyFrom(reply.status)
            if latest.state == build_pb2.BUILD_STATE_RUNNING and latest.stage:
                progress(Progress(latest.stage, latest.done, latest.total))

        try:
            await caller.download(connection, "WatchBuild", request, receive, timeout)
        except grpc.RpcError:
            if not latest.state:
                raise
        return latest

    while True:
        status = await _until_known(lambda: caller.persist(attempt))
        if status.state != build_pb2.BUILD_STATE_RUNNING:
            return status


async def _until_known(ask: Callable[[], Awaitable[T]]) -> T:
    """One address may stand for several servers, of which one knows the build. Each try meets another."""
    for _ in range(_TRIES_BEHIND_AN_ADDRESS):
        with suppress(UnknownBuildError):
            return await ask()
    return await ask()


async def _await_everywhere(caller: Caller, name: str, generation: str) -> None:
    """The other servers find the generation on disk a moment later. If one does not, the build stands."""
    request = query_pb2.DescribeRequest(oracle=name, generation=generation)
    deadline = monotonic() + _PICKUP_SECONDS
    while len(await caller.call_each("Describe", request)) < len(caller.endpoints) and monotonic() < deadline:
        await caller.transport.sleep(0.1)

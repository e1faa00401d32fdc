"""A build on a server, from the upload to its last status."""

from __future__ import annotations

from collections.abc import Awaitable
from contextlib import suppress
from typing import Any

import grpc

from howfar_client.caller import Caller, Connection
from howfar_client.uploads import Upload, as_sendable, upload_of
from howfar_model.errors import HowfarError, OverloadedError, UnavailableError
from howfar_model.options import BuildKeywords, split_options
from howfar_model.results import Info, OnProgress, Progress
from howfar_proto.messages import info_of
from howfar_proto.status import error_of_failure
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1 import build_pb2


async def run_build(
    caller: Caller, graph: Any, name: str, progress: OnProgress | None, keywords: BuildKeywords
) -> Info:
    """The new generation, once it is served."""
    check_oracle_name(name)
    report = progress or (lambda _: None)
    read, options = split_options(keywords)
    sendable, left_to_read = await caller.transport.compute(lambda: as_sendable(graph, read))
    with upload_of(sendable, name, left_to_read, options, report) as upload:
        build_id = await _send(caller, upload)
    try:
        status = await _watch(caller, build_id, report)
    except (UnavailableError, GeneratorExit):
        raise  # A cancellation could not be sent either.
    except BaseException:
        with suppress(HowfarError):
            await caller.call("CancelBuild", build_pb2.CancelBuildRequest(build_id=build_id))
        raise
    if status.state != build_pb2.BUILD_STATE_SUCCEEDED:
        raise error_of_failure(status.failure)
    return info_of(status.info)


async def _send(caller: Caller, upload: Upload) -> str:
    def attempt(connection: Connection, _: float) -> Awaitable[build_pb2.BuildResponse]:
        # No deadline: the graph may be large, or come slowly down a pipe.
        return caller.transport.upload(connection.rpcs["Build"], upload.messages(), metadata=caller.metadata)

    try:
        reply = await caller.persist_unless(
            attempt, unsafe=lambda error: not upload.can_repeat(refused=isinstance(error, OverloadedError))
        )
    except HowfarError as error:
        raise upload.failure or error from None
    return reply.build_id


async def _watch(caller: Caller, build_id: str, progress: OnProgress) -> build_pb2.BuildStatus:
    """A build may take hours, so each stream has the usual deadline and the next one carries on."""
    request = build_pb2.WatchBuildRequest(build_id=build_id)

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

    while (status := await caller.persist(attempt)).state == build_pb2.BUILD_STATE_RUNNING:
        pass
    return status

"""A blocking call with one reply, without grpcio's Python layer. Only this file goes below its public API.

That layer keeps a call's state for other threads to wait on, which is a tenth of a small call's time.
"""

from __future__ import annotations

import time
from importlib import import_module
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from howfar_client.endpoints import Metadata

_NO_FLAGS = 0
_CODES = {code.value[0]: code for code in grpc.StatusCode}


class _Failed(grpc.RpcError):
    def __init__(self, code: grpc.StatusCode, details: str, trailers: Any = ()) -> None:
        self._status = code, details, trailers

    def code(self) -> grpc.StatusCode:
        return self._status[0]

    def details(self) -> str:
        return self._status[1]

    def trailing_metadata(self) -> Any:
        return self._status[2]


def fast_call(channel: Any, method: MethodDescriptor, usual: Any) -> Any:
    """What to call in place of the stub's `usual` method. It falls back on that if grpcio differs inside.

    So it does on a channel with interceptors, as OpenTelemetry's instrumentation makes them.
    """
    path = f"/{method.containing_service.full_name}/{method.name}"
    try:
        core: Any = import_module("grpc._cython.cygrpc")
        start, handle = channel._channel.segregated_call, channel._get_registered_call_handle(path)
    except (ImportError, AttributeError):
        return usual
    target, parse = path.encode(), GetMessageClass(method.output_type).FromString

    def call(request: Any, timeout: float, metadata: Metadata) -> Any:
        try:
            operations = (
                core.SendInitialMetadataOperation(metadata, _NO_FLAGS),
                core.SendMessageOperation(request.SerializeToString(), _NO_FLAGS),
                core.SendCloseFromClientOperation(_NO_FLAGS),
                core.ReceiveInitialMetadataOperation(_NO_FLAGS),
                reply := core.ReceiveMessageOperation(_NO_FLAGS),
                status := core.ReceiveStatusOnClientOperation(_NO_FLAGS),
            )
            deadline, batches = time.time() + timeout, ((operations, None),)
            begun = start(_NO_FLAGS, target, None, deadline, metadata, None, batches, None, handle)
        except (AttributeError, TypeError):  # nothing has been sent
            return usual(request, timeout=timeout, metadata=metadata)
        begun.next_event()
        if number := status.code():
            code = _CODES.get(number, grpc.StatusCode.UNKNOWN)
            raise _Failed(code, status.details(), status.trailing_metadata())
        try:
            return parse(reply.message())
        except (DecodeError, TypeError):  # or there is no message at all
            raise _Failed(grpc.StatusCode.INTERNAL, "the reply is not a valid message.") from None

    return call

"""The one table of errors and status codes, read in both directions."""

from __future__ import annotations

from typing import NamedTuple

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2

from howfar_model import errors
from howfar_model.errors import HowfarError, UnknownVertexError, UnplacedPointError
from howfar_proto.v1 import build_pb2

DOMAIN = "howfar"
_DETAILS_KEY = "grpc-status-details-bin"
_NEVER_RETRY = ("grpc-retry-pushback-ms", "-1")
# A status travels in a header, and clients start to refuse headers at 8 KiB.
_MAX_TEXT_BYTES, _MAX_DETAIL_BYTES = 1200, 400


class Kind(NamedTuple):
    """A class of errors, and how it appears on the wire."""

    error: type[HowfarError]
    code: grpc.StatusCode
    reason: str


# A status without details, which is gRPC's own, stands for the first row that has its code.
KINDS = (
    Kind(errors.InvalidInputError, grpc.StatusCode.INVALID_ARGUMENT, "INVALID_INPUT"),
    Kind(errors.UnknownOracleError, grpc.StatusCode.NOT_FOUND, "UNKNOWN_ORACLE"),
    Kind(errors.UnknownVertexError, grpc.StatusCode.NOT_FOUND, "UNKNOWN_VERTEX"),
    Kind(errors.UnknownBuildError, grpc.StatusCode.NOT_FOUND, "UNKNOWN_BUILD"),
    Kind(errors.LimitError, grpc.StatusCode.RESOURCE_EXHAUSTED, "LIMIT"),
    Kind(errors.OverloadedError, grpc.StatusCode.RESOURCE_EXHAUSTED, "OVERLOADED"),
    Kind(errors.DamagedStoreError, grpc.StatusCode.DATA_LOSS, "DAMAGED_STORE"),
    Kind(errors.UnavailableError, grpc.StatusCode.UNAVAILABLE, "UNAVAILABLE"),
    Kind(errors.DeadlineError, grpc.StatusCode.DEADLINE_EXCEEDED, "DEADLINE"),
    Kind(errors.StoreBusyError, grpc.StatusCode.FAILED_PRECONDITION, "STORE_BUSY"),
    Kind(errors.GenerationGoneError, grpc.StatusCode.ABORTED, "GENERATION_GONE"),
    Kind(errors.UnauthenticatedError, grpc.StatusCode.UNAUTHENTICATED, "UNAUTHENTICATED"),
    Kind(errors.PermissionDeniedError, grpc.StatusCode.PERMISSION_DENIED, "PERMISSION_DENIED"),
    Kind(errors.HowfarError, grpc.StatusCode.INTERNAL, "INTERNAL"),
    Kind(errors.BuildCancelledError, grpc.StatusCode.FAILED_PRECONDITION, "BUILD_CANCELLED"),
)
_BY_ERROR: dict[type, Kind] = {kind.error: kind for kind in KINDS}
_BY_REASON = {kind.reason: kind.error for kind in KINDS}
_BY_CODE = {kind.code: kind.error for kind in reversed(KINDS)}


class Status(NamedTuple):
    """What a handler ends a call with."""

    code: grpc.StatusCode
    details: str
    trailing_metadata: tuple[tuple[str, str | bytes], ...]


def kind_of(error: HowfarError) -> Kind:
    """The row of the error's nearest class."""
    return next(_BY_ERROR[base] for base in type(error).__mro__ if base in _BY_ERROR)


def describe(error: HowfarError) -> tuple[str, error_details_pb2.ErrorInfo]:
    """The message for people, and the details for programs."""
    info = error_details_pb2.ErrorInfo(domain=DOMAIN, reason=kind_of(error).reason)
    if isinstance(error, UnknownVertexError):
        info.metadata["vertex"] = _shortened(str(error.vertex))
        info.metadata["id_type"] = "string" if isinstance(error.vertex, str) else "int"
        info.metadata["position"] = str(error.position)
        if error.detail:
            info.metadata["detail"] = _shortened(error.detail, _MAX_DETAIL_BYTES)
        if isinstance(error, UnplacedPointError):
            info.metadata["id_type"] = "point"  # not a reason of its own, which older clients would not know
    return _shortened(str(error)), info


def status_of(error: HowfarError) -> Status:
    """The status that carries `error` to a client."""
    kind, (message, info) = kind_of(error), describe(error)
    status = status_pb2.Status(code=kind.code.value[0], message=message)
    status.details.add().Pack(info)
    details = (_DETAILS_KEY, status.SerializeToString())
    # A limit shares its code with overload, which clients are right to retry.
    return Status(kind.code, message, (details, _NEVER_RETRY) if kind.reason == "LIMIT" else (details,))


def error_of(failed: grpc.RpcError) -> HowfarError:
    """The error behind a failed call, sync or async."""
    message = failed.details() or failed.code().name
    info = _error_info(failed)
    if info is None:
        return _BY_CODE.get(failed.code(), errors.UnavailableError)(message)
    if info.reason == "UNKNOWN_VERTEX":
        vertex, id_type = info.metadata["vertex"], info.metadata["id_type"]
        return (UnplacedPointError if id_type == "point" else UnknownVertexError)(
            int(vertex) if id_type == "int" else vertex,
            int(info.metadata["position"]),
            info.metadata.get("detail", ""),
        )
    return _BY_REASON.get(info.reason, HowfarError)(message)


def is_from_howfar(failed: grpc.RpcError) -> bool:
    """Whether a server ended the call on purpose, rather than gRPC or a proxy."""
    return _error_info(failed) is not None


def failure_of(error: HowfarError) -> build_pb2.Failure:
    """Why a build did not succeed, as a message."""
    return build_pb2.Failure(reason=kind_of(error).reason, message=_encodable(str(error)).decode())


def error_of_failure(failure: build_pb2.Failure) -> HowfarError:
    """The inverse of `failure_of`."""
    return _BY_REASON.get(failure.reason, HowfarError)(failure.message)


def _error_info(failed: grpc.RpcError) -> error_details_pb2.ErrorInfo | None:
    for key, value in failed.trailing_metadata() or ():  # type: ignore[attr-defined]
        if key == _DETAILS_KEY:
            try:
                details = status_pb2.Status.FromString(value).details
            except DecodeError:
                return None
            for detail in details:
                info = error_details_pb2.ErrorInfo()
                if detail.Unpack(info) and info.domain == DOMAIN:
                    return info
    return None


def _encodable(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _shortened(text: str, most: int = _MAX_TEXT_BYTES) -> str:
    """Both ends of a long text: the cause comes first and the cure last."""
    encoded, half = _encodable(text), most // 2
    if len(encoded) > most:
        encoded = encoded[:half] + b" ... " + encoded[-half:]
    return encoded.decode(errors="ignore")

"""The errors that the library and the client both raise."""

from __future__ import annotations


class HowfarError(Exception):
    """The base of every error that howfar raises on purpose."""


class InvalidInputError(HowfarError, ValueError):
    """A graph, an option or an argument cannot be used. The message names the cause and the cure."""


class UnknownVertexError(HowfarError, KeyError):
    """A query names a vertex that the graph lacks.

    `vertex` is the id, and `position` its place in the list that held it, from 0. `detail` ends the message.
    """

    def __init__(self, vertex: int | str, position: int = 0, detail: str = "") -> None:
        super().__init__(vertex, position)
        self.vertex = vertex
        self.position = position
        self.detail = detail

    def __str__(self) -> str:
        return (
            f"vertex {self.vertex!r} (at position {self.position}) is not in the graph. {self.detail}".strip()
        )


class UnplacedPointError(UnknownVertexError):
    """A point lies too far from the graph. `vertex` is the point as a geo URI."""

    def __str__(self) -> str:
        return f"the point {self.vertex} (at position {self.position}) cannot be placed. {self.detail}"


class UnknownOracleError(HowfarError):
    """There is no oracle at this path or under this name."""


class LimitError(HowfarError):
    """A request or a build would pass a limit. The message names the option that raises it."""


class DamagedStoreError(HowfarError):
    """A generation is incomplete, corrupt, or in a format newer than this release reads.

    `reason` is "missing", "size", "checksum", "format" or "unreadable".
    """

    def __init__(self, message: str, *, reason: str = "unreadable") -> None:
        super().__init__(message)
        self.reason = reason


class UnavailableError(HowfarError):
    """A server, a shard or a scheduler cannot be reached. Trying again may help."""


class StoreBusyError(HowfarError):
    """Another build, rollback or deletion holds the store."""


class OverloadedError(UnavailableError):
    """A server is too busy to take the call. Trying again later, or elsewhere, may help."""


class DeadlineError(UnavailableError):
    """A call to a server did not end in time."""


class GenerationGoneError(HowfarError):
    """A call names a generation that the server no longer answers for."""


class UnauthenticatedError(HowfarError):
    """A server wants a token, and the call has none that it knows."""


class PermissionDeniedError(HowfarError):
    """The call's token lacks the rights, or the server does not allow the call at all."""


class UnknownBuildError(HowfarError):
    """A server knows no such build."""


class BuildCancelledError(HowfarError):
    """A build was cancelled. The store is as it was."""


def query_out_of_memory() -> LimitError:
    """In place of a MemoryError."""
    return LimitError(
        "the query ran out of memory. Ask for fewer pairs or answers at a time, or allow the process more."
    )

"""--max-message, for every transport."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from howfar_model.errors import LimitError
from howfar_server.worker.gate import Route

_MOST_FOR_GRPC = 2**31 - 1


class TooLongError(LimitError):
    """HTTP has a status of its own for this limit."""


def too_long(what: str, limit: int) -> TooLongError:
    return TooLongError(
        f"{what} is longer than {limit:,} bytes, this server's limit. "
        "Split the request, or raise the limit with --max-message."
    )


def limit_for_grpc(limit: int) -> int:
    """gRPC's own refusal names no cure, and its public API does not tell of it. So it is only a backstop."""
    return min(2 * limit, _MOST_FOR_GRPC)


def limited(route: Route, limit: int) -> Route:
    def parse(message: bytes) -> Any:
        if len(message) > limit:
            raise too_long("the message", limit)
        return route.parse(message)

    return replace(route, parse=parse)

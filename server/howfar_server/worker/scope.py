"""Keeping a token to its oracles.

The gate checks every request here before a handler sees it, so no handler checks a name. What lists oracles,
or finds one by other means than its name, asks the catalogue, which shows each call only what it may see.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from google.protobuf.message import Message

from howfar_model.errors import HowfarError, PermissionDeniedError
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1.build_pb2 import BuildRequest
from howfar_server.tokens import Token

NAMING_FIELDS = ("oracle", "to")
"""A field that is called so names an oracle, in any request and at any depth."""


def in_scope(token: Token, unknown: Callable[[str], HowfarError], request: Any) -> Any:
    """The request, if it passes. The error depends on the name alone, not on what exists."""
    for field, name in _names(request):
        if not token.sees(check_oracle_name(name)):
            if field == "oracle" and not isinstance(request, BuildRequest):
                raise unknown(name)
            allowed = ", ".join(sorted(token.oracles or ()))
            raise PermissionDeniedError(f"this token may not make an oracle named {name!r}, only {allowed}.")
    return request


def _names(message: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(message, Message):
        return
    for field, value in message.ListFields():
        values: Any = [value] if isinstance(value, str | Message) else value
        if field.type == field.TYPE_STRING and field.name in NAMING_FIELDS:
            yield from ((field.name, name) for name in values)
        elif field.message_type:
            for each in values:
                yield from _names(each)

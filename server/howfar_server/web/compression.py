"""Requests in gzip, which some of Connect's clients send unless they are told not to."""

from __future__ import annotations

import zlib

from howfar_model.errors import InvalidInputError
from howfar_server.web.messages import Request, shown
from howfar_server.worker.calls import CURRENT_CALL, MOST_BYTES_IN_PLACE, take_time
from howfar_server.worker.limits import too_long

_GZIP_HEADER = 16
"""What zlib wants added to its window's bits."""


def is_gzip(encoding: bytes | None) -> bool:
    """Whether a header or parameter asks for gzip, rather than for no compression."""
    if not encoding or encoding.lower() == b"identity":
        return False
    if encoding.lower() != b"gzip":
        raise InvalidInputError(f"the request is encoded as {shown(encoding)}. Send it plain, or in gzip.")
    return True


def plain_body(request: Request) -> bytes:
    if is_gzip(request.headers.get(b"content-encoding")):
        return unpacked(request.body, request.max_message)
    return request.body


def unpacked(packed: bytes, limit: int, before: int = 0) -> bytes:
    """`before` is what the earlier messages of the same request unpacked to. It counts toward the limit."""
    unpacker, room = zlib.decompressobj(_GZIP_HEADER + zlib.MAX_WBITS), limit - before
    try:
        plain = unpacker.decompress(packed, min(room, MOST_BYTES_IN_PLACE) + 1)
        if before + len(plain) > MOST_BYTES_IN_PLACE:
            take_time(CURRENT_CALL.get())
        if not unpacker.eof and len(plain) <= room:
            plain += unpacker.decompress(unpacker.unconsumed_tail, room + 1 - len(plain))
    except zlib.error as error:
        raise InvalidInputError(f"the request is not valid gzip ({error}).") from None
    if len(plain) > room:
        raise too_long("the unpacked request", limit)
    if packed and (not unpacker.eof or unpacker.unused_data):
        raise InvalidInputError("the request is not one whole gzip stream.")
    return plain

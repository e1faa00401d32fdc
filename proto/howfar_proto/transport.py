"""What both ends of a connection agree on."""

from __future__ import annotations

import re

from howfar_model.errors import InvalidInputError

NAME_PATTERN = "[a-z0-9][a-z0-9._-]{0,62}"
_NAME = re.compile(NAME_PATTERN)

BULK_OPTIONS = (
    # A batch crosses in a few large frames, without waiting for the window to grow.
    ("grpc.http2.max_frame_size", (4 << 20) - 1),
    ("grpc.http2.lookahead_bytes", 4 << 20),
)
"""Options for channels and servers that carry large batches."""
PING_SECONDS = 1.0
"""How often a caller pings a server that it waits for. Servers permit twice that rate."""


def silence_options(seconds: float) -> tuple[tuple[str, int], ...]:
    """Options for a channel that gives up a silent server within so long, connecting or in a call."""
    reply_ms = round(1000 * (seconds - PING_SECONDS))
    return (
        # In spite of its name, this is how long connecting may take.
        ("grpc.min_reconnect_backoff_ms", min(reply_ms + 500, 5000)),
        ("grpc.keepalive_time_ms", round(1000 * PING_SECONDS)),
        ("grpc.keepalive_timeout_ms", reply_ms),
        ("grpc.http2.ping_timeout_ms", reply_ms),
        ("grpc.http2.max_pings_without_data", 0),
    )


def is_oracle_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def check_oracle_name(name: str) -> str:
    """`name`, if an oracle can have it. Such a name cannot leave a folder."""
    if not is_oracle_name(name):
        raise InvalidInputError(
            f"{name[:80]!r} is no oracle name. A name has up to 63 lower-case letters, digits, dots, dashes "
            "and underscores, and starts with a letter or a digit."
        )
    return name


def bearer(token: str) -> tuple[tuple[str, str], ...]:
    """The metadata that presents a token."""
    return (("authorization", f"Bearer {token}"),)

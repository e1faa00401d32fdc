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

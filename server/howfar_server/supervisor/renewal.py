"""Taking up certificates and tokens whose files have changed."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from howfar_model.errors import HowfarError
from howfar_server import logs
from howfar_server.credentials import Credentials
from howfar_server.settings import Settings
from howfar_server.tls import load_tls
from howfar_server.tokens import load_tokens

_RETRY_SECONDS = 10  # a certificate may only be waiting for its first moment


@dataclass
class _Part:
    """Files that are read together."""

    files: list[Path]
    load: Callable[[Settings], Any]
    seen: object = None
    read: object = None
    """What the files looked like at the last poll, and when they were last read."""
    rejected_at: float | None = None

    def look(self) -> object:
        return [_stamp(file) for file in self.files]


def _stamp(file: Path) -> object:
    try:
        status = file.stat()
    except OSError:
        return None
    # A pipe can be read only once.
    return file.is_file() and (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class Renewal:
    """Certificates and tokens are renewed apart, so that a bad certificate cannot keep a revoked token in.

    Make it before the files are first read: a change in between is then not missed.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        certificates = (settings.tls_cert, settings.tls_key, settings.tls_client_ca, settings.tls_peer_ca)
        tokens = (settings.query_token_file, settings.admin_token_file)
        self._parts = {
            "tls": _Part(list(filter(None, certificates)), load_tls),
            "tokens": _Part(list(filter(None, tokens)), load_tokens),
        }
        for part in self._parts.values():
            part.seen = part.read = part.look()

    def rejected(self) -> dict[str, bool]:
        """For each part, whether its files are bad, so that older ones are in use."""
        return {name: part.rejected_at is not None for name, part in self._parts.items()}

    def poll(self, credentials: Credentials, use: Callable[[Credentials], None]) -> None:
        """Files are read once they have stood still from one poll to the next: they may be half written."""
        for name, part in self._parts.items():
            before, part.seen = part.seen, part.look()
            due = part.rejected_at is not None and time.monotonic() > part.rejected_at + _RETRY_SECONDS
            if part.seen != before or (part.seen == part.read and not due):
                continue
            try:
                renewed = replace(credentials, **{name: part.load(self._settings)})
            except HowfarError as error:
                if part.seen != part.read:
                    logs.error("credentials_rejected", part=name, message=str(error))
                part.read, part.rejected_at = part.seen, time.monotonic()
                continue
            if part.look() == part.seen:
                use(credentials := renewed)
                part.read, part.rejected_at = part.seen, None
                logs.info("credentials_renewed", part=name)

"""Structured logs: one line an event, on standard error. Every value is escaped, so none can forge a line."""

from __future__ import annotations

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from functools import partial

_LOGGER = logging.getLogger("howfar")


def _log(level: int, event: str, /, **fields: object) -> None:
    _LOGGER.log(level, event, extra={"fields": fields})


info = partial(_log, logging.INFO)
warning = partial(_log, logging.WARNING)
error = partial(_log, logging.ERROR)


def internal_error(cause: BaseException | None) -> None:
    _LOGGER.error("internal_error", exc_info=cause, extra={"fields": {}})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        if hasattr(record, "fields"):
            event, fields = record.msg, dict(record.fields)
        else:
            event, fields = "library_message", {"logger": record.name, "message": record.getMessage()}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            head = {"time": time, "level": level, "event": event, "pid": record.process}
            return json.dumps(head | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join((time, f"{level:7}", event, *pairs))


def configure(log_format: str) -> None:
    """Send all that this process logs, its libraries' warnings included, through the one format."""
    handler = logging.StreamHandler(sys.stderr)
    as_json = log_format == "json" or (log_format == "auto" and not sys.stderr.isatty())
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    threading.excepthook = lambda raised: internal_error(raised.exc_value)
    _LOGGER.setLevel(logging.INFO)

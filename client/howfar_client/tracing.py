"""Passing the program's current span on, so that the server's span becomes its child."""

from __future__ import annotations

import sys
from typing import Any

from howfar_client.endpoints import Metadata


def with_span(metadata: Metadata) -> Metadata:
    if (span := _current_span()) is None:
        return metadata
    parent = ("traceparent", f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags:02x}")
    state = [("tracestate", span.trace_state.to_header())] if span.trace_state else []
    return (*(metadata or ()), parent, *state)


def sampled_span() -> int | None:
    """The id of the current span, if its trace is being recorded."""
    return span.span_id if (span := _current_span()) and span.trace_flags.sampled else None


def _current_span() -> Any:
    """OpenTelemetry is never imported here: a program that has a span has done that, and to its end."""
    current = getattr(sys.modules.get("opentelemetry.trace"), "get_current_span", None)
    return span if current and (span := current().get_span_context()).is_valid else None

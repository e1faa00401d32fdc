"""A call's span. Only a worker that traces imports this file, and with it OpenTelemetry."""

from __future__ import annotations

import os
import random
import threading
from collections.abc import Mapping
from importlib import import_module

from opentelemetry.context import Context
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.id_generator import RandomIdGenerator
from opentelemetry.sdk.trace.sampling import ALWAYS_ON
from opentelemetry.trace import Span, SpanKind, StatusCode, set_span_in_context
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from howfar_server.tracing import Tracing

_PROPAGATOR = TraceContextTextMapPropagator()
_SERVER_FAULTS = ("INTERNAL", "UNAVAILABLE", "DATA_LOSS", "DEADLINE_EXCEEDED")
_FLUSH_SECONDS = 2


class Tracer:
    """It samples as the SDK would, but by itself: asking the SDK costs a good part of a small call."""

    def __init__(self, tracing: Tracing) -> None:
        self._share, self._follows_parent = tracing.share, tracing.follows_parent
        self._bound = round(tracing.share * 2**64)
        named = Resource.create({"service.name": "howfar", "process.pid": os.getpid()})
        self._provider = TracerProvider(
            ALWAYS_ON,
            named.merge(OTELResourceDetector().detect()),
            shutdown_on_exit=False,
            id_generator=_SampledIds(self._bound),
        )
        exporter = import_module(tracing.exporter).OTLPSpanExporter(endpoint=tracing.endpoint)
        self._provider.add_span_processor(BatchSpanProcessor(exporter))
        self._tracer = self._provider.get_tracer("howfar")

    def samples_new_trace(self) -> bool:
        return random.random() < self._share

    def samples(self, trace_id: str, flags: str) -> bool:
        """Of a caller's trace, by these parts of its `traceparent`."""
        return bool(int(flags, 16) & 1) if self._follows_parent else int(trace_id[16:], 16) < self._bound

    def start(self, name: str, headers: Mapping[str, str]) -> tuple[Span, dict[str, str]]:
        """The span, and the headers that make another server's span its child."""
        span = self._tracer.start_span(name, _PROPAGATOR.extract(headers, Context()), SpanKind.SERVER)
        onward: dict[str, str] = {}
        _PROPAGATOR.inject(onward, set_span_in_context(span))
        return span, onward

    def end(self, span: Span, code: str, facts: Mapping[str, str | int]) -> None:
        """An error's message is left out, since it may name a vertex or a point."""
        span.set_attributes({f"howfar.{name}": value for name, value in facts.items()})
        if code in _SERVER_FAULTS:
            span.set_status(StatusCode.ERROR, code)
        span.end()

    def close(self) -> None:
        """Send the last spans. The exporter would retry a collector that is down for much longer."""
        sending = threading.Thread(target=self._provider.force_flush, daemon=True)
        sending.start()
        sending.join(_FLUSH_SECONDS)


class _SampledIds(RandomIdGenerator):
    """A trace that starts here was sampled already. Its id is one that other samplers by ratio keep too."""

    def __init__(self, bound: int) -> None:
        self._bound = bound

    def generate_trace_id(self) -> int:
        return random.randrange(1, 2**64) << 64 | random.randrange(self._bound or 1)

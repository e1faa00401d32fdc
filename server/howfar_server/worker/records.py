"""What is known of each call, and where that goes when it ends: the counters, the access log and its span."""

from __future__ import annotations

import random
import re
from collections.abc import Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING

from howfar_server import counters, logs
from howfar_server.rpcs import SHARD_SERVICE
from howfar_server.tokens import Rights, Token
from howfar_server.tracing import Tracing

if TYPE_CHECKING:
    from howfar_server.worker.spans import Tracer

Headers = Mapping[str, str]
HEADERS = ("authorization", "traceparent", "tracestate", "x-request-id")
"""Those that are read."""

_TRACEPARENT = re.compile(
    r"(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-([0-9a-f]{2})(?:-|\Z)"
)
_UNPRINTABLE = re.compile(r"[^ -~]")
_LONGEST_REQUEST_ID = 128


class CallRecord:
    """Of a call that is only counted. Whoever learns one of these facts writes it here."""

    oracle: str | None = None
    generation: str | None = None
    size: int | None = None
    onward: tuple[tuple[str, str], ...] = ()
    """The headers for the calls that this one makes to peers."""

    def __init__(self, rpc: str, authorization: str | None, token: Token) -> None:
        self.rpc, self.authorization, self.token = rpc, authorization, token

    def answered(self, pairs: int, counted: bool = False) -> None:
        """One request of the call had so many pairs. They may be `counted` in the oracle's total already."""
        self.size = (self.size or 0) + pairs
        counters.count_answered(self.rpc, None if counted else self.oracle, pairs)

    def end(self, code: str, seconds: float | None = None) -> None:
        """A call that was turned away took no seconds."""
        UNDER_WAY.discard(self)
        counters.count_call(self.rpc, code, seconds)


UNDER_WAY: set[CallRecord] = set()
"""Of the calls that have a thread, and so may take long."""

CURRENT_RECORD = ContextVar("record", default=CallRecord("", None, Token(Rights.NONE, oracles=frozenset())))  # noqa: B039
"""That of the call being answered. Outside a call, no oracle can be seen."""


class _ReportedRecord(CallRecord):
    """Of a call that is also logged, or traced, or both."""

    def report(self, name: str, headers: Headers, tracer: Tracer | None, is_logged: bool) -> None:
        parent = _TRACEPARENT.match(headers.get("traceparent", ""))
        onward = {key: headers[key] for key in ("traceparent", "tracestate") if parent and key in headers}
        self._tracer, self._is_logged = tracer, is_logged
        if tracer:
            self._span, onward = tracer.start(name, onward)
        if request_id := headers.get("x-request-id", "")[:_LONGEST_REQUEST_ID]:
            onward["x-request-id"] = request_id
        elif not onward:
            onward["x-request-id"] = f"{random.getrandbits(64):016x}"
        # gRPC refuses to send any other character.
        self.onward = tuple((key, _UNPRINTABLE.sub("?", value)) for key, value in onward.items())

    def end(self, code: str, seconds: float | None = None) -> None:
        super().end(code, seconds)
        onward = dict(self.onward)
        known = {
            "rpc": self.rpc,
            "code": code,
            "oracle": self.oracle,
            "generation": self.generation,
            "size": self.size,
            "token_name": self.token.name,
            "request_id": onward.get("x-request-id"),
        }
        facts = {name: value for name, value in known.items() if value is not None}
        if self._tracer:
            self._tracer.end(self._span, code, facts)
        if self._is_logged:
            trace = {"trace_id": onward["traceparent"][3:35]} if "traceparent" in onward else {}
            logs.info("call", **facts, **trace, seconds=round(seconds or 0, 6))


class Recorder:
    def __init__(self, access_log: bool = False, tracing: Tracing | None = None) -> None:
        self._access_log = access_log
        self._tracer: Tracer | None = None
        if tracing:
            from howfar_server.worker import spans

            self._tracer = spans.Tracer(tracing)

    def begin(self, rpc: str, path: str, headers: Headers, token: Token) -> CallRecord:
        """A span is named for the RPC's path, as is usual. A call that is no RPC has none with a package."""
        tracer = self._tracer if self._tracer and _is_sampled(self._tracer, rpc, headers) else None
        if not (tracer or self._access_log):
            return CallRecord(rpc, headers.get("authorization"), token)
        record = _ReportedRecord(rpc, headers.get("authorization"), token)
        record.report(path[1:] if "." in path else rpc, headers, tracer, self._access_log)
        return record

    def close(self) -> None:
        if self._tracer:
            self._tracer.close()


def _is_sampled(tracer: Tracer, rpc: str, headers: Headers) -> bool:
    """A peer's call starts no trace: it belongs to a query that was not sampled, or it is a routine poll."""
    if "traceparent" in headers and (parent := _TRACEPARENT.match(headers["traceparent"])):
        return tracer.samples(*parent.groups())
    return tracer.samples_new_trace() and rpc not in SHARD_SERVICE.methods_by_name

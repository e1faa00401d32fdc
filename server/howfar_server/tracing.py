"""Where spans go, and which calls get one: by `--otlp` and OpenTelemetry's own variables."""

from __future__ import annotations

import math
import os
from importlib.util import find_spec
from typing import NamedTuple
from urllib.parse import urlsplit

from howfar_model.errors import InvalidInputError
from howfar_server import logs

_EXPORTERS = {
    "http/protobuf": "opentelemetry.exporter.otlp.proto.http.trace_exporter",
    "grpc": "opentelemetry.exporter.otlp.proto.grpc.trace_exporter",
}
_GRPC_PORT = 4317
_PATH = "/v1/traces"


class Tracing(NamedTuple):
    exporter: str
    """The module that has the `OTLPSpanExporter`."""
    endpoint: str | None
    """None leaves it to the exporter, which reads the variables."""
    share: float
    """Of the traces, that are recorded."""
    follows_parent: bool
    """Whether a caller's own decision comes before the share."""


def load_tracing(otlp: str | None) -> Tracing | None:
    """Variables are often set for a whole cluster, so without the flag they never stop the start."""
    exporters = _variable("TRACES_EXPORTER").lower()
    if _variable("SDK_DISABLED").lower() == "true" or (not otlp and exporters and "otlp" not in exporters):
        return None
    if not (otlp or exporters or _of_exporter("ENDPOINT")):
        return None
    try:
        return Tracing(*_destination(otlp), *_sampling())
    except InvalidInputError as error:
        if otlp:
            raise
        logs.warning("tracing_off", cause=str(error))
        return None


def _variable(name: str) -> str:
    return os.environ.get(f"OTEL_{name}", "").strip()


def _of_exporter(name: str) -> str:
    return _variable(f"EXPORTER_OTLP_TRACES_{name}") or _variable(f"EXPORTER_OTLP_{name}")


def _destination(otlp: str | None) -> tuple[str, str | None]:
    port = _port(otlp or _of_exporter("ENDPOINT"))
    if otlp and port is None:  # it is not quoted, since a URL may hold a password
        raise InvalidInputError("--otlp takes the URL of a collector, as in http://127.0.0.1:4318.")
    protocol = _of_exporter("PROTOCOL") or ("grpc" if port == _GRPC_PORT else "http/protobuf")
    if protocol not in _EXPORTERS:
        raise InvalidInputError(
            f"OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or grpc, not {protocol!r}."
        )
    if not _is_installed(_EXPORTERS[protocol]):
        raise InvalidInputError("tracing needs OpenTelemetry. Install howfar[otel].")
    if otlp and protocol != "grpc":
        otlp = otlp.rstrip("/").removesuffix(_PATH) + _PATH
    return _EXPORTERS[protocol], otlp


def _port(url: str) -> int | None:
    """0 if the URL names none, and None if it is no URL."""
    try:
        parts = urlsplit(url)
        return parts.port or 0 if parts.scheme in ("http", "https") and parts.hostname else None
    except ValueError:
        return None


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:  # of a package above it
        return False


def _sampling() -> tuple[float, bool]:
    sampler = _variable("TRACES_SAMPLER").lower() or "parentbased_always_on"
    kind, ratio = sampler.removeprefix("parentbased_"), _variable("TRACES_SAMPLER_ARG") or "1"
    shares = {"always_on": "1", "always_off": "0", "traceidratio": ratio}
    if kind not in shares:
        raise InvalidInputError(
            f"OTEL_TRACES_SAMPLER must be one of {', '.join(shares)}, with or without parentbased_ in front, "
            f"not {sampler!r}."
        )
    try:
        share = float(shares[kind])
    except ValueError:
        share = math.nan
    if not 0 <= share <= 1:
        raise InvalidInputError(f"OTEL_TRACES_SAMPLER_ARG must be a number from 0 to 1, not {ratio!r}.")
    return share, kind != sampler

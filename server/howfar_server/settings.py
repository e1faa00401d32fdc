"""How a server is configured. Each field is a flag of `howfar serve` and a HOWFAR_* variable."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from howfar_model.errors import InvalidInputError
from howfar_model.locations import as_folder
from howfar_model.machine import usable_cores
from howfar_model.options import MAX_SHARDS, flag, whole_number
from howfar_model.sizes import parse_size

OFF = "off"
_ADDRESS = re.compile(r"(?:\[([^\[\]\s]+)\]|([^:\[\]\s/]+)):([0-9]{1,5})")
_ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://(?:\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::[0-9]{1,5})?")
_LONGEST_SECONDS = 1_000_000
_LOG_FORMATS = ("auto", "json", "text")


class Address(NamedTuple):
    """A host and a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> Address:
        match = _ADDRESS.fullmatch(text)
        if not match or int(match[3]) > 65535:
            raise InvalidInputError(
                f"{option} {text!r} is no address. Write HOST:PORT, as in 127.0.0.1:50051."
            )
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Addresses(NamedTuple):
    """Where a running server listens."""

    grpc: str
    metrics: str | None
    http: str | None = None


def _option(default: Any, metavar: str, help: str) -> Any:
    return field(default=default, metadata={"metavar": metavar, "help": help})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a server, checked. Sizes and lists may also be given as text, as on the command line."""

    root: Path = field(metadata={"metavar": "ROOT", "help": "The folder of stores to serve."})
    listen: str = _option("127.0.0.1:50051", "HOST:PORT", "Where to serve gRPC. Port 0 takes a free one.")
    metrics: str = _option("127.0.0.1:9464", "HOST:PORT", "Where to serve Prometheus metrics, or 'off'.")
    workers: int | None = _option(None, "N", "Processes that answer calls. Default: one a core, at most 8.")
    drain_seconds: float = _option(20.0, "S", "How long calls in flight may go on after SIGTERM.")
    connection_seconds: float = _option(
        300.0, "S", "When a connection is asked to reconnect, to spread the load."
    )
    hold_seconds: float = _option(
        600.0, "S", "The longest that a generation is held for calls, once updates have replaced it."
    )
    log_format: str = _option("auto", "FORMAT", "json, text, or auto: text on a terminal.")
    access_log: bool = _option(False, "", "Log a line for each call.")
    otlp: str | None = _option(None, "URL", "Send traces to this OpenTelemetry collector.")
    public_grpc: bool = _option(False, "", "Keep to grpcio's public API. Small calls are then slower.")

    http: str = _option(OFF, "HOST:PORT", "Where to serve JSON and OSRM's protocol over HTTP.")
    http_origins: tuple[str, ...] = _option((), "ORIGIN,...", "The web pages that may call over HTTP, or *.")
    http_seconds: float = _option(30.0, "S", "How long an HTTP caller may take to send, or pause in reading.")

    allow_build: bool = _option(False, "", "Let callers build, update, roll back and delete oracles.")
    threads: int | None = _option(None, "N", "Threads for each build or update. Default: all cores.")
    memory: int | None = _option(None, "SIZE", "Memory for each build, such as 4GB.")
    scheduler: str | None = _option(None, "ADDRESS", "Run builds on this Dask cluster.")

    mirror: str | None = _option(None, "URL", "Fetch the stores under this URL into ROOT, and follow them.")
    mirror_seconds: float = _option(2.0, "S", "How often the mirror looks for changes.")

    own_shards: tuple[int, ...] | None = _option(None, "0,1,4-7", "Serve only these shards from disk.")
    peers: tuple[str, ...] = _option((), "ADDRESS,...", "The servers that own the other shards.")
    record_cache: int = _option(256_000_000, "SIZE", "Each worker's cache of records from peers, or 0.")

    tls_cert: Path | None = _option(None, "FILE", "The server's certificate chain (PEM). Turns TLS on.")
    tls_key: Path | None = _option(None, "FILE", "The certificate's private key (PEM).")
    tls_client_ca: Path | None = _option(None, "FILE", "Require client certificates signed by these CAs.")
    tls_peer_ca: Path | None = _option(None, "FILE", "The CAs that signed the peers' certificates.")
    query_token_file: Path | None = _option(None, "FILE", "Tokens that may query, one a line.")
    admin_token_file: Path | None = _option(None, "FILE", "Tokens that may also build, one a line.")
    insecure: bool = _option(False, "", "Allow builds on a public address without credentials.")

    max_batch: int = _option(1_000_000, "N", "Pairs in a query, and ids in any other list.")
    max_matrix: int = _option(1_000_000_000, "N", "Cells in a matrix.")
    max_message: int = _option(64 << 20, "SIZE", "Bytes in one message.")
    max_url: int = _option(1_000_000, "SIZE", "Bytes in the URL of an HTTP request.")
    max_upload: int = _option(4_000_000_000, "SIZE", "Bytes in an upload.")
    max_unpacked: int = _option(32_000_000_000, "SIZE", "Bytes that a compressed upload may unpack to.")
    max_builds: int = _option(2, "N", "Builds at once, and oracles that are updated at once.")
    max_calls: int = _option(64, "N", "Calls that each worker handles at once. More are turned away.")

    def __post_init__(self) -> None:
        self._set("workers", min(usable_cores(), 8) if self.workers is None else self.workers)
        for name in ("workers", "threads", "max_batch", "max_matrix", "max_builds", "max_calls"):
            if (count := getattr(self, name)) is not None:
                most = 2**63 - 1 if name == "max_matrix" else 2**31 - 1
                self._set(name, whole_number(count, flag(name), 1, most))
        for name in ("memory", "max_message", "max_url", "max_upload", "max_unpacked"):
            if (size := getattr(self, name)) is not None:
                self._set(name, parse_size(size, flag(name)))
        no_cache = str(self.record_cache).strip() == "0"
        self._set("record_cache", 0 if no_cache else parse_size(self.record_cache, "--record-cache"))
        whole_number(self.max_message, "--max-message", 64 << 10, 2**31 - 1)
        self._set("root", as_folder(self.root).absolute())
        for name in _FILES:
            if (path := getattr(self, name)) is not None:
                self._set(name, Path(path).absolute())
        if self.own_shards is not None:
            self._set("own_shards", shard_numbers(self.own_shards))
        self._set("peers", tuple(str(Address.parse(peer, "--peers")) for peer in _items(self.peers)))
        Address.parse(self.listen, "--listen")
        for name in ("metrics", "http"):
            if (address := getattr(self, name)) != OFF:
                Address.parse(address, flag(name))
        self._set("http_origins", tuple(map(_origin, _items(self.http_origins))))
        self._check_together()

    def _check_together(self) -> None:
        for name in ("drain_seconds", "connection_seconds", "http_seconds", "mirror_seconds", "hold_seconds"):
            least = 0 if name in ("drain_seconds", "hold_seconds") else 0.1
            if not least <= (seconds := getattr(self, name)) <= _LONGEST_SECONDS:
                raise InvalidInputError(
                    f"{flag(name)} must be from {least} to {_LONGEST_SECONDS}, not {seconds}."
                )
        if self.log_format not in _LOG_FORMATS:
            raise InvalidInputError(f"--log-format must be json, text or auto, not {self.log_format!r}.")
        for given, needed in (
            ("tls_cert", "tls_key"),
            ("tls_key", "tls_cert"),
            ("tls_client_ca", "tls_cert"),
            ("tls_peer_ca", "tls_cert"),
            ("peers", "own_shards"),
        ):
            if getattr(self, given) and getattr(self, needed) is None:
                raise InvalidInputError(f"{flag(given)} needs {flag(needed)} too.")
        if self.mirror and self.allow_build:
            raise InvalidInputError(
                "--mirror would undo what --allow-build changes. Build elsewhere, and use `howfar copy`."
            )
        if self.http_origins and self.http == OFF:
            raise InvalidInputError("--http-origins needs --http too.")

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


_FILES = ("tls_cert", "tls_key", "tls_client_ca", "tls_peer_ca", "query_token_file", "admin_token_file")


def _items(values: Any) -> list[str]:
    items = values.split(",") if isinstance(values, str) else map(str, values)
    return [item.strip() for item in items if item.strip()]


def _origin(text: str) -> str:
    """As a browser sends it."""
    origin = text.lower().removesuffix("/")
    if origin != "*" and not _ORIGIN.fullmatch(origin):
        raise InvalidInputError(
            f"--http-origins {text!r} is no origin. Write a scheme and a host, as in https://example.org."
        )
    return origin.removesuffix(":443" if origin.startswith("https:") else ":80")


def shard_numbers(values: Any) -> tuple[int, ...]:
    """What --own-shards names."""
    shards: set[int] = set()
    for item in _items(values) or [""]:
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", item)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, -1)
        if not first <= last < MAX_SHARDS:
            raise InvalidInputError(
                f"--own-shards takes numbers from 0 to {MAX_SHARDS - 1}, as in 0,1 or 4-7, not {item!r}."
            )
        shards.update(range(first, last + 1))
    return tuple(sorted(shards))

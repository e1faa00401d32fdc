"""What passes between the worker that takes an upload and the process that builds from it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from google.protobuf.proto import parse_length_prefixed, serialize_length_prefixed

from howfar_model.errors import HowfarError
from howfar_model.options import BuildOptions, ReadOptions
from howfar_model.results import Info, Progress
from howfar_proto.v1.build_pb2 import BuildRequest, EdgeBatch


class Upload(NamedTuple):
    """A spooled graph, and what to make of it."""

    path: Path
    is_edges: bool
    """Whether the spool holds edge batches, rather than a graph file."""
    file_name: str
    read: ReadOptions
    options: BuildOptions


class BuildReport(NamedTuple):
    """How a build stands. It has no outcome while it runs."""

    build_id: str
    oracle: str
    progress: Progress
    outcome: Info | HowfarError | None = None


def spool_piece(request: BuildRequest, spool: BinaryIO) -> None:
    if request.HasField("edges"):
        serialize_length_prefixed(request.edges, spool)  # type: ignore[arg-type]
    else:
        spool.write(request.chunk)


def spooled_batches(spool: BinaryIO) -> Iterator[EdgeBatch]:
    while (batch := parse_length_prefixed(EdgeBatch, spool)) is not None:  # type: ignore[arg-type]
        yield batch

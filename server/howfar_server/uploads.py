"""What passes between the worker that takes an upload and the process that builds or updates from it."""

from __future__ import annotations

from collections.abc import Iterator
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from google.protobuf.proto import parse_length_prefixed, serialize_length_prefixed

from howfar_model.errors import HowfarError, InvalidInputError, UnknownBuildError
from howfar_model.nodes import Located
from howfar_model.options import BuildOptions, ReadOptions
from howfar_model.results import Info, Progress
from howfar_proto.edges import located_of
from howfar_proto.v1.build_pb2 import Attachment, BuildRequest, EdgeBatch, SpeedBatch, UpdateRequest

Piece = TypeVar("Piece", Attachment, EdgeBatch, SpeedBatch)
_NAME_LENGTH = 255


class Spools(NamedTuple):
    """The files that an upload goes to."""

    table: Path
    remove: Path


class Spooled(NamedTuple):
    """A graph, or a table of changes."""

    path: Path
    kind: str
    """Of its pieces: "chunk" for a file, or else "edges" or "speeds"."""
    file_name: str
    attachments: int = 0
    """How many pieces of attachments stand at the start of the spool."""


class Upload(NamedTuple):
    """A graph, and what to make of it."""

    graph: Spooled
    read: ReadOptions
    options: BuildOptions


class UpdateUpload(NamedTuple):
    """The arguments of `howfar.update` that say what to change."""

    changes: Spooled | None
    remove: Spooled | None
    reset: bool
    read: ReadOptions


def unknown_build(build_id: str, name: str = "") -> UnknownBuildError:
    return UnknownBuildError(
        f"this server knows no build {repr(build_id[:40]) if build_id else f'of {name}'}. "
        "It forgets its builds when it restarts."
    )


class BuildReport(NamedTuple):
    """How a build or an update stands. It has no outcome while it runs."""

    build_id: str
    oracle: str
    progress: Progress
    outcome: Info | HowfarError | None = None


def spool_piece(request: BuildRequest | UpdateRequest, spool: BinaryIO) -> None:
    if (kind := request.WhichOneof("piece")) is None or kind == "chunk":
        spool.write(request.chunk)
    else:
        serialize_length_prefixed(getattr(request, kind), spool)  # type: ignore[arg-type]


def spooled(kind: type[Piece], spool: BinaryIO) -> Iterator[Piece]:
    while (piece := parse_length_prefixed(kind, spool)) is not None:  # type: ignore[arg-type]
        yield piece


def read_attachments(spool: BinaryIO, count: int) -> dict[str, BytesIO | Located]:
    """What they give for the options `coordinates` and `profile`. The spool is left at the graph."""
    files: dict[str, BytesIO] = {}
    locations = []
    for attachment in islice(spooled(Attachment, spool), count):
        if (kind := attachment.WhichOneof("piece")) == "locations":
            locations.append(attachment.locations)
        elif kind is not None:
            if kind not in files:
                files[kind] = BytesIO()
                files[kind].name = shown_name(attachment.file_name, f"the {kind}")
            files[kind].write(getattr(attachment, kind))
    if locations and "coordinates" in files:
        raise InvalidInputError("the coordinates of an upload are either a file or locations, not both.")
    for file in files.values():
        file.seek(0)
    return {**files, **({"coordinates": located_of(locations)} if locations else {})}


def shown_name(file_name: str, otherwise: str) -> str:
    return file_name[-_NAME_LENGTH:] or otherwise

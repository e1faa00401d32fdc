"""A graph as the messages of a Build call."""

from __future__ import annotations

import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedReader, FileIO, TextIOBase
from queue import SimpleQueue
from threading import Semaphore
from typing import Any, BinaryIO, NamedTuple

import grpc

from howfar_client.endpoints import Metadata
from howfar_model.edges import EdgeList
from howfar_model.errors import InvalidInputError, UnavailableError
from howfar_model.objects import edge_list, is_file
from howfar_model.options import PROFILES, BuildOptions, ReadOptions, flag
from howfar_model.parts import find_parts, names_parts, pack_parts, unreadable
from howfar_model.results import OnProgress, Progress
from howfar_model.tables import table_locations
from howfar_proto.arrays import count_ids
from howfar_proto.edges import edge_batches, location_batches
from howfar_proto.messages import build_options_message, newer_options, read_options_message
from howfar_proto.v1.build_pb2 import Attachment, BuildRequest
from howfar_proto.v1.build_pb2_grpc import BuildServiceStub

_PIECE_BYTES = 60 << 10
"""Under the lowest limit that a server can set on a message."""
_STAGE = "uploading"


class Upload:
    """One graph, which can be sent again if it is in memory or in a regular file."""

    def __init__(
        self,
        graph: EdgeList | BinaryIO,
        first: BuildRequest,
        attachments: list[Attachment],
        progress: OnProgress,
        shown_as: str = "",
    ) -> None:
        self._graph, self._first, self._progress, self._shown_as = graph, first, progress, shown_as
        self._attachments = attachments
        has_secondary = isinstance(graph, EdgeList) and graph.secondary is not None
        self._has_extras = bool(
            attachments or has_secondary or first.read.profile or first.read.HasField("also")
        )
        self._newer = newer_options(first)
        self._size = 0 if isinstance(graph, EdgeList) else _size_of(graph)
        self._start = graph.tell() if self._size and not isinstance(graph, EdgeList) else 0
        self._ended = False
        self.failure: BaseException | None = None
        """Why the messages stopped short. It is raised once the server has dropped what it got."""

    def can_repeat(self, refused: bool) -> bool:
        """Whether it can be sent again, and cannot start two builds. `refused`: the server was too busy."""
        return (refused or not self._ended) and (isinstance(self._graph, EdgeList) or self._size > 0)

    def send(self, channel: grpc.Channel, metadata: Metadata) -> str:
        """The id of the build. There is no deadline: the graph may be large, or come slowly down a pipe."""
        # gRPC draws messages in a thread of its own. Were that the one to read them, a silent pipe would
        # hold it for ever, and Python aborts when it exits with standard input locked.
        ready, room = SimpleQueue[BuildRequest | None](), Semaphore(2)

        def hand_over() -> Iterator[BuildRequest]:
            while (message := ready.get()) is not None:
                room.release()
                yield message

        call = BuildServiceStub(channel).Build.future(hand_over(), metadata=metadata)
        call.add_done_callback(lambda _: room.release())
        try:
            for message in self._messages():
                room.acquire()
                if call.done():
                    break
                ready.put(message)
        finally:
            ready.put(None)
        refusal = call.exception()
        if (self._has_extras or self._newer) and self._ended and "ended without `last`" in str(refusal):
            lacking = " and ".join(map(flag, self._newer)) or "--also, --coordinates and --profile"
            self.failure = UnavailableError(
                f"the server runs an older howfar, without {lacking}. Upgrade it."
            )
        return call.result().build_id

    def _messages(self) -> Iterator[BuildRequest]:
        """All the messages, from the start. After a failure the last one is missing, so no build starts."""
        self._ended = False
        try:
            yield self._first
            yield from (BuildRequest(attachment=each) for each in self._attachments)
            yield from (
                self._edges(self._graph) if isinstance(self._graph, EdgeList) else self._chunks(self._graph)
            )
        except Exception as error:
            self.failure = error
            return
        self._ended = True
        if self._newer:
            yield BuildRequest(last_with_options=self._newer)
        else:
            yield BuildRequest(last=not self._has_extras, last_with_extras=self._has_extras)

    def _edges(self, edges: EdgeList) -> Iterator[BuildRequest]:
        done = 0
        for batch in edge_batches(edges, _PIECE_BYTES):
            yield BuildRequest(edges=batch)
            done += count_ids(batch.sources)
            self._progress(Progress(_STAGE, done, len(edges.sources)))

    def _chunks(self, file: BinaryIO) -> Iterator[BuildRequest]:
        if self._size:
            file.seek(self._start)
        done = 0
        while chunk := _read(file, self._shown_as):
            yield BuildRequest(chunk=chunk)
            done += len(chunk)
            self._progress(Progress(_STAGE, done, self._size - self._start))


def _read(file: BinaryIO | TextIOBase, name: str) -> bytes:
    try:
        if isinstance(file, TextIOBase):
            return file.read(_PIECE_BYTES // 4).encode(errors="surrogateescape")
        return file.read(_PIECE_BYTES)
    except UnicodeError:
        raise InvalidInputError(
            f"{name or 'the input'} cannot be read as text. Open it in binary mode."
        ) from None
    except OSError as error:
        raise unreadable(name, error) from None


def _size_of(file: BinaryIO) -> int:
    """The size of a regular file that is read as it is on disk, else 0."""
    # A wrapper such as GzipFile has the descriptor of bytes that are not the ones that it gives.
    if type(file) is BufferedReader and type(file.raw) is FileIO:
        with suppress(OSError):
            status = os.fstat(file.fileno())
            return status.st_size if stat.S_ISREG(status.st_mode) else 0
    return 0


@contextmanager
def _opened(file: Any) -> Iterator[tuple[BinaryIO, str]]:
    """A path, "-", an open file or the parts of a table, with its name for messages."""
    if names_parts(file):
        with tempfile.TemporaryFile() as archive:
            pack_parts(find_parts(file), archive)
            archive.flush()
            with open(os.dup(archive.fileno()), "rb") as packed:  # as a regular file, it can be sent again
                packed.seek(0)
                yield packed, "the parts"
    elif file == "-":
        yield sys.stdin.buffer, "standard input"
    elif hasattr(file, "read"):
        yield file, str(getattr(file, "name", ""))
    else:
        name = os.fsdecode(file)
        with ExitStack() as stack:
            try:
                opened = stack.enter_context(open(os.path.expanduser(name), "rb"))
            except OSError as error:
                raise unreadable(name, error) from None
            yield opened, name


def _file_name(name: str) -> str:
    return os.path.basename(name).encode(errors="replace").decode()


def _attached_file(file: object, kind: str) -> list[Attachment]:
    with _opened(file) as (opened, name):
        pieces: list[Any] = list(iter(lambda: _read(opened, name), b"")) or [b""]
    return [Attachment(file_name=_file_name(name), **{kind: piece}) for piece in pieces]


def _attachments(read: ReadOptions) -> Iterator[Attachment]:
    if is_file(read.coordinates) or names_parts(read.coordinates):
        yield from _attached_file(read.coordinates, "coordinates")
    elif read.coordinates is not None:
        for batch in location_batches(table_locations(read.coordinates), _PIECE_BYTES):
            yield Attachment(locations=batch)
    if read.profile not in (None, *PROFILES):
        if not is_file(read.profile) or (
            isinstance(read.profile, str) and not os.path.exists(os.path.expanduser(read.profile))
        ):
            raise InvalidInputError(
                f"there is no profile {read.profile!r:.300}. Give {', '.join(PROFILES)}, or a file's path."
            )
        yield from _attached_file(read.profile, "profile")


class Sendable(NamedTuple):
    """A file as it is, or a graph in memory as an EdgeList, with the options that are left to the server."""

    graph: Any
    read: ReadOptions
    attachments: list[Attachment]


def as_sendable(graph: Any, read: ReadOptions) -> Sendable:
    """All the work that can be done before a server is called."""
    if is_file(graph) or names_parts(graph):
        return Sendable(graph, read, list(_attachments(read)))
    # The weights are chosen by now, but that the caller named them settles any doubt about them.
    left = ReadOptions(
        directed=read.directed, ids=read.ids, weight="weight" if callable(read.weight) else read.weight
    )
    return Sendable(edge_list(graph, read), left, list(_attachments(read)))


@contextmanager
def upload_of(
    sendable: Sendable, oracle: str, options: BuildOptions, progress: OnProgress
) -> Iterator[Upload]:
    """With its file open, if it has one."""
    graph, read, attachments = sendable
    first = BuildRequest(
        oracle=oracle, options=build_options_message(options), read=read_options_message(read)
    )
    if isinstance(graph, EdgeList):
        yield Upload(graph, first, attachments, progress)
        return
    with _opened(graph) as (file, name):
        first.file_name = _file_name(name)
        yield Upload(file, first, attachments, progress, name)

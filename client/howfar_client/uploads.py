"""Tables as the messages of an upload."""

from __future__ import annotations

import os
import stat
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedReader, FileIO, TextIOBase
from queue import SimpleQueue
from threading import Semaphore
from typing import Any, BinaryIO, NamedTuple

import grpc
from google.protobuf.message import Message

from howfar_client.endpoints import Metadata
from howfar_model.edges import EdgeList
from howfar_model.errors import InvalidInputError, UnavailableError
from howfar_model.objects import edge_list, is_file
from howfar_model.options import PROFILES, BuildOptions, ReadOptions, flag
from howfar_model.parts import find_parts, names_parts, pack_parts, unreadable
from howfar_model.results import OnProgress, Progress
from howfar_model.speeds import Speeds
from howfar_model.tables import table_locations
from howfar_proto.arrays import count_ids
from howfar_proto.edges import edge_batches, location_batches
from howfar_proto.messages import build_options_message, newer_options, read_options_message
from howfar_proto.speeds import speed_batches
from howfar_proto.v1.build_pb2 import Attachment, BuildRequest
from howfar_proto.v1.build_pb2_grpc import BuildServiceStub

_PIECE_BYTES = 60 << 10
"""Under the lowest limit that a server can set on a message."""
_STAGE = "uploading"


class Table:
    """A graph, or a table of changes: rows in memory, or an open file."""

    def __init__(self, rows: EdgeList | Speeds | BinaryIO, progress: OnProgress, shown_as: str = "") -> None:
        self._rows, self._progress, self._shown_as = rows, progress, shown_as
        self.file_name = _file_name(shown_as)
        self.is_file = not isinstance(rows, EdgeList | Speeds)
        self._size = self._start = 0
        if not isinstance(rows, EdgeList | Speeds) and (size := _size_of(rows)):
            self._size, self._start = size, rows.tell()

    @property
    def can_repeat(self) -> bool:
        """Whether it is in memory or in a regular file."""
        return not self.is_file or self._size > 0

    def pieces(self) -> Iterator[dict[str, Any]]:
        """From the start, each as the field of a message."""
        rows, done = self._rows, 0
        if isinstance(rows, EdgeList):
            for edges in edge_batches(rows, _PIECE_BYTES):
                yield {"edges": edges}
                done += count_ids(edges.sources)
                self._progress(Progress(_STAGE, done, len(rows.sources)))
        elif isinstance(rows, Speeds):
            for speeds in speed_batches(rows, _PIECE_BYTES):
                yield {"speeds": speeds}
                done += len(speeds.ids)
                self._progress(Progress(_STAGE, done, len(rows.ids)))
        else:
            if self._size:
                rows.seek(self._start)
            while chunk := _read(rows, self._shown_as):
                yield {"chunk": chunk}
                done += len(chunk)
                self._progress(Progress(_STAGE, done, self._size - self._start))


class Upload(ABC):
    """The messages of one call, which may be sent more than once."""

    def __init__(self) -> None:
        self._ended = False
        self.failure: BaseException | None = None
        """Why the messages stopped short. It is raised once the server has dropped what it got."""

    @abstractmethod
    def can_repeat(self, refused: bool) -> bool:
        """Whether it can be sent again, and cannot take effect twice. `refused`: the server was too busy."""

    def is_pinned(self) -> bool:
        """Whether it may be sent again only to the same server."""
        return False

    @abstractmethod
    def send(self, channel: grpc.Channel, metadata: Metadata) -> str:
        """The id to watch. There is no deadline: a table may be large, or come slowly down a pipe."""

    @abstractmethod
    def _body(self) -> Iterator[Message]: ...

    @abstractmethod
    def _last(self) -> Message: ...

    def _stream(self, rpc: Any, metadata: Metadata) -> Any:
        """The call, as a future."""
        # gRPC draws messages in a thread of its own. Were that the one to read them, a silent pipe would
        # hold it for ever, and Python aborts when it exits with standard input locked.
        ready, room = SimpleQueue[Message | None](), Semaphore(2)

        def hand_over() -> Iterator[Message]:
            while (message := ready.get()) is not None:
                room.release()
                yield message

        call = rpc.future(hand_over(), metadata=metadata)
        call.add_done_callback(lambda _: room.release())
        try:
            for message in self._messages():
                room.acquire()
                if call.done():
                    break
                ready.put(message)
        finally:
            ready.put(None)
        return call

    def _messages(self) -> Iterator[Message]:
        """All the messages, from the start. After a failure the last one is missing, so nothing starts."""
        self._ended = False
        try:
            yield from self._body()
        except Exception as error:
            self.failure = error
            return
        self._ended = True
        yield self._last()


class _BuildUpload(Upload):
    def __init__(self, first: BuildRequest, sendable: Sendable, table: Table) -> None:
        super().__init__()
        self._first, self._attachments, self._table = first, sendable.attachments, table
        has_secondary = isinstance(sendable.graph, EdgeList) and sendable.graph.secondary is not None
        self._has_extras = bool(
            self._attachments or has_secondary or first.read.profile or first.read.HasField("also")
        )
        self._newer = newer_options(first)

    def can_repeat(self, refused: bool) -> bool:
        return (refused or not self._ended) and self._table.can_repeat

    def send(self, channel: grpc.Channel, metadata: Metadata) -> str:
        call = self._stream(BuildServiceStub(channel).Build, metadata)
        refusal = call.exception()
        if (self._has_extras or self._newer) and self._ended and "ended without `last`" in str(refusal):
            lacking = " and ".join(map(flag, self._newer)) or "--also, --coordinates and --profile"
            self.failure = UnavailableError(
                f"the server runs an older howfar, without {lacking}. Upgrade it."
            )
        return str(call.result().build_id)

    def _body(self) -> Iterator[BuildRequest]:
        yield self._first
        yield from (BuildRequest(attachment=each) for each in self._attachments)
        yield from (BuildRequest(**piece) for piece in self._table.pieces())

    def _last(self) -> BuildRequest:
        if self._newer:
            return BuildRequest(last_with_options=self._newer)
        return BuildRequest(last=not self._has_extras, last_with_extras=self._has_extras)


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


def attachments_of(read: ReadOptions) -> list[Attachment]:
    return list(_attachments(read))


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
        return Sendable(graph, read, attachments_of(read))
    # The weights are chosen by now, but that the caller named them settles any doubt about them.
    left = ReadOptions(
        directed=read.directed, ids=read.ids, weight="weight" if callable(read.weight) else read.weight
    )
    return Sendable(edge_list(graph, read), left, attachments_of(read))


@contextmanager
def table_of(rows: Any, progress: OnProgress) -> Iterator[Table]:
    """With its file open, if it has one."""
    if isinstance(rows, EdgeList | Speeds):
        yield Table(rows, progress)
        return
    with _opened(rows) as (file, name):
        yield Table(file, progress, name)


@contextmanager
def upload_of(
    sendable: Sendable, oracle: str, options: BuildOptions, progress: OnProgress
) -> Iterator[Upload]:
    first = BuildRequest(
        oracle=oracle, options=build_options_message(options), read=read_options_message(sendable.read)
    )
    with table_of(sendable.graph, progress) as table:
        first.file_name = table.file_name
        yield _BuildUpload(first, sendable, table)

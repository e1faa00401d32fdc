"""A graph as the messages of a Build call."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedReader, FileIO, TextIOBase
from queue import SimpleQueue
from threading import Semaphore
from typing import Any, BinaryIO

import grpc

from howfar_client.endpoints import Metadata
from howfar_model.edges import EdgeList
from howfar_model.errors import InvalidInputError
from howfar_model.objects import edge_list, is_file
from howfar_model.options import BuildOptions, ReadOptions
from howfar_model.results import OnProgress, Progress
from howfar_proto.arrays import count_ids
from howfar_proto.edges import edge_batches
from howfar_proto.messages import build_options_message, read_options_message
from howfar_proto.v1.build_pb2 import BuildRequest
from howfar_proto.v1.build_pb2_grpc import BuildServiceStub

_PIECE_BYTES = 60 << 10
"""Under the lowest limit that a server can set on a message."""
_STAGE = "uploading"


class Upload:
    """One graph, which can be sent again if it is in memory or in a regular file."""

    def __init__(
        self, graph: EdgeList | BinaryIO, first: BuildRequest, progress: OnProgress, shown_as: str = ""
    ) -> None:
        self._graph, self._first, self._progress, self._shown_as = graph, first, progress, shown_as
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
        return call.result().build_id

    def _messages(self) -> Iterator[BuildRequest]:
        """All the messages, from the start. After a failure the last one is missing, so no build starts."""
        self._ended = False
        try:
            yield self._first
            yield from (
                self._edges(self._graph) if isinstance(self._graph, EdgeList) else self._chunks(self._graph)
            )
        except Exception as error:
            self.failure = error
            return
        self._ended = True
        yield BuildRequest(last=True)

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
        while chunk := self._read(file):
            yield BuildRequest(chunk=chunk)
            done += len(chunk)
            self._progress(Progress(_STAGE, done, self._size - self._start))

    def _read(self, file: BinaryIO | TextIOBase) -> bytes:
        try:
            if isinstance(file, TextIOBase):
                return file.read(_PIECE_BYTES // 4).encode(errors="surrogateescape")
            return file.read(_PIECE_BYTES)
        except UnicodeError:
            raise InvalidInputError(
                f"{self._shown_as or 'the input'} cannot be read as text. Open it in binary mode."
            ) from None
        except OSError as error:
            raise _unreadable(self._shown_as, error) from None


def _size_of(file: BinaryIO) -> int:
    """The size of a regular file that is read as it is on disk, else 0."""
    # A wrapper such as GzipFile has the descriptor of bytes that are not the ones that it gives.
    if type(file) is BufferedReader and type(file.raw) is FileIO:
        with suppress(OSError):
            status = os.fstat(file.fileno())
            return status.st_size if stat.S_ISREG(status.st_mode) else 0
    return 0


def _unreadable(name: str, error: OSError) -> InvalidInputError:
    return InvalidInputError(f"cannot read {name}: {error.strerror or error}.")


def as_sendable(graph: Any, read: ReadOptions) -> tuple[Any, ReadOptions]:
    """A file as it is, or a graph in memory as an EdgeList, with the options that are left to the server."""
    if is_file(graph):
        return graph, read
    # The weights are chosen by now, but that the caller named them settles any doubt about them.
    return edge_list(graph, read), ReadOptions(directed=read.directed, ids=read.ids, weight=read.weight)


@contextmanager
def upload_of(
    graph: Any, oracle: str, read: ReadOptions, options: BuildOptions, progress: OnProgress
) -> Iterator[Upload]:
    """From an EdgeList, a path, "-" or an open file."""
    first = BuildRequest(
        oracle=oracle, options=build_options_message(options), read=read_options_message(read)
    )
    if isinstance(graph, EdgeList):
        yield Upload(graph, first, progress)
        return
    with ExitStack() as stack:
        if graph == "-":
            file, name = sys.stdin.buffer, "standard input"
        elif hasattr(graph, "read"):
            file, name = graph, str(getattr(graph, "name", ""))
        else:
            name = os.fsdecode(graph)
            try:
                file = stack.enter_context(open(name, "rb"))
            except OSError as error:
                raise _unreadable(name, error) from None
        first.file_name = os.path.basename(name).encode(errors="replace").decode()
        yield Upload(file, first, progress, name)

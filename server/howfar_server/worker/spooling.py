"""Writing the messages of an upload to the disk, as they arrive."""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from howfar_model.errors import BuildCancelledError, InvalidInputError, LimitError
from howfar_model.sizes import format_size
from howfar_proto.messages import check_known_options
from howfar_proto.v1.build_pb2 import BuildRequest, UpdateRequest
from howfar_server.uploads import Spooled, Spools, shown_name, spool_piece

Request = BuildRequest | UpdateRequest
_ROWS = ("chunk", "edges", "speeds")
_FIRST_ONLY = {"options", "read", "to", "reset", "update_id"}


def receive(requests: Iterator[Request], spools: Spools, limit: int) -> tuple[Spooled | None, Spooled | None]:
    """The graph or the changes, and what is to be removed. Each is None if no piece of it came."""
    try:
        with spools.table.open("r+b") as first, spools.remove.open("r+b") as second:
            table, remove = _Table(spools.table, first), _Table(spools.remove, second)
            for number, request in enumerate(requests):
                if number and _FIRST_ONLY & {field.name for field, _ in request.ListFields()}:
                    what = "a build" if isinstance(request, BuildRequest) else "an update"
                    raise InvalidInputError(f"the options of {what} belong in the upload's first message.")
                (remove if isinstance(request, UpdateRequest) and request.remove else table).add(request)
                if first.tell() + second.tell() > limit:
                    raise LimitError(
                        f"the upload is larger than this server's limit of {format_size(limit)}. "
                        "Compress the file, or raise the limit with --max-upload."
                    )
                if not spools.table.exists():
                    raise FileNotFoundError
                if _is_last(request):
                    break
            else:
                raise InvalidInputError(
                    "the upload ended without `last`, so it may be cut short. Set that field."
                )
    except FileNotFoundError:  # the supervisor removes the spools of a job that has ended
        raise BuildCancelledError("the build was cancelled.") from None
    except OSError as error:
        free = format_size(shutil.disk_usage(spools.table.parent).free)
        raise LimitError(
            f"the server cannot keep the upload ({error.strerror}). Its TMPDIR has {free} free."
        ) from None
    if next(requests, None) is not None:
        raise InvalidInputError("the upload goes on after the message that has `last`.")
    return table.spooled("the upload"), remove.spooled("the table to remove")


def _is_last(request: Request) -> bool:
    if isinstance(request, UpdateRequest):
        return request.last
    check_known_options(request.last_with_options)
    return bool(request.last or request.last_with_extras or request.last_with_options)


class _Table:
    def __init__(self, path: Path, spool: BinaryIO) -> None:
        self._path, self._spool = path, spool
        self._pieces = Counter[str]()
        self._file_name = ""

    def add(self, request: Request) -> None:
        self._file_name = self._file_name or request.file_name
        if kind := request.WhichOneof("piece"):
            self._pieces[kind] += 1
        if len(self._kinds()) > 1:
            raise InvalidInputError("an upload is either the chunks of a file or batches of edges, not both.")
        if kind == "attachment" and self._kinds():
            raise InvalidInputError("the attachments of an upload come before its graph.")
        spool_piece(request, self._spool)

    def spooled(self, otherwise: str) -> Spooled | None:
        if not self._pieces:
            return None
        kind, name = next(iter(self._kinds()), "chunk"), shown_name(self._file_name, otherwise)
        return Spooled(self._path, kind, name, self._pieces["attachment"])

    def _kinds(self) -> list[str]:
        return [kind for kind in _ROWS if kind in self._pieces]

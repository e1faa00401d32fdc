"""The bytes of a path, of standard input or of a file object, unpacked."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import IO, Any, cast

from howfar.kernels.checkpoints import checkpoint
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.parts import starts_archive
from howfar_model.sizes import format_size

File = str | os.PathLike[str] | IO[bytes]

CHUNK_BYTES = 1 << 20
_MAX_PACKINGS = 3
_MAX_ZIP_END = 22 + 2**16
"""The record that ends an archive, with the longest comment."""
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zip")
_DECOMPRESSORS = {rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2Decompressor, rb"\xfd7zXZ\0": lzma.LZMADecompressor}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Source:
    """A stream that is read once, with a name for messages, and its first chunk in `head`."""

    def __init__(self, stream: Any, name: str, file_name: str, limit: int | None, closing: ExitStack) -> None:
        self.name = name
        self.file_name = file_name
        self.limit = limit
        self._stream = stream
        self._closing = closing
        self.size = 0
        """The bytes that have been read, or that Parquet unpacks to."""
        self._bytes_read = 0
        self._copy: IO[bytes] | None = None
        self.head = self._read()

    @property
    def suffix(self) -> str:
        """Of the name, in lower case, and without those of compression."""
        suffixes = PurePath(self.file_name.lower()).suffixes
        return next((suffix for suffix in reversed(suffixes) if suffix not in _PACKED_SUFFIXES), "")

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, `head` included."""
        yield self.head
        yield from iter(self._read, b"")

    def seekable(self) -> IO[bytes]:
        """All the bytes in a temporary file, for the formats that keep their index at the end."""
        if self._copy is None:
            self._copy = self._closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._copy.writelines(self.chunks())
        self._copy.seek(0)
        return self._copy

    def check_size(self, unpacked_bytes: int) -> None:
        """Refuse an upload that has grown past its limit."""
        self.size = max(self.size, unpacked_bytes)
        if self.limit is not None and unpacked_bytes > self.limit:
            raise LimitError(
                f"{self.name} unpacks to more than {format_size(self.limit)}, the limit for an upload. "
                "Raise the server's --max-unpacked, or build from a local file."
            )

    def unpacked(self) -> Source | None:
        """What is inside, if this is compressed."""
        if self.head.startswith(b"\x1f\x8b"):
            return self._inner(
                gzip.GzipFile(fileobj=cast(Any, _Replay(self.chunks())), mode="rb"), self.file_name
            )
        for magic, decompressor in _DECOMPRESSORS.items():
            if re.match(magic, self.head):
                return self._inner(_Replay(_every_stream(self.chunks(), decompressor)), self.file_name)
        if self.head.startswith((b"PK\3\4", b"PK\5\6")) and not starts_archive(self.head):
            return self._only_member()
        return None

    def _inner(self, stream: Any, file_name: str) -> Source:
        return Source(stream, self.name, file_name, self.limit, self._closing)

    def archive(self) -> zipfile.ZipFile:
        """Its files, if it is a zip archive."""
        copy = self.seekable()
        with self.zip_damage_as_error():
            archive = zipfile.ZipFile(copy)
        # Python reads the last of several archives. A program that replaces a member may leave a gap too.
        if start := min((member.header_offset for member in archive.infolist()), default=0):
            copy.seek(max(start - _MAX_ZIP_END, 0))
            if b"PK\5\6" in copy.read(max(min(start, _MAX_ZIP_END), 0)):
                raise joined_files(self.name, "zip archives")
        return archive

    @contextmanager
    def zip_damage_as_error(self) -> Iterator[None]:
        """For what opens the archive, or a member of it."""
        try:
            yield
        except (*_DAMAGE, OSError, ValueError, RuntimeError) as error:
            raise InvalidInputError(
                f"{self.name}: the zip archive is truncated, damaged or locked ({error!s:.80}). "
                "Fetch or pack it again."
            ) from None

    def _only_member(self) -> Source:
        archive = self.archive()
        names = [
            name
            for name in archive.namelist()
            if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
        ]
        with self.zip_damage_as_error():
            member = self._closing.enter_context(archive.open(names[0])) if len(names) == 1 else None
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InvalidInputError(f"{self.name} is a workbook or a document. Save its table as CSV.")
        if member is None:
            raise InvalidInputError(
                f"{self.name}: a zip archive must hold one file, and this holds {len(names):,}. "
                "Unpack it, and give the file with the edges."
            )
        return self._inner(member, names[0])

    def _read(self) -> bytes:
        """A whole chunk unless the stream ends, though a pipe gives less at a time."""
        checkpoint()
        parts, missing = [], CHUNK_BYTES
        try:
            while missing > 0 and (part := self._stream.read(missing)):
                parts.append(part.encode(errors="surrogateescape") if isinstance(part, str) else part)
                missing -= len(parts[-1])
        except UnicodeError:
            raise InvalidInputError(f"{self.name} cannot be read as text. Open it in binary mode.") from None
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.errno:
                raise InvalidInputError(f"cannot read {self.name}: {error.strerror}.") from None
            raise InvalidInputError(
                f"{self.name}: the archive is truncated or damaged ({error}). Fetch or pack it again."
            ) from None
        self._bytes_read += CHUNK_BYTES - missing
        self.check_size(self._bytes_read)
        return b"".join(parts)


class _Replay:
    """Chunks as a file."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def read(self, size: int) -> bytes:
        while len(self._rest) < size and (chunk := next(self._chunks, b"")):
            self._rest = memoryview(bytes(self._rest) + chunk)
        taken, self._rest = self._rest[:size], self._rest[size:]
        return bytes(taken)


def _every_stream(chunks: Iterator[bytes], new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """`bz2.open` and `lzma.open` take a damaged second stream for the end of the file, and say nothing."""
    decompressor = new_decompressor()
    for packed in chunks:
        while packed or not (decompressor.eof or decompressor.needs_input):
            if decompressor.eof:
                if not (packed := packed.lstrip(b"\0")):
                    break
                decompressor = new_decompressor()
            if unpacked := decompressor.decompress(packed, CHUNK_BYTES):
                yield unpacked
            packed = decompressor.unused_data
    if not decompressor.eof:
        raise EOFError("it ends in the middle of a stream")


def joined_files(name: str, kind: str) -> InvalidInputError:
    """The error for files with an index at the end, of which a reader would see only the last."""
    return InvalidInputError(
        f"{name} is several {kind} joined end to end, as by `cat`. "
        "Give them apart: as a folder, or as a glob in quotes."
    )


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name before the errors of code that knows nothing of files."""
    try:
        yield
    except InvalidInputError as error:
        raise InvalidInputError(f"{name}: {error}") from None


@contextmanager
def open_source(file: File | Source, name: str | None = None, limit: int | None = None) -> Iterator[Source]:
    """Open and unpack. "-" is standard input, and what is open already is left open."""
    if isinstance(file, Source):
        yield file
        return
    with ExitStack() as closing:
        if file == "-":
            stream, name = getattr(sys.stdin, "buffer", sys.stdin), name or "standard input"
        elif isinstance(file, str | os.PathLike):
            name = name or os.fsdecode(file)
            try:
                stream = closing.enter_context(open(os.path.expanduser(file), "rb"))
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", error)
                raise InvalidInputError(
                    f"cannot read {name!s:.300}: {cause}. Give the path of a file."
                ) from None
        else:
            own_name = getattr(file, "name", None)
            stream, name = file, name or (own_name if isinstance(own_name, str) else "") or "the input"
        source = Source(stream, name, name, limit, closing)
        for _ in range(_MAX_PACKINGS + 1):
            if (inner := source.unpacked()) is None:
                yield source
                return
            source = inner
        raise LimitError(f"{name} is compressed more than {_MAX_PACKINGS} times over. Unpack it first.")

"""The parts of one table, on disk or in the archive that a client sends."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple
from zipfile import ZipInfo

from howfar.reading.source import Source, open_source
from howfar_model.errors import InvalidInputError
from howfar_model.parts import find_parts, names_parts, partitions_of, starts_archive, unreadable


class Part(NamedTuple):
    """One file, which can be opened more than once."""

    name: str
    size: int
    member: ZipInfo | None = None

    @property
    def partitions(self) -> dict[str, str]:
        """The value that every row has in each column that the part's folders stand for."""
        return partitions_of(self.name)


def has_parts(given: object) -> bool:
    """Whether `Parts` takes it."""
    return starts_archive(given.head) if isinstance(given, Source) else names_parts(given)


class Parts:
    """The limit on an upload holds for all of them together."""

    def __init__(self, given: object) -> None:
        self._upload = given if isinstance(given, Source) else None
        self._unpacked: dict[int, int] = {}
        self._unpacked_bytes = 0
        if self._upload:
            self.name, self._archive = self._upload.name, self._upload.archive()
            members = self._archive.infolist()[1:]
            self.files: Sequence[Part] = [
                Part(each.filename.partition("/")[2], each.file_size, each) for each in members
            ]
        else:
            self.name = os.fsdecode(given) if isinstance(given, str | os.PathLike) else "the list of files"
            self.files = [Part(path, _size_of(path)) for path in find_parts(given)]
        if not self.files:
            raise InvalidInputError(f"{self.name} has no parts. Give at least one file.")

    @contextmanager
    def open(self, part: Part) -> Iterator[Source]:
        """Unpacked, as any file is."""
        if not (self._upload and part.member):
            with open_source(part.name) as source:
                yield source
            return
        with self._upload.zip_damage_as_error():
            member = self._archive.open(part.member)
        with member, open_source(member, part.name, self._upload.limit) as source:
            yield source
        self._unpacked_bytes += source.size - self._unpacked.get(id(part), 0)
        self._unpacked[id(part)] = source.size
        self._upload.check_size(self._unpacked_bytes)


def _size_of(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError as error:
        raise unreadable(path, error) from None

"""A table that lies in several files, as Spark and Dask write one: a folder, a glob, or a list of paths."""

from __future__ import annotations

import glob
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path, PurePath
from typing import IO, Any
from urllib.parse import unquote

from howfar_model.errors import InvalidInputError

ARCHIVE_MARK = ".howfar-parts"
"""The first member of the zip archive in which parts travel to a server.

An older server refuses an archive of several files, so it cannot build from only some of the rows.
"""
_NAME_IN_ARCHIVE = 30
_GLANCE = 100
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_NOT_PLAIN = {
    "_delta_log": "is a Delta table, whose files hold deleted rows too. Export it as plain Parquet",
    ".hoodie": "is a Hudi table, whose files hold deleted rows too. Export it as plain Parquet",
    "_temporary": "is still being written, or its job failed. Write it again, or remove _temporary",
}
"""By the name of a folder inside it."""


def names_parts(source: object) -> bool:
    """Whether this is a folder, a glob, or a list of paths. A file that exists is never a glob."""
    if isinstance(source, list | tuple):
        paths = source[:_GLANCE]
        return all(isinstance(each, str | os.PathLike) for each in paths) and any(
            isinstance(each, os.PathLike) or os.path.exists(_path(each)) or names_parts(each)
            for each in paths
        )
    if not isinstance(source, str | os.PathLike) or source == "-":
        return False
    return os.path.isdir(path := _path(source)) or _is_glob(path)


def _path(given: Any) -> str:
    return os.path.expanduser(os.fsdecode(given))


def _is_glob(path: str) -> bool:
    return (
        bool(re.search(r"[*?[]", path)) and not re.search(r"://|[\0\n]", path) and not os.path.lexists(path)
    )


def find_parts(source: Any) -> list[str]:
    """The files of what `names_parts`: in the order of a list, and else with part.2 before part.10."""
    if isinstance(source, list | tuple):
        if strays := [each for each in source if not isinstance(each, str | os.PathLike)]:
            raise InvalidInputError(f"{strays[0]!r:.60} is no path. Give a list of files, or one of edges.")
        return [
            path for each in source for path in (find_parts(each) if names_parts(each) else [_path(each)])
        ]
    path = _path(source)
    if os.path.isdir(path):
        found, fault = set(_files_in(path)), "the directory has no parts of a table"
    else:
        matches = [each.rstrip(os.sep) for each in glob.glob(path, recursive=True)]
        # A bookkeeping folder that the pattern itself spells out is meant.
        matches = [
            each for each in matches if all(map(_is_data, set(Path(each).parts) - set(Path(path).parts)))
        ]
        found, fault = {file for each in matches for file in _files_in(each)}, "no file matches it"
    if not found:
        raise InvalidInputError(
            f"cannot read {path:.300}: {fault}. Give the path of a file, or of its parts."
        )
    return sorted(found, key=_in_natural_order)


def _in_natural_order(path: str) -> tuple[list[int | str], str]:
    return [int(each) if at % 2 else each for at, each in enumerate(re.split("([0-9]+)", path))], path


def _is_data(name: str) -> bool:
    """Not _SUCCESS, _metadata or a checksum."""
    is_hidden = name.startswith(".") or (name.startswith("_") and "=" not in name)
    return not is_hidden and not name.endswith((".crc", "_$folder$"))


def _files_in(path: str) -> Iterator[str]:
    if not os.path.isdir(path):
        yield path
        return
    try:
        names = os.listdir(path)
    except OSError as error:
        raise unreadable(path, error) from None
    for name in _NOT_PLAIN.keys() & names:
        if any(each.is_file() for each in Path(path, name).rglob("*")):
            raise InvalidInputError(f"{path} {_NOT_PLAIN[name]}.")
    for name in filter(_is_data, names):
        yield from _files_in(os.path.join(path, name))


def unreadable(name: str, error: OSError) -> InvalidInputError:
    """The error for a file or a folder that the system will not give."""
    return InvalidInputError(f"cannot read {name}: {error.strerror or error}.")


def partitions_of(path: str) -> dict[str, str]:
    """The columns that the folders just above a part stand for, as in year=2024/city=Milan/part-0.csv."""
    folders = list(takewhile(lambda name: "=" in name[1:], reversed(PurePath(path).parts[:-1])))
    pairs = (folder.split("=", 1) for folder in reversed(folders))
    return {unquote(key): "" if value == _NULL_PARTITION else unquote(value) for key, value in pairs}


def other_columns(part: str, columns: str, first: str, expected: str) -> InvalidInputError:
    """The error for a part that is unlike the one that the table's columns were taken from."""
    return InvalidInputError(
        f"{part}: its columns ({columns}) are not those of {first} ({expected}). "
        "Give every part the same columns, or leave this one out."
    )


def pack_parts(paths: Sequence[str], file: IO[bytes]) -> None:
    """Write them as one archive. Each keeps its name and its partitions, under a folder with its number."""
    with zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        archive.writestr(ARCHIVE_MARK, "")
        for number, path in enumerate(paths):
            kept = PurePath(path).parts[-1 - len(partitions_of(path)) :]
            try:
                archive.write(path, "/".join((str(number), *kept)).encode(errors="replace").decode())
            except OSError as error:
                raise unreadable(path, error) from None


def starts_archive(head: bytes) -> bool:
    """Whether a file starts as those of `pack_parts` do."""
    return head.startswith(b"PK\3\4") and head.startswith(ARCHIVE_MARK.encode(), _NAME_IN_ARCHIVE)

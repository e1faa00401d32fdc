"""Copying a store's current generation, between folders and buckets."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING
from urllib.parse import unquote

from howfar_model.errors import DamagedStoreError, InvalidInputError, StoreBusyError
from howfar_model.locations import BUCKET_SCHEMES, scheme_of
from howfar_model.results import OnProgress
from howfar_storage.bucket_store import BucketStore
from howfar_storage.folder_store import FolderStore
from howfar_storage.generation import file_names
from howfar_storage.manifest import MANIFEST, Manifest
from howfar_storage.transfer import Source, Transfer

if TYPE_CHECKING:
    from howfar_storage.bucket import Bucket

_ATTEMPTS = 10
_FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,127}")
_CHECKSUM = re.compile(r"[0-9a-f]{64}")


def resolve(location: str | os.PathLike[str]) -> Bucket | str:
    """A bucket, or a folder's path."""
    text, scheme = os.fspath(location), scheme_of(location)
    if not text:
        raise InvalidInputError("a store's place is empty. Give a path, or a URL such as s3://BUCKET/NAME.")
    if scheme is None:
        return text
    if text.startswith("file:///"):
        return unquote(text.removeprefix("file://"))
    if scheme not in BUCKET_SCHEMES or not re.match(r"\w+://[^/]", text):
        raise InvalidInputError(
            f"{text} is neither a path nor a bucket's URL. `howfar copy` and --mirror take "
            "s3://BUCKET/NAME, gs://BUCKET/NAME and az://CONTAINER/NAME."
        )
    try:
        from howfar_storage.bucket import Bucket
    except ModuleNotFoundError as error:
        raise InvalidInputError(f"{text} needs {error.name}: pip install 'howfar[cloud]'.") from error
    return Bucket(text)


def store_at(place: Bucket | str, name: str = "") -> BucketStore | FolderStore:
    if isinstance(place, str):
        return FolderStore(os.path.join(place, name) if name else place)
    return BucketStore(place, name)


def copy_current(
    source: Source, destination: BucketStore | FolderStore, progress: OnProgress | None = None
) -> Manifest:
    """If either side moves on meanwhile, start again from there. What has arrived is not sent twice."""
    for _ in range(_ATTEMPTS):
        pointer = source.pointer()
        try:
            return copy_generation(source, pointer.current, destination, progress)
        except DamagedStoreError as error:
            if error.reason != "missing" or source.pointer() == pointer:
                raise
        except StoreBusyError:
            if isinstance(destination, FolderStore):
                raise
    raise StoreBusyError(f"{source} or {destination} changes faster than it can be copied. Try again.")


def copy_generation(
    source: Source, generation: str, destination: BucketStore | FolderStore, progress: OnProgress | None
) -> Manifest:
    manifest = source.manifest(generation)
    if not _is_plain(manifest):
        raise DamagedStoreError(f"{source}, generation {generation}: {MANIFEST} lists impossible files.")
    destination.receive(Transfer(source, manifest, progress))
    return manifest


def _is_plain(manifest: Manifest) -> bool:
    """Anybody can write a manifest that matches its own checksum, and its names become paths."""
    return (
        all(
            _FILE_NAME.fullmatch(name)
            and not name.startswith("manifest.")
            and _CHECKSUM.fullmatch(str(entry.sha256))
            and isinstance(entry.size, int)
            for name, entry in manifest.files.items()
        )
        and manifest.shards in range(len(manifest.files))
        and manifest.files.keys() >= set(file_names(manifest, None))
    )

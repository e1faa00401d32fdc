"""A store in a bucket: files named by their checksums, and a pointer that is replaced by a conditional write.

Nobody locks, so a killed copy blocks nobody. Each pointer has a revision, and an object's name begins with
the revision that its writer had read. The next pointer may name only the objects that this one names, and
those of this revision. So an older object that a pointer does not name is never named again, and anybody may
delete it.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import re
import secrets
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

from howfar_model.errors import (
    DamagedStoreError,
    HowfarError,
    InvalidInputError,
    PermissionDeniedError,
    StoreBusyError,
    UnavailableError,
    UnknownOracleError,
)
from howfar_storage.manifest import MANIFEST, Manifest, parse_manifest
from howfar_storage.store import GENERATION, POINTER, Pointer
from howfar_storage.transfer import Chunks, Read, Transfer

if TYPE_CHECKING:
    from obstore import ObjectMeta, UpdateVersion

    from howfar_storage.bucket import Bucket

FILES, _READERS = "files", "readers"
_OBJECT = re.compile(r"([0-9]+)-([0-9a-f]{64})")
_LEASE = re.compile(rf"({GENERATION.pattern})\.[0-9a-f]+")
_LEASE_SECONDS = 600
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class _State:
    """What the pointer holds."""

    format_version: int = _FORMAT_VERSION
    revision: int = 0
    current: str = ""
    previous: str | None = None
    generations: dict[str, list[str]] = field(default_factory=dict)
    """The checksum of each generation's manifest, and then those of its files."""
    objects: dict[str, str] = field(default_factory=dict)
    """The name of the object that has each checksum."""
    e_tags: dict[str, str | None] = field(default_factory=dict)
    """By an object's name. One that has been overwritten has another."""


class BucketStore:
    """A mirror reads many stores through one bucket, each in a `folder`. A copy's URL is the store itself."""

    def __init__(self, bucket: Bucket, folder: str = "") -> None:
        self._bucket, self._folder = bucket, folder
        self._state = _State()
        self._version: UpdateVersion | None = None
        self._may_lease = True

    def __str__(self) -> str:
        return f"{self._bucket.url}/{self._folder}".rstrip("/")

    def pointer(self) -> Pointer:
        try:
            text, self._version = self._bucket.get(self._path(POINTER))
        except FileNotFoundError:
            self._version = None
            raise UnknownOracleError(f"there is no store at {self}. Make one with `howfar copy`.") from None
        self._state = self._parse(text)
        return Pointer(self._state.current, self._state.previous)

    def manifest(self, generation: str) -> Manifest:
        try:
            text, _ = self._bucket.get(self._object(self._state.generations[generation][0]))
        except FileNotFoundError:
            raise self._damage(f"the {MANIFEST} of generation {generation} is missing", "missing") from None
        manifest = parse_manifest(text, generation)
        if any(entry.sha256 not in self._state.objects for entry in manifest.files.values()):
            raise self._damage(f"{POINTER} lacks files of generation {generation}", "missing")
        return manifest

    @contextlib.contextmanager
    def reading(self, manifest: Manifest, names: Iterable[str]) -> Iterator[Read]:
        """A lease asks other copies not to prune these files. A reader that may not write does without."""
        paths = {name: self._object(manifest.files[name].sha256) for name in names}
        lease = self._path(_READERS, f"{manifest.generation}.{secrets.token_hex(8)}")
        wanted = " ".join(path.rpartition("/")[2] for path in paths.values()).encode()
        due = 0.0

        def renew() -> None:
            nonlocal due
            if paths and self._may_lease and time.monotonic() >= due:
                due = time.monotonic() + _LEASE_SECONDS / 4
                try:
                    self._bucket.put(lease, wanted)
                except HowfarError as error:
                    self._may_lease = not isinstance(error, PermissionDeniedError)

        def read(name: str, offset: int) -> Chunks:
            for chunk in self._bucket.stream(paths[name], offset):
                renew()
                yield chunk

        renew()
        try:
            yield read
        except UnavailableError:
            due = 0.0  # the lease will lapse
            raise
        finally:
            if due and self._may_lease:
                with contextlib.suppress(HowfarError):
                    self._bucket.delete([lease])

    def receive(self, transfer: Transfer) -> None:
        """Send what the bucket lacks, and publish it unless another copy has published meanwhile."""
        manifest, text = transfer.manifest, transfer.manifest.to_text().encode()
        before = self._read_for_writing()
        listing = self._bucket.objects(self._path(FILES))
        own = hashlib.sha256(text).hexdigest()
        sizes = {own: len(text)} | {entry.sha256: entry.size for entry in manifest.files.values()}
        objects = _intact(before, listing)
        new = {checksum: f"{before.revision}-{checksum}" for checksum in sizes.keys() - objects.keys()}
        sent = {name for name, meta in listing.items() if meta["size"] == sizes.get(name.partition("-")[2])}
        lacking = {checksum for checksum, name in new.items() if name not in sent}

        def write(name: str, chunks: Chunks) -> None:
            entry = manifest.files[name]
            self._bucket.upload(self._path(FILES, new[entry.sha256]), chunks, entry.size)

        names = {entry.sha256: name for name, entry in manifest.files.items() if entry.sha256 in lacking}
        transfer.run(dict.fromkeys(names.values()), write)
        if own in lacking:
            self._bucket.put(self._path(FILES, new[own]), text)
        if lacking:
            listing = self._bucket.objects(self._path(FILES))
        after = _with_current(before, manifest.generation, list(sizes), objects | new, listing)
        if after != before:
            after = replace(after, revision=before.revision + 1)
            self._bucket.replace(self._path(POINTER), json.dumps(asdict(after)).encode(), self._version)
        try:
            self._prune(after, listing)
        except HowfarError as error:
            raise type(error)(f"the copy is published, but old files remain: {error}") from error

    def _read_for_writing(self) -> _State:
        try:
            self.pointer()
        except (DamagedStoreError, UnknownOracleError) as error:
            if isinstance(error, DamagedStoreError) and error.reason == "format":
                raise
            found = map(_OBJECT.fullmatch, self._bucket.objects(self._path(FILES)))
            revisions = [int(match[1]) for match in found if match]
            if not revisions and self._holds_anything():
                raise InvalidInputError(
                    f"{self} is not a store that `howfar copy` made, and holds other things. "
                    "Name a new prefix, one for each store."
                ) from None
            return _State(revision=max(revisions, default=0))
        return self._state

    def _holds_anything(self) -> bool:
        """An empty object is how some tools mark a folder."""
        sizes = (each["size"] for each in self._bucket.objects("").values())
        return any(sizes) or bool(set(self._bucket.folders()) - {_READERS})

    def _prune(self, state: _State, listing: Collection[str]) -> None:
        matches = filter(None, map(_OBJECT.fullmatch, listing))
        unused = {match[0] for match in matches if int(match[1]) < state.revision} - state.e_tags.keys()
        if not unused:
            return
        lapsed = []
        for name, meta in self._bucket.objects(self._path(_READERS)).items():
            lease, path = _LEASE.fullmatch(name), self._path(_READERS, name)
            if lease and time.time() - meta["last_modified"].timestamp() > _LEASE_SECONDS:
                lapsed.append(path)
            elif lease and lease[1] not in state.generations:
                with contextlib.suppress(FileNotFoundError):
                    unused -= set(self._bucket.get(path)[0].decode(errors="replace").split())
        self._bucket.delete([*(self._path(FILES, name) for name in unused), *lapsed])

    def _parse(self, text: bytes) -> _State:
        try:
            content = json.loads(text)
            if "objects" not in content and "format_version" not in content:
                raise ValueError("`howfar copy` did not write it")
            if content["format_version"] > _FORMAT_VERSION:
                message = f"{self} has a format that is newer than this release reads. Upgrade howfar."
                raise DamagedStoreError(message, reason="format")
            state = _State(**content)
            if not (
                isinstance(state.revision, int)
                and state.generations.keys() == {state.current, state.previous} - {None}
                and state.current
                and all(map(GENERATION.fullmatch, state.generations))
                and all(each and state.objects.keys() >= set(each) for each in state.generations.values())
                and all(map(_OBJECT.fullmatch, state.objects.values()))
                and state.e_tags.keys() == set(state.objects.values())
            ):
                raise ValueError("its names do not fit")
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise self._damage(f"{POINTER} cannot be read ({error})", "unreadable") from error
        return state

    def _damage(self, fault: str, reason: str) -> DamagedStoreError:
        return DamagedStoreError(f"{self}: {fault}. Copy a sound store over it.", reason=reason)

    def _object(self, checksum: str) -> str:
        return self._path(FILES, self._state.objects[checksum])

    def _path(self, *names: str) -> str:
        return "/".join(filter(None, (self._folder, *names)))


def _intact(state: _State, listing: dict[str, ObjectMeta]) -> dict[str, str]:
    """The pointer's objects that are as they were written."""
    return {
        checksum: name
        for checksum, name in state.objects.items()
        if name in listing and listing[name]["e_tag"] == state.e_tags[name]
    }


def _with_current(
    state: _State,
    generation: str,
    checksums: list[str],
    objects: dict[str, str],
    listing: dict[str, ObjectMeta],
) -> _State:
    """As in a folder, one other generation is kept, and a damaged one never displaces a good one."""
    others = [name for name in (state.current, state.previous) if name and name != generation]
    previous = next((name for name in others if objects.keys() >= set(state.generations[name])), None)
    generations = {generation: checksums} | ({previous: state.generations[previous]} if previous else {})
    kept = {checksum: objects[checksum] for each in generations.values() for checksum in each}
    if not listing.keys() >= set(kept.values()):
        raise StoreBusyError("another copy has changed the destination. Wait for that to end.")
    e_tags = {name: listing[name]["e_tag"] for name in kept.values()}
    return replace(
        state, current=generation, previous=previous, generations=generations, objects=kept, e_tags=e_tags
    )

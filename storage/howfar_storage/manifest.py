"""The manifest: what a generation holds, and how to tell that it is whole."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from howfar_model.errors import DamagedStoreError

FORMAT_VERSION = 3
"""The newest that this release reads."""
MANIFEST = "manifest.json"
COMMON = "common.lmdb"
_ARRAYS, _COMMON_PART = ".arrays", "common-"


def shard_file(shard: int) -> str:
    return f"shard-{shard:04d}.lmdb"


def array_file(name: str) -> str:
    """A further file, of flat arrays. A release that does not know it passes it over."""
    return name + _ARRAYS


def common_file(name: str) -> str:
    """A file of arrays that holds some of the common arrays, in place of the common file."""
    return array_file(_COMMON_PART + name)


@dataclass(frozen=True)
class FileEntry:
    size: int
    sha256: str


@dataclass(frozen=True, kw_only=True)
class Manifest:
    format_version: int = 1
    """The oldest format that holds this generation, so that older releases read all that they can."""
    generation: str
    shards: int
    blocks: int
    files: dict[str, FileEntry]
    arrays: dict[str, str]
    """The numpy type of each array in the common file."""
    oracle: dict[str, Any]
    """What the library has to say: method, parameters, guarantee and graph."""

    def to_text(self) -> str:
        content = asdict(self)
        return json.dumps({**content, "sha256": _digest(content)}, indent=1) + "\n"

    @property
    def array_files(self) -> list[str]:
        return [name for name in self.files if name.endswith(_ARRAYS)]

    @property
    def common_files(self) -> list[str]:
        return [name for name in self.array_files if name.startswith(_COMMON_PART)]

    @property
    def needs_graph(self) -> bool:
        """Whether it answers from its files of arrays, which every server must then hold."""
        return bool(self.oracle.get("needs_graph"))

    @cached_property
    def total_bytes(self) -> int:
        """The size of the generation, this manifest included."""
        return sum(entry.size for entry in self.files.values()) + len(self.to_text())


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def read_manifest(folder: Path) -> Manifest:
    """The manifest of the generation in `folder`, if this release can trust it."""
    try:
        return parse_manifest((folder / MANIFEST).read_bytes(), folder.name)
    except OSError as error:
        reason = "missing" if isinstance(error, FileNotFoundError) else "unreadable"
        message = (
            f"generation {folder.name}: cannot read {MANIFEST} ({error.strerror}). Roll back or rebuild."
        )
        raise DamagedStoreError(message, reason=reason) from error


def parse_manifest(text: bytes, generation: str) -> Manifest:
    where = f"generation {generation}"
    try:
        content = json.loads(text)
        version = content["format_version"]
        if version > FORMAT_VERSION:
            raise DamagedStoreError(
                f"{where} has store format {version}, which is newer than the format {FORMAT_VERSION} "
                "that this release reads. Upgrade howfar.",
                reason="format",
            )
        if content.pop("sha256") != _digest(content):
            raise ValueError("its checksum does not match")
        if content["generation"] != generation:
            raise ValueError(f"it describes generation {content['generation']}")
        files = {name: FileEntry(**entry) for name, entry in content["files"].items()}
        return Manifest(**{**content, "files": files})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DamagedStoreError(f"{where}: {MANIFEST} is damaged ({error}). Roll back or rebuild.") from error

"""Damaging a generation's files, and making generations that share them."""

import hashlib
from dataclasses import replace

from howfar_storage.manifest import FileEntry, array_file, read_manifest
from howfar_storage.store import Store


def writable(file):
    file.chmod(0o644)
    return file


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    writable(file).write_bytes(content)


def republish(source, store=None):
    """Publish a generation that adopts every file of the source's current one, and give its folder."""
    folder, target = Store(source).folder(), Store(store or source)
    manifest = read_manifest(folder)
    with target.draft() as draft:
        files = {name: draft.adopt(folder / name, entry) for name, entry in manifest.files.items()}
        target.publish(draft, replace(manifest, generation=draft.generation, files=files))
    return target.folder()


def publish_files(store, **contents):
    """Publish a generation with these further files, to be copied but not opened. It shares the rest."""
    target = Store(store)
    before = read_manifest(folder := target.folder())
    with target.draft() as draft:
        files = {name: draft.adopt(folder / name, entry) for name, entry in before.files.items()}
        for stem, content in contents.items():
            (file := draft.folder / array_file(stem)).unlink(missing_ok=True)
            file.write_bytes(content)
            draft.adopted.discard(file.name)
            files[file.name] = FileEntry(len(content), hashlib.sha256(content).hexdigest())
        target.publish(draft, replace(before, generation=draft.generation, files=files))
    return draft.generation


def manifest_of(store):
    return read_manifest(Store(store).folder())

"""Damaging a generation's files, and making generations that share them."""

from dataclasses import replace

from howfar_storage.manifest import read_manifest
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

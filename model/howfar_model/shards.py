"""Which shards a server owns."""

from __future__ import annotations

from collections.abc import Collection


def held_shards(count: int, named: Collection[int] | None) -> list[int]:
    """Of a store with `count` shards, by default all. One list serves every store, so it may name more."""
    return [shard for shard in range(count) if named is None or shard in named]

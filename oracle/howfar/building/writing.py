"""Writing a blueprint into a draft: one task for each shard, and the common file."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass

from howfar.graph.graph import Graph
from howfar.methods.method import Blueprint
from howfar.places.packing import pack_places
from howfar.queries.ids import pack_ids
from howfar.records.column import Packed, block_bytes
from howfar.workshop.workshop import OverBudget, Workshop
from howfar_model.errors import BuildCancelledError
from howfar_model.options import MAX_SHARDS, BuildOptions
from howfar_storage.blocks import Block, write_blocks
from howfar_storage.generation import first_block
from howfar_storage.manifest import COMMON, FileEntry, Manifest, shard_file
from howfar_storage.store import Draft

_ONE_SHARD_BYTES = 16 * 2**20
_FEWEST_SHARDS = 4  # so that several threads write
_SHARD_BYTES = 2**30


def default_shards(store_bytes: int, memory: int | None) -> int:
    """A shard is at most 1 GiB, and at most a quarter of --memory."""
    if store_bytes < _ONE_SHARD_BYTES:
        return 1
    share = min(_SHARD_BYTES, memory // 4) if memory else _SHARD_BYTES
    return min(max(-(-store_bytes // share), _FEWEST_SHARDS), MAX_SHARDS)


@dataclass(frozen=True)
class _ShardTask:
    pack: Callable[[range], Mapping[str, Packed]]
    draft: Draft
    vertices: int
    block_bits: int
    shards: int

    @property
    def blocks(self) -> int:
        return ((self.vertices - 1) >> self.block_bits) + 1

    def __call__(self, shard: int) -> tuple[FileEntry, Counter[str]]:
        sizes: Counter[str] = Counter()
        file = self.draft.folder / shard_file(shard)
        return write_blocks(file, self._packed(shard, sizes), self.draft.scratch), sizes

    def _packed(self, shard: int, sizes: Counter[str]) -> Iterator[Block]:
        for block in range(*(first_block(each, self.shards, self.blocks) for each in (shard, shard + 1))):
            if self.draft.cancelled():
                raise BuildCancelledError("the build was cancelled.")
            vertices = range(block << self.block_bits, min((block + 1) << self.block_bits, self.vertices))
            columns = {name: block_bytes(packed) for name, packed in self.pack(vertices).items()}
            sizes.update({name: payload.nbytes for name, payload in columns.items()})
            yield block, columns


def write_generation(
    blueprint: Blueprint, graph: Graph, options: BuildOptions, workshop: Workshop
) -> Manifest:
    """Write the files of a generation, in place of any that an earlier attempt left in the draft."""
    draft = workshop.draft
    for file in draft.folder.iterdir():
        file.unlink()
    shards = options.shards or default_shards(blueprint.estimated_bytes, workshop.memory)
    task = _ShardTask(blueprint.pack, draft, graph.vertices, blueprint.block_bits, shards)
    written = workshop.map("writing shards", task, range(shards))
    geometry, places = pack_places(graph)
    common = {**pack_ids(graph), **geometry, **blueprint.common}
    arrays = ((0, {name: array}) for name, array in common.items())
    files = {COMMON: write_blocks(draft.folder / COMMON, arrays, draft.scratch)}
    since_format_2 = {"compact": blueprint.compact, "measures": list(graph.measures), "places": places}
    since_format_2 = {name: value for name, value in since_format_2.items() if value}
    manifest = Manifest(
        format_version=2 if since_format_2 else 1,
        generation=draft.generation,
        shards=shards,
        blocks=task.blocks,
        files=files | {shard_file(shard): entry for shard, (entry, _) in enumerate(written)},
        arrays={name: array.dtype.str for name, array in common.items()},
        oracle={
            "method": blueprint.method,
            "k": blueprint.k,
            "epsilon": blueprint.epsilon,
            "levels": blueprint.levels,
            "seed": options.seed,
            "strategies": list(blueprint.strategies.items()),
            "parameters": dict(blueprint.parameters),
            "directed": graph.directed,
            "integral": graph.integral,
            "id_type": graph.id_type,
            "vertices": graph.vertices,
            "edges": graph.edges,
            "entries": blueprint.entries,
            "block_bits": blueprint.block_bits,
            "columns": {name: sum(sizes[name] for _, sizes in written) for name in written[0][1]},
            "common": {name: array.nbytes for name, array in common.items()},
            "created": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "reading": asdict(graph.reading),
            "notes": list(blueprint.notes),
            **since_format_2,
        },
    )
    if options.max_size and (size := manifest.total_bytes) > options.max_size:
        raise OverBudget(size, measured=True)
    return manifest

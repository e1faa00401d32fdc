"""Writing a plan into a draft: one task for each shard and for the common file, and its further files."""

from __future__ import annotations

import math
import shutil
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from howfar.building.common import common_parts
from howfar.building.kept_graph import least_bytes
from howfar.building.staging import staged
from howfar.building.stretch import MEASUREMENT_BYTES, is_measured
from howfar.graph.geometry import Streets
from howfar.graph.graph import Graph
from howfar.graph.ties import FINEST_STEP
from howfar.index.method import Columns, Plan
from howfar.places.packing import about_places
from howfar.records.column import block_bytes
from howfar.records.view import LANDMARKS
from howfar.tasks.context import BuildContext, OverBudget
from howfar.tasks.overflow import longest_possible
from howfar.tasks.watch import Steps
from howfar_model.options import MAX_SHARDS, BuildOptions
from howfar_storage.arrays import write_arrays
from howfar_storage.blocks import Block, write_blocks
from howfar_storage.generation import first_block
from howfar_storage.manifest import COMMON, FileEntry, Manifest, shard_file

_ONE_SHARD_BYTES = 16 * 2**20
_FEWEST_SHARDS = 4  # so that several threads write
_SHARD_BYTES = 2**30
_DISK_TO_STAGE = 3  # times the estimate: the store, its staged blocks, and a margin


def default_shards(store_bytes: int, memory: int | None) -> int:
    """A shard is at most 1 GiB, and at most a quarter of --memory."""
    if store_bytes < _ONE_SHARD_BYTES:
        return 1
    share = min(_SHARD_BYTES, memory // 4) if memory else _SHARD_BYTES
    return min(max(-(-store_bytes // share), _FEWEST_SHARDS), MAX_SHARDS)


def now() -> str:
    """As a manifest says when it was made."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


class _Written(NamedTuple):
    file: FileEntry
    sizes: Counter[str]
    """By column."""
    entries: int


class _File(NamedTuple):
    name: str
    blocks: range


@dataclass(frozen=True)
class _FileTask:
    """Writes a shard, or the common file."""

    shards: Columns
    core: Columns | None
    common: Mapping[str, NDArray[Any]]
    steps: Steps

    def __call__(self, file: _File) -> _Written:
        sizes: Counter[str] = Counter()
        entries: list[int] = []

        def blocks() -> Iterator[Block]:
            if file.name == COMMON:
                yield from ((0, {name: array}) for name, array in self.common.items())
            source = self.core if file.name == COMMON else self.shards
            for block in file.blocks:
                assert source is not None
                packed = source.pack_block(block)
                columns = {name: block_bytes(records) for name, records in packed.items()}
                sizes.update({name: payload.nbytes for name, payload in columns.items()})
                entries.extend(records.entries for records in packed.values())
                del packed
                self.steps.take()
                yield block, columns

        draft = self.steps.draft
        written = write_blocks(draft.folder / file.name, blocks(), draft.scratch, self.steps.check)
        return _Written(written, sizes, sum(entries))


def _ready_to_write(
    plan: Plan, vertices: int, shards: int, context: BuildContext
) -> tuple[Columns, Columns | None]:
    """The shards' columns and the core's. They are staged where that keeps more threads at work."""
    sharded, core = Columns(vertices, plan.block_bits, plan.pack), plan.core
    folder, at_once = context.scratch / "staged", context.runner.count
    shutil.rmtree(folder, ignore_errors=True)
    has_room = _DISK_TO_STAGE * plan.estimated_bytes < context.free_disk
    if plan.packing_is_bulk and plan.estimated_bytes >= _ONE_SHARD_BYTES and has_room:
        if core and at_once > 1:
            core = staged(core, "labelling the core", context, folder / "core")
        if at_once > shards:
            sharded = staged(sharded, "labelling the vertices", context, folder / "shards")
    return sharded, core


def _array_file(plan: Plan, name: str, steps: Steps) -> FileEntry:
    adopted = steps.draft.adopt_if_there(*plan.adopted[name]) if name in plan.adopted else None
    return adopted or write_arrays(steps.draft.folder / name, plan.array_files[name], steps.check)


def _may_hide_arcs(graph: Graph) -> bool:
    """Whether an arc may vanish in a tie of long sums. Routes that differ in the second measure then tie."""
    if graph.secondary is None or graph.integral:
        return False
    weight = graph.forward.weight
    return bool(weight.min(initial=math.inf, where=weight > 0) <= FINEST_STEP * longest_possible(graph))


def write_generation(plan: Plan, graph: Graph, options: BuildOptions, context: BuildContext) -> Manifest:
    """Write the files of a generation, in place of any that an earlier attempt left in the draft."""
    draft, context = context.draft, context.holding(plan.held_bytes).fitted_to(graph, plan.thread_bytes)
    for file in draft.folder.iterdir():
        file.unlink()
    shards = options.shards or default_shards(plan.estimated_bytes, context.memory)
    sharded, core = _ready_to_write(plan, graph.vertices, shards, context)
    blocks = sharded.blocks
    starts = [first_block(shard, shards, blocks) for shard in range(shards + 1)]
    files = [_File(COMMON, range(core.blocks if core else 0))]
    files += [_File(shard_file(shard), range(*starts[shard : shard + 2])) for shard in range(shards)]
    parts = {name: plan.array_files.get(name) or pack() for name, pack in common_parts(graph).items()}
    every = {name: array for arrays in (*parts.values(), plan.common) for name, array in arrays.items()}
    common = plan.common if plan.needs_graph else every
    if plan.needs_graph:
        plan = replace(plan, array_files={**plan.array_files, **parts})
    steps = context.steps(blocks + len(files[0].blocks))
    task = _FileTask(sharded, core, common, steps)
    with ThreadPoolExecutor(1) as beside:  # on this machine, and while the shards wait for the disk
        coming = {name: beside.submit(_array_file, plan, name, steps) for name in plan.array_files}
        written = context.map("writing shards", task, files, steps=steps)
    columns = {name: sum(each.sizes[name] for each in written[1:]) for name in written[1].sizes}
    further = {name: entry.result() for name, entry in coming.items()}
    newer = {
        "compact": bool(plan.core),
        "measures": list(graph.measures),
        "places": about_places(graph),
        "zones": graph.zones,
        "landmarks": LANDMARKS in columns,
        "needs_graph": plan.needs_graph,
    }
    since_format_2 = {name: value for name, value in newer.items() if value}
    # A reader of format 2 takes a map's first measure for the duration, and a segment to have one speed.
    is_newer_map = isinstance(graph.geometry, Streets) and (
        graph.measures[0] == "length" or len(graph.geometry.segments.change) > 0
    )
    reading = asdict(graph.reading)
    left_out = reading.pop("left_out")  # a reader of format 1 fails on a key in there that it does not know
    manifest = Manifest(
        format_version=3 if is_newer_map or plan.needs_graph else 2 if since_format_2 else 1,
        generation=draft.generation,
        shards=shards,
        blocks=blocks,
        files={file.name: each.file for file, each in zip(files, written, strict=True)} | further,
        arrays={name: array.dtype.str for name, array in common.items()},
        oracle={
            "method": plan.method,
            "k": plan.k,
            "epsilon": plan.epsilon,
            "levels": plan.levels,
            "seed": options.seed,
            "strategies": list(plan.strategies.items()),
            "parameters": {**plan.parameters, **({"second_by_arcs": True} if _may_hide_arcs(graph) else {})},
            "directed": graph.directed,
            "integral": graph.integral,
            "id_type": graph.id_type,
            "vertices": graph.vertices,
            "edges": graph.edges,
            "entries": plan.entries + sum(each.entries for each in written),
            "block_bits": plan.block_bits,
            "columns": columns,
            "common": {name: array.nbytes for name, array in every.items()} | written[0].sizes,
            "created": now(),
            "reading": reading,
            "left_out": left_out,
            "notes": list(plan.notes),
            **since_format_2,
            **plan.described,
        },
    )
    size = least_bytes(manifest, graph) + MEASUREMENT_BYTES * is_measured(manifest)
    if options.max_size and size > options.max_size:
        raise OverBudget(size, measured=True)
    return manifest

"""What a method tells the rest of the library."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from howfar.index.strategy_index import StrategyIndex

if TYPE_CHECKING:
    from pathlib import Path

    from howfar.graph.graph import Graph
    from howfar.index.protocol import Index
    from howfar.index.strategy import Strategy
    from howfar.records.column import Packed
    from howfar.records.view import View
    from howfar.tasks.context import BuildContext
    from howfar_model.options import BuildOptions
    from howfar_storage.generation import Generation
    from howfar_storage.manifest import FileEntry

DEFAULT_K = 4


class Columns(NamedTuple):
    """Some columns that are cut into the same blocks."""

    vertices: int
    block_bits: int
    pack: Callable[[range], Mapping[str, Packed]]

    @property
    def blocks(self) -> int:
        return ((self.vertices - 1) >> self.block_bits) + 1

    def pack_block(self, block: int) -> Mapping[str, Packed]:
        return self.pack(range(block << self.block_bits, min(block + 1 << self.block_bits, self.vertices)))


@dataclass(frozen=True, kw_only=True)
class Plan:
    """An oracle that is worked out, and only has to be packed into blocks and written."""

    method: str
    strategies: Mapping[str, float]
    """The stretch of each, with the default first."""
    entries: int
    """Beside those that `pack` counts."""
    pack: Callable[[range], Mapping[str, Packed]]
    """The columns of one block of vertices. It must pickle: threads or Dask workers call it, in any order."""
    block_bits: int
    estimated_bytes: int
    """About what the columns take. It sets the default number of shards."""
    k: int | None = None
    epsilon: float | None = None
    levels: int | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """JSON values for the strategies. The shape of a column of bunches goes under the column's name."""
    common: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Flat arrays that every server gets."""
    array_files: Mapping[str, Mapping[str, NDArray[Any]]] = field(default_factory=dict)
    """Further files of flat arrays, by their names."""
    adopted: Mapping[str, tuple[Path, FileEntry]] = field(default_factory=dict)
    """Those of them that a published generation has already. They are shared, and not written."""
    described: Mapping[str, Any] = field(default_factory=dict)
    """What else the manifest says of the oracle."""
    needs_graph: bool = False
    """Whether it answers from the graph. That is then always kept, and every server holds all its files."""
    notes: tuple[str, ...] = ()
    thread_bytes: int | None = None
    """What a thread holds while it packs and writes, if that is less than the build context allows for."""
    held_bytes: int = 0
    """What `pack` keeps in memory beside the graph."""
    packing_is_bulk: bool = False
    """Whether `pack` works the records out, so that it takes far longer than writing them."""
    core: Columns | None = None
    """For compact labels: the columns of the core, which every server gets."""


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    options: Collection[str]
    """Which of k, epsilon, coarse_factor, compact and paths it uses. The others are refused."""
    make_plan: Callable[[Graph, BuildOptions, BuildContext], Plan]
    stretch: Callable[[BuildOptions], float]
    """What its default strategy will guarantee. It refuses options that it cannot build with."""
    strategies: Mapping[str, Strategy]
    index: Callable[[View, Mapping[str, Strategy]], Index] = StrategyIndex
    directed: bool = False
    """Whether it takes directed graphs."""
    secondary_measure: bool = False
    """Whether it keeps a secondary sum along each route."""
    reweigh: Callable[[Generation, Graph, BuildOptions, BuildContext], Plan | None] | None = None
    """reweigh(previous, graph, options, context), for a graph with the vertices of the previous generation.

    Its weights are new, and some arcs may be. None if the index cannot take those, and must be built afresh.
    A method that has this takes closed arcs, in `make_plan` too, and so keeps room for them to reopen.
    """

    def open(self, view: View) -> Index:
        return self.index(view, self.strategies)

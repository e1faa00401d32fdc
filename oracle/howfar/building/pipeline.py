"""A build from end to end: hold the store, read, plan, write, publish."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

from howfar.building.budget import write_named
from howfar.building.choice import check_graph, check_options
from howfar.building.kept_graph import Recipe, with_graph
from howfar.building.stretch import with_measured_stretch
from howfar.description import info_of
from howfar.graph.graph import Graph
from howfar.index import AUTO
from howfar.kernels.checkpoints import watched
from howfar.kernels.threads import thread_count
from howfar.stores import describe
from howfar.tasks.context import BuildContext, Runner, Threads
from howfar.tasks.overflow import check_overflow
from howfar.tasks.watch import Watch
from howfar_model.errors import (
    DamagedStoreError,
    InvalidInputError,
    LimitError,
    UnknownOracleError,
)
from howfar_model.locations import as_folder
from howfar_model.machine import memory_in_words
from howfar_model.options import BuildOptions, NumberedIdsError, ReadOptions
from howfar_model.results import Info, OnProgress
from howfar_model.sizes import parse_size
from howfar_storage.manifest import Manifest
from howfar_storage.store import Draft, Store

__all__ = ["build_generation", "check_options", "drafting", "write_index"]


def build_generation(
    graph: Graph | Callable[[ReadOptions], Graph],
    store: str | os.PathLike[str],
    reading: ReadOptions,
    options: BuildOptions,
    *,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> Info:
    """Publish a new generation, or raise and leave the store as it was. `progress` may raise to cancel."""
    options, target = check_options(options), Store(os.path.abspath(as_folder(store)))
    with drafting(store, threads, memory, scheduler, progress) as context:
        context, current = replace(context, max_size=options.max_size), _current(target)
        if current and options.shards is None:
            options = replace(options, shards=current.shards)
        with watched(context.watch.repeat):
            context.progress("reading the graph")
            if not isinstance(graph, Graph):
                graph = _read(graph, replace(reading, threads=context.threads), current)
            context = context.fitted_to(graph)
            manifest = write_index(graph, options, context)
            if options.paths or manifest.needs_graph:
                manifest = with_graph(manifest, graph, Recipe.of(reading, options), context)
        context.progress("publishing")
        target.publish(context.draft, manifest)
    return info_of(manifest)


@contextmanager
def drafting(
    store: str | os.PathLike[str],
    threads: int | None,
    memory: int | str | None,
    scheduler: str | None,
    progress: OnProgress | None,
) -> Iterator[BuildContext]:
    """Hold a store, with all that it takes to write a generation there."""
    threads, memory = thread_count(threads), None if memory is None else parse_size(memory, "--memory")
    with (
        _clear_errors(store),
        Store(os.path.abspath(as_folder(store))).draft() as draft,
        _runner(scheduler, threads, draft) as runner,
    ):
        watch = Watch(draft, progress)
        yield BuildContext(
            draft=draft, threads=threads, memory=memory, max_size=None, runner=runner, watch=watch
        )


def write_index(graph: Graph, options: BuildOptions, context: BuildContext) -> Manifest:
    """Build afresh into the draft, by the method that the options name or leave to `auto`."""
    return with_measured_stretch(_write_best(graph, options, context), graph, context)


def _write_best(graph: Graph, options: BuildOptions, context: BuildContext) -> Manifest:
    assert options.method is not None
    check_overflow(graph)
    if options.method == AUTO and options.live:
        from howfar.building.live import write_live

        return write_live(graph, options, context)
    if options.method == AUTO:
        from howfar.building.auto import write_best

        return write_best(graph, options, context)
    check_graph(options, graph)
    return write_named(graph, options, context)


def _current(store: Store) -> Info | None:
    try:
        return describe(store.path)
    except (DamagedStoreError, UnknownOracleError):
        return None


def _read(read: Callable[[ReadOptions], Graph], reading: ReadOptions, current: Info | None) -> Graph:
    """A rebuild keeps the type of the ids, which the oracle's callers rely on."""
    if current is None or reading.ids is not None:
        return read(reading)
    if current.id_type == "string":
        try:
            return read(replace(reading, ids="string"))
        except NumberedIdsError as error:
            raise InvalidInputError(
                f"this store has ids that are text, but {error.cause}. "
                "Build into another store, or change this one's type with --ids int."
            ) from None
    if (graph := read(reading)).id_type != "int":
        raise InvalidInputError(
            "this store has integer ids, but the new graph has ids that are not plain integers. "
            "Check the file, or change the store's type with --ids string."
        )
    return graph


def _runner(scheduler: str | None, threads: int, draft: Draft) -> AbstractContextManager[Runner]:
    if scheduler is None:
        return nullcontext(Threads(threads))
    from howfar.tasks.cluster import connect

    return connect(scheduler, draft.scratch)


@contextmanager
def _clear_errors(store: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise LimitError(
                f"the disk is out of space for {store} ({error.strerror}). Free some."
            ) from error
        raise InvalidInputError(f"cannot build in {store}: {error.strerror or error}.") from error
    except MemoryError:
        raise LimitError(
            f"the build ran out of memory: {memory_in_words()}. "
            "Allow it more, or build on a part of the graph."
        ) from None

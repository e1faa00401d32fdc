"""An update from end to end: hold the store, change its graph, write what differs, publish."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from howfar.building.pipeline import drafting
from howfar.description import info_of
from howfar.kernels.checkpoints import watched
from howfar.tasks.context import BuildContext
from howfar.updating.changes import Changes, kind_of
from howfar.updating.edges import with_edges
from howfar.updating.reports import completed, total
from howfar.updating.versions import Source, Version
from howfar.updating.writing import check_size, write_version
from howfar_model.errors import HowfarError, InvalidInputError, LimitError
from howfar_model.results import Info, OnProgress, UpdateReport
from howfar_storage.store import Store

StorePath = str | os.PathLike[str]
Outcome = Info | HowfarError
_REFUSALS = (InvalidInputError, LimitError)
"""What the changes themselves can be to blame for."""


def apply_changes(
    store: StorePath,
    updates: Sequence[Changes],
    *,
    to: StorePath | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> list[Outcome]:
    """Apply the updates in order, and publish them as one generation, in `to` if that is given.

    Each gets the generation's Info, with its own report as `update`, or else the error that refused it and
    it alone. If only the build of their sum is refused, they are published one by one, to find the culprit.
    What is raised, such as a busy or damaged store, is no fault of theirs, and then none was applied.
    """

    def publish(origin: StorePath, some: Sequence[Changes]) -> list[Outcome]:
        Store(origin).pointer()
        with drafting(origin if to is None else to, threads, memory, scheduler, progress) as context:
            return _publish(Store(os.path.abspath(origin)), some, context)

    try:
        return publish(store, updates)
    except _Refused as refused:
        if len(updates) == 1:
            return [refused.error]
    outcomes: list[Outcome] = []
    for changes in updates:
        has_begun = to is not None and any(isinstance(each, Info) for each in outcomes)
        try:
            outcomes += publish(to if to is not None and has_begun else store, [changes])
        except _Refused as refused:
            outcomes.append(refused.error)
        except HowfarError as error:
            outcomes.append(error)
    return outcomes


class _Refused(Exception):
    """The graph was changed, but no oracle can be built from it."""

    def __init__(self, error: HowfarError) -> None:
        self.error = error


def _publish(store: Store, updates: Sequence[Changes], context: BuildContext) -> list[Outcome]:
    target = Store(context.draft.folder.parent.parent)
    with watched(context.watch.repeat):
        context.progress("changing the graph")
        source = Source(store, context.draft)
        version, outcomes = None, list[UpdateReport | HowfarError]()
        for changes in updates:
            try:
                if not (changes.edges or changes.speeds or changes.reset or target.path != store.path):
                    raise InvalidInputError("there is nothing to do. Give changes, --remove or --reset.")
                version, report = _changed(source, version, changes)
                outcomes.append(report)
            except _REFUSALS as error:
                outcomes.append(error)
        if version is None:
            return [each for each in outcomes if isinstance(each, HowfarError)]
        try:
            manifest, rebuilt = write_version(source, version, context)
            complete = partial(
                completed, before=info_of(source.manifest), after=info_of(manifest), rebuilt=rebuilt
            )
            report = complete(total([each for each in outcomes if isinstance(each, UpdateReport)]))
            manifest = replace(manifest, oracle=manifest.oracle | {"update": vars(report)})
            check_size(manifest.total_bytes, source.recipe.options)
        except _REFUSALS as error:
            raise _Refused(error) from None
    context.progress("publishing")
    target.publish(context.draft, manifest)
    info = info_of(manifest)
    return [
        replace(info, update=complete(each)) if isinstance(each, UpdateReport) else each for each in outcomes
    ]


def _changed(source: Source, version: Version | None, changes: Changes) -> tuple[Version, UpdateReport]:
    if changes.kind != (kind := kind_of(info_of(source.manifest))):
        raise InvalidInputError(
            f"the changes were read for {changes.kind}, but the store has been rebuilt as {kind}. "
            "Give them again."
        )
    version, report = source.as_built if changes.reset else version or source.current, UpdateReport()
    if changes.edges:
        version, report = with_edges(version, changes.edges, as_arcs=source.recipe.directed)
    if changes.speeds:
        from howfar.updating.speeds import with_feed  # Only a map needs the roads.

        version, report = with_feed(version, source, changes.speeds)
    return version, replace(report, reset=changes.reset, warnings=(*changes.warnings, *report.warnings))

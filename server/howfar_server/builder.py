"""The process that runs one build, or that compiles the kernels of builds ahead of the first."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from howfar_model.errors import BuildCancelledError
from howfar_model.options import ReadOptions
from howfar_model.results import Info, Progress
from howfar_proto.edges import edge_list_of
from howfar_proto.speeds import speeds_of
from howfar_proto.v1.build_pb2 import EdgeBatch, SpeedBatch
from howfar_server import logs
from howfar_server.link import Link, die, link_to_parent
from howfar_server.settings import Settings
from howfar_server.uploads import Spooled, Upload, read_attachments, spooled

if TYPE_CHECKING:
    from howfar.graph.graph import Graph
    from howfar_server.supervisor.builds import Build

REPORT_SECONDS = 0.1
_SIGNAL_SECONDS = 0.02  # Python runs handlers in this thread, but a signal may wake another
_NICENESS = 10  # queries come first


class Builder:
    """What the supervisor calls. The library is imported only then, so an early cancel is heard."""

    def __init__(self, link: Link) -> None:
        self._supervisor: Build = link.other
        self._cancelled = False
        self._stage, self._reported_at = "", 0.0

    def compile(self, settings: Settings) -> None:
        from howfar.warmup import compile_builds

        logs.configure(settings.log_format)
        compile_builds()

    def build(self, settings: Settings, store: Path, upload: Upload) -> Info:
        from howfar.building.inputs import read_input
        from howfar.building.pipeline import build_generation

        def read(options: ReadOptions) -> Graph:
            self._supervisor.holds_store()
            with opened(upload.graph, options, settings.max_unpacked) as (source, options):
                graph = read_input(source, options)
            upload.graph.path.unlink()
            return graph

        logs.configure(settings.log_format)
        return build_generation(
            read,
            store,
            upload.read,
            upload.options,
            threads=settings.threads,
            memory=settings.memory,
            scheduler=settings.scheduler,
            progress=self._report,
        )

    def cancel(self, *_: object) -> None:
        self._cancelled = True

    def _report(self, progress: Progress) -> None:
        if self._cancelled:
            raise BuildCancelledError("the build was cancelled.")
        now = time.monotonic()
        if progress.stage != self._stage or now - self._reported_at >= REPORT_SECONDS:
            self._stage, self._reported_at = progress.stage, now
            self._supervisor.report(progress)


@contextmanager
def opened(
    table: Spooled | None, options: ReadOptions, max_unpacked: int, *, removing: bool = False
) -> Iterator[tuple[object, ReadOptions]]:
    """A spool as the library's readers take it, and the options with its attachments."""
    from howfar.reading.source import open_source

    if table is None:
        yield None, options
        return
    with table.path.open("rb") as spool, ExitStack() as closing:
        attached: dict[str, Any] = read_attachments(spool, table.attachments)
        if isinstance(file := attached.get("coordinates"), BytesIO):
            attached["coordinates"] = closing.enter_context(open_source(file, limit=max_unpacked))
        options = replace(options, **attached)
        if table.kind == "edges":
            yield edge_list_of(spooled(EdgeBatch, spool)), options
        elif table.kind == "speeds":
            yield speeds_of(spooled(SpeedBatch, spool), closing=removing), options
        else:
            yield closing.enter_context(open_source(spool, table.file_name, max_unpacked)), options


def main() -> None:
    os.nice(_NICENESS)
    link = link_to_parent()
    builder = Builder(link)
    signal.signal(signal.SIGTERM, builder.cancel)
    link.open(builder, on_close=die)
    while True:
        time.sleep(_SIGNAL_SECONDS)


if __name__ == "__main__":
    main()

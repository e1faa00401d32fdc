"""BuildService: a worker takes the upload, and leaves the rest to the supervisor."""

from __future__ import annotations

import os
import shutil
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from howfar.building.pipeline import check_options
from howfar_model.errors import BuildCancelledError, HowfarError, InvalidInputError, LimitError
from howfar_model.results import Info
from howfar_model.sizes import format_size
from howfar_proto.messages import build_options_of, check_known_options, info_message, read_options_of
from howfar_proto.status import failure_of
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1 import build_pb2 as pb
from howfar_server.settings import Settings
from howfar_server.uploads import BuildReport, Upload, shown_name, spool_piece, unknown_build
from howfar_server.worker.calls import Call, take_time
from howfar_server.worker.gate import without
from howfar_server.worker.records import CURRENT_RECORD

if TYPE_CHECKING:
    from howfar_server.supervisor.control_api import ControlApi

_WATCH_SECONDS = 0.5  # between checks that the watcher is still there


class BuildService:
    def __init__(self, settings: Settings, supervisor: ControlApi) -> None:
        self._settings = settings
        self._supervisor = supervisor

    def Build(self, requests: Iterator[pb.BuildRequest], call: Call) -> pb.BuildResponse:
        first = next(requests, pb.BuildRequest())
        name, options, read = (
            check_oracle_name(first.oracle),
            build_options_of(first.options),
            read_options_of(first.read),
        )
        check_options(options)
        build_id, spool = self._supervisor.reserve_build(name, os.getpid())
        try:
            kinds = self._receive(chain([first], requests), spool)
            file_name = shown_name(first.file_name, "the upload")
            upload = Upload(spool, "edges" in kinds, file_name, read, options, kinds["attachment"])
            self._supervisor.start_build(build_id, upload)
        except Exception as error:
            cause = (
                error if isinstance(error, HowfarError) else BuildCancelledError("the upload was cut short.")
            )
            self._supervisor.abandon_build(build_id, cause)
            raise
        return pb.BuildResponse(build_id=build_id)

    def WatchBuild(self, request: pb.WatchBuildRequest, call: Call) -> Iterator[pb.WatchBuildResponse]:
        report = self._supervisor.next_report(*self._which_build(request), None, 0)
        yield pb.WatchBuildResponse(status=self._status(report))
        while report.outcome is None:
            take_time(call)
            seen, report = (
                report.progress,
                self._supervisor.next_report(report.build_id, "", report.progress, _WATCH_SECONDS),
            )
            if report.outcome is not None or report.progress != seen:
                yield pb.WatchBuildResponse(status=self._status(report))

    def CancelBuild(self, request: pb.CancelBuildRequest, call: Call) -> pb.CancelBuildResponse:
        return pb.CancelBuildResponse(
            status=self._status(self._supervisor.cancel_build(*self._which_build(request)))
        )

    def Rollback(self, request: pb.RollbackRequest, call: Call) -> pb.RollbackResponse:
        return pb.RollbackResponse(
            info=info_message(self._supervisor.rollback(check_oracle_name(request.oracle)))
        )

    def Delete(self, request: pb.DeleteRequest, call: Call) -> pb.DeleteResponse:
        self._supervisor.delete(check_oracle_name(request.oracle))
        return pb.DeleteResponse()

    def _which_build(self, request: pb.WatchBuildRequest | pb.CancelBuildRequest) -> tuple[str, str]:
        """The gate has checked the name against the token, but cannot know whose build an id stands for."""
        if not request.build_id and not request.oracle:
            raise InvalidInputError("name a build by its build_id, or by its oracle.")
        if request.build_id and (token := CURRENT_RECORD.get().token).oracles:
            report = self._supervisor.next_report(request.build_id, "", None, 0)
            if not token.sees(report.oracle):
                raise unknown_build(request.build_id)
        return request.build_id, request.oracle and check_oracle_name(request.oracle)

    def _receive(self, requests: Iterator[pb.BuildRequest], path: Path) -> Counter[str | None]:
        """Spool an upload. Returns how many pieces of each kind it had."""
        kinds = Counter[str | None]()
        try:
            with path.open("r+b") as spool:
                for number, request in enumerate(requests):
                    kinds[request.WhichOneof("piece")] += 1
                    _check_order(request, number, kinds)
                    spool_piece(request, spool)
                    if spool.tell() > (limit := self._settings.max_upload):
                        raise LimitError(
                            f"the upload is larger than this server's limit of {format_size(limit)}. "
                            "Compress the file, or raise the limit with --max-upload."
                        )
                    if not path.exists():
                        raise FileNotFoundError
                    if request.last or request.last_with_extras or request.last_with_options:
                        check_known_options(request.last_with_options)
                        break
                else:
                    raise InvalidInputError(
                        "the upload ended without `last`, so it may be cut short. Set that field."
                    )
        except FileNotFoundError:  # the supervisor removes the spool of a build that has ended
            raise BuildCancelledError("the build was cancelled.") from None
        except OSError as error:
            free = format_size(shutil.disk_usage(path.parent).free)
            raise LimitError(
                f"the server cannot keep the upload ({error.strerror}). Its TMPDIR has {free} free."
            ) from None
        if next(requests, None) is not None:
            raise InvalidInputError("the upload goes on after the message that has `last`.")
        return kinds

    def _status(self, report: BuildReport) -> pb.BuildStatus:
        stage, done, total = report.progress
        status = pb.BuildStatus(
            build_id=report.build_id, oracle=report.oracle, stage=stage, done=done, total=total
        )
        if report.outcome is None:
            status.state = pb.BUILD_STATE_RUNNING
        elif isinstance(report.outcome, Info):
            status.state = pb.BUILD_STATE_SUCCEEDED
            status.info.CopyFrom(info_message(report.outcome))
        else:
            cancelled = isinstance(report.outcome, BuildCancelledError)
            status.state = pb.BUILD_STATE_CANCELLED if cancelled else pb.BUILD_STATE_FAILED
            status.failure.CopyFrom(failure_of(without(self._settings.root, report.outcome)))
        return status


def _check_order(request: pb.BuildRequest, number: int, kinds: Counter[str | None]) -> None:
    if {"chunk", "edges"} <= kinds.keys():
        raise InvalidInputError("an upload is either the chunks of a file or batches of edges, not both.")
    if request.HasField("attachment") and {"chunk", "edges"} & kinds.keys():
        raise InvalidInputError("the attachments of an upload come before its graph.")
    if number and (request.HasField("options") or request.HasField("read")):
        raise InvalidInputError("the options of a build belong in the upload's first message.")

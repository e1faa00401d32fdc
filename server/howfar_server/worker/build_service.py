"""BuildService: a worker takes the upload, and leaves the rest to the supervisor."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

from howfar.building.pipeline import check_options
from howfar_model.errors import BuildCancelledError, HowfarError, InvalidInputError
from howfar_model.options import update_options
from howfar_model.results import Info
from howfar_proto.messages import build_options_of, info_message, read_options_of
from howfar_proto.status import failure_of
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1 import build_pb2 as pb
from howfar_server.settings import Settings
from howfar_server.uploads import BuildReport, Spooled, UpdateUpload, Upload, shown_name
from howfar_server.worker.calls import Call, take_time
from howfar_server.worker.gate import without
from howfar_server.worker.records import CURRENT_RECORD
from howfar_server.worker.spooling import receive

if TYPE_CHECKING:
    from howfar_server.supervisor.control_api import ControlApi

_WATCH_SECONDS = 0.5  # between checks that the watcher is still there
_UPDATE_ID = re.compile("[A-Za-z0-9._-]{0,64}")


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
        build_id, spools = self._supervisor.reserve_build(name, os.getpid())
        with self._abandoning(build_id, name):
            graph, _ = receive(chain([first], requests), spools, self._settings.max_upload)
            graph = graph or Spooled(spools.table, "chunk", shown_name(first.file_name, "the upload"))
            self._supervisor.start_build(build_id, Upload(graph, read, options))
        return pb.BuildResponse(build_id=build_id)

    def Update(self, requests: Iterator[pb.UpdateRequest], call: Call) -> pb.UpdateResponse:
        first = next(requests, pb.UpdateRequest())
        name = check_oracle_name(first.oracle)
        to = "" if first.to in ("", name) else check_oracle_name(first.to)
        read = read_options_of(first.read)
        given: Any = {field.name: getattr(read, field.name) for field, _ in first.read.ListFields()}
        update_options(given)
        if not _UPDATE_ID.fullmatch(first.update_id):
            raise InvalidInputError("an update_id has at most 64 letters, digits, dots and dashes.")
        update_id, spools = self._supervisor.reserve_update(
            name, to, first.update_id, first.resent, os.getpid()
        )
        if spools:
            with self._abandoning(update_id, name):
                changes, remove = receive(chain([first], requests), spools, self._settings.max_upload)
                upload = UpdateUpload(changes, remove, first.reset, read)
                self._supervisor.start_update(update_id, name, upload)
        return pb.UpdateResponse(update_id=update_id)

    def WatchBuild(self, request: pb.WatchBuildRequest, call: Call) -> Iterator[pb.WatchBuildResponse]:
        report = self._supervisor.next_report(*self._which_build(request), None, 0)
        yield pb.WatchBuildResponse(status=self._status(report))
        while report.outcome is None:
            take_time(call)
            seen, report = (
                report.progress,
                self._supervisor.next_report(report.build_id, report.oracle, report.progress, _WATCH_SECONDS),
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
        name, token = request.oracle and check_oracle_name(request.oracle), CURRENT_RECORD.get().token
        if request.build_id and (token.oracles or not name):
            name = self._supervisor.oracle_of(request.build_id, name, token)
        return request.build_id, name

    @contextmanager
    def _abandoning(self, job_id: str, name: str) -> Iterator[None]:
        """Goes around an upload, whose failure ends its build or update."""
        try:
            yield
        except Exception as error:
            cause = (
                error if isinstance(error, HowfarError) else BuildCancelledError("the upload was cut short.")
            )
            self._supervisor.abandon_upload(job_id, name, cause)
            raise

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

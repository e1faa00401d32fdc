"""An update on a server: its tables as the messages of an Update call, and its outcome."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import grpc
import numpy as np

from howfar_client.building import follow, send
from howfar_client.caller import Caller, UnreachableError
from howfar_client.endpoints import Metadata
from howfar_client.uploads import Table, Upload, attachments_of, table_of
from howfar_model.errors import InvalidInputError, UnavailableError, UnknownBuildError
from howfar_model.objects import edge_list, is_file
from howfar_model.options import ReadOptions, UpdateKeywords, only_ends, update_options
from howfar_model.parts import names_parts
from howfar_model.results import Info, OnProgress
from howfar_model.speeds import speeds_in_memory
from howfar_proto.messages import read_options_message
from howfar_proto.status import is_from_howfar
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1.build_pb2 import Attachment, UpdateRequest
from howfar_proto.v1.build_pb2_grpc import BuildServiceStub
from howfar_proto.v1.query_pb2 import DescribeRequest, DescribeResponse

_DOUBT = "\nThe update may or may not have been applied: see `howfar info`."


async def run_update(
    caller: Caller,
    name: str,
    changes: Any,
    remove: Any,
    reset: bool,
    to: str | None,
    progress: OnProgress | None,
    keywords: UpdateKeywords,
) -> Info:
    """Return once the new generation is served."""
    if not isinstance(reset, bool | np.bool_):
        raise InvalidInputError(f"reset must be True or False, not {reset!r:.60}.")
    report, read = progress or (lambda _: None), update_options(keywords)
    first = UpdateRequest(
        oracle=check_oracle_name(name),
        to="" if to is None else check_oracle_name(to),
        reset=bool(reset),
        read=read_options_message(replace(read, weight="weight") if callable(read.weight) else read),
        update_id=secrets.token_hex(8),
    )
    given = {False: (changes, read), True: (remove, read if changes is None else ReadOptions())}
    with ExitStack() as closing:
        tables = {}
        for removing, (table, options) in given.items():
            if table is not None:
                rows = await _sendable(caller, name, table, options, removing)
                tables[removing] = closing.enter_context(table_of(rows, report))
        attached = await caller.transport.compute(lambda: attachments_of(read)) if False in tables else []
        update_id = ""
        try:
            server, update_id = await send(caller, _UpdateUpload(first, attached, tables))
            info = await follow(caller, server, update_id, name, first.to or name, report)
        except UnknownBuildError:
            raise UnavailableError(
                f"the server has no record of the call, as after a restart.{_DOUBT}"
            ) from None
        except UnreachableError as lost:
            if (update_id or first.resent) and "may or may not" not in str(lost):
                raise UnreachableError(f"{str(lost).splitlines()[0]}{_DOUBT}") from None
            raise
    assert info.update is not None
    info.update.log_warnings()
    return info


async def _sendable(caller: Caller, name: str, table: Any, options: ReadOptions, removing: bool) -> Any:
    """A file goes as it is. What the columns of a table in memory mean depends on the oracle."""
    if is_file(table) or names_parts(table):
        return table
    oracle: DescribeResponse = await caller.call("Describe", DescribeRequest(oracle=name))
    if oracle.info.profile:
        return await caller.transport.compute(lambda: speeds_in_memory(table, options, closing=removing))
    known = replace(options, ids=oracle.info.id_type, preferred=dict(oracle.update_columns))
    return await caller.transport.compute(lambda: edge_list(table, only_ends(known) if removing else known))


class _UpdateUpload(Upload):
    """Its id makes it safe to send again: the server that may have had it takes it only once."""

    def __init__(
        self, first: UpdateRequest, attachments: list[Attachment], tables: dict[bool, Table]
    ) -> None:
        """`tables` are by whether they list what is to be removed."""
        super().__init__()
        self._first, self._attachments, self._tables = first, attachments, tables

    def can_repeat(self, refused: bool) -> bool:
        return all(table.can_repeat for table in self._tables.values())

    def is_pinned(self) -> bool:
        return self._first.resent

    def send(self, channel: grpc.Channel, metadata: Metadata) -> str:
        call = self._stream(BuildServiceStub(channel).Update, metadata)
        if call.code() == grpc.StatusCode.UNIMPLEMENTED:
            self.failure = UnavailableError("the server runs an older howfar, without updates. Upgrade it.")
        if self._ended and (refusal := call.exception()) and not is_from_howfar(refusal):
            self._first.resent = True
        return str(call.result().update_id)

    def _body(self) -> Iterator[UpdateRequest]:
        yield self._first
        yield from (UpdateRequest(attachment=each) for each in self._attachments)
        for removing, table in self._tables.items():
            # An empty file is a table too.
            start: dict[str, Any] = {"chunk": b""} if table.is_file else {}
            yield UpdateRequest(remove=removing, file_name=table.file_name, **start)
            yield from (UpdateRequest(remove=removing, **piece) for piece in table.pieces())

    def _last(self) -> UpdateRequest:
        return UpdateRequest(last=True)

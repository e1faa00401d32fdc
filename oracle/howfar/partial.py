"""An oracle as a server holds it: perhaps only some of its shards."""

from __future__ import annotations

import os
from collections.abc import Collection

from howfar.engine import Engine
from howfar.oracle import Oracle
from howfar.records.remote import Fetch, RecordReply, RecordRequest


class PartialOracle(Oracle):
    """Maps these `shards`, by default all, and gets the records of the others through `fetch`."""

    def __init__(
        self,
        store: str | os.PathLike[str],
        generation: str | None = None,
        *,
        shards: Collection[int] | None = None,
        fetch: Fetch | None = None,
    ) -> None:
        super().__init__(Engine(store, generation, shards, fetch))

    def export_records(self, request: RecordRequest) -> RecordReply:
        """The records that another server asks for."""
        return self._open_engine().export(request)

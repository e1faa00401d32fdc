"""Which generations of one store are fit to serve."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from howfar import stores
from howfar_model.errors import DamagedStoreError, HowfarError, UnknownOracleError
from howfar_model.results import Info
from howfar_server import logs

_Pointer = tuple[str, str | None]
_POINTER = ""  # stands for a generation's name when it is the pointer that cannot be read
_RETRY_SECONDS = 30  # what could not be read may have met a passing fault


class Finding(NamedTuple):
    """The good generations, best first, and what is wrong with the others."""

    good: tuple[Info, ...]
    faults: dict[str, DamagedStoreError]


class _Verdict(NamedTuple):
    """It stands until the generation's files change, or until it expires."""

    outcome: Info | DamagedStoreError
    fingerprint: object
    expires: float

    @classmethod
    def of(cls, outcome: Info | DamagedStoreError, fingerprint: object) -> _Verdict:
        doubtful = isinstance(outcome, DamagedStoreError) and outcome.reason == "unreadable"
        return cls(outcome, fingerprint, time.monotonic() + _RETRY_SECONDS if doubtful else math.inf)


class Inspector:
    """Reads a file once, however many generations share it, and again when it changes."""

    def __init__(self, store: Path, shards: Collection[int] | None) -> None:
        self._store = store
        self._folders = store / "generations"
        self._shards = shards
        self._verifier = stores.Verifier(store, shards)
        self._pointer: _Pointer | str | None = None
        self._verdicts: dict[str, _Verdict] = {}

    def is_stale(self) -> bool:
        """Whether `inspect` might find something new. This is cheap."""
        return self._read_pointer() != self._pointer or not all(map(self._valid_verdict, self._verdicts))

    def inspect(self) -> Finding | None:
        """The state of the store, or None if it is gone."""
        while (pointer := self._read_pointer()) is not None:
            verdicts = self._judge(pointer)
            good = tuple(each.outcome for each in verdicts.values() if isinstance(each.outcome, Info))
            faults = {
                name: each.outcome for name, each in verdicts.items() if not isinstance(each.outcome, Info)
            }
            if faults and self._read_pointer() != pointer:
                continue  # a newer build has pruned what was being read
            for generation, fault in faults.items():
                self._log_if_new(generation, fault)
            self._pointer, self._verdicts = pointer, verdicts
            return Finding(good, faults)
        self._pointer, self._verdicts = None, {}
        return None

    def trust_writer(self) -> None:
        self._verifier.trust_writer()

    def reject(self, generation: str, message: str) -> None:
        """Count a generation as bad because it cannot be opened, unless it has changed since it passed."""
        if verdict := self._valid_verdict(generation):
            fault = DamagedStoreError(message)
            self._log_if_new(generation, fault)
            self._verdicts = {**self._verdicts, generation: _Verdict.of(fault, verdict.fingerprint)}

    def _judge(self, pointer: _Pointer | str) -> dict[str, _Verdict]:
        """The generations that the pointer names. If none is good, also the last good one."""
        if isinstance(pointer, str):
            verdicts = {_POINTER: _Verdict(DamagedStoreError(pointer), self._fingerprint(_POINTER), math.inf)}
        else:
            verdicts = {generation: self._verdict(generation) for generation in pointer if generation}
        fallbacks = self._fallbacks(search=not isinstance(pointer, str))
        while not any(isinstance(verdict.outcome, Info) for verdict in verdicts.values()):
            if (generation := next(fallbacks, None)) is None:
                break
            if generation not in verdicts:
                verdicts[generation] = self._verdict(generation)
        return verdicts

    def _fallbacks(self, *, search: bool) -> Iterator[str]:
        """What was good the last time, and then what is on disk, newest first, as after a restart.

        Without a pointer there is no search: the newest may be one that was rolled back.
        """
        yield from (name for name, earlier in self._verdicts.items() if isinstance(earlier.outcome, Info))
        found = []
        for folder in self._folders.glob("*") if search else ():
            with suppress(HowfarError):
                found.append((stores.describe(self._store, folder.name).created, folder.name))
        yield from (name for _, name in sorted(found, reverse=True))

    def _verdict(self, generation: str) -> _Verdict:
        if verdict := self._valid_verdict(generation):
            return verdict
        fingerprint = self._fingerprint(generation)
        try:
            return _Verdict.of(self._verifier.verify(generation), fingerprint)
        except DamagedStoreError as fault:
            return _Verdict.of(fault.with_traceback(None), fingerprint)

    def _valid_verdict(self, generation: str) -> _Verdict | None:
        verdict = self._verdicts.get(generation)
        if (
            verdict
            and time.monotonic() < verdict.expires
            and verdict.fingerprint == self._fingerprint(generation)
        ):
            return verdict
        return None

    def _read_pointer(self) -> _Pointer | str | None:
        """The pointer, or why it cannot be read, or None if there is no store."""
        try:
            current, previous = stores.generations(self._store)
        except UnknownOracleError:
            return None
        except DamagedStoreError as error:
            return str(error)
        # Whoever copies a store may leave the previous generation behind, and that is no damage.
        return current, previous if previous and os.path.exists(self._folders / previous) else None

    def _fingerprint(self, generation: str) -> object:
        try:
            statuses = [
                file.stat() for file in stores.generation_files(self._store, generation, self._shards)
            ]
        except (HowfarError, OSError) as error:
            return str(error)
        return [(status.st_ino, status.st_size, status.st_ctime_ns) for status in statuses]

    def _log_if_new(self, generation: str, fault: DamagedStoreError) -> None:
        if generation not in self._verdicts or str(self._verdicts[generation].outcome) != str(fault):
            where = {"oracle": self._store.name, "generation": generation}
            logs.error("generation_rejected", **where, reason=fault.reason, message=str(fault))

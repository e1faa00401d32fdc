"""Keeping the root in step with the stores under --mirror. No fault there harms the root."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from howfar import stores
from howfar_model.errors import (
    DamagedStoreError,
    HowfarError,
    PermissionDeniedError,
    UnavailableError,
    UnknownOracleError,
)
from howfar_model.results import Progress
from howfar_proto.transport import NAME_PATTERN, is_oracle_name
from howfar_server import logs
from howfar_server.settings import Settings
from howfar_server.supervisor.reconciler import StoreReconciler

_REASONS = ("unreachable", "empty", "damaged", "other")
_PATIENCE_SECONDS = 5  # for a first word from the bucket, before what the root has is served
_GONE_SECONDS = 5  # a bucket that is emptied by mistake loses its stores one after another
_LONGEST_PAUSE_SECONDS = 60


class _Fault(NamedTuple):
    reason: str
    message: str


@dataclass
class _Followed:
    """A store, or the list of them."""

    in_step: float = field(default_factory=time.monotonic)
    """When the last look began that left nothing to do."""
    fault: _Fault | None = None
    is_store: bool | None = None
    fetcher: threading.Thread | None = None
    fetched: int = 0


class Mirror(Collector):
    """The reconciler says which generations are damaged, to fetch again, and which is served, to keep."""

    def __init__(self, url: str, settings: Settings, reconciler: StoreReconciler) -> None:
        self._url, self._settings, self._reconciler = url, settings, reconciler
        self._origin = stores.Origin(url, settings.root, settings.own_shards)
        self._listing = _Followed()
        self._followed: dict[str, _Followed] = {}
        self._listed = False
        self._missing_since: dict[str, float] = {}
        self._ignored: list[str] = []
        self._fetched_bytes = 0
        self._counting = threading.Lock()

    def follow(self, stopped: threading.Event) -> None:
        """Looks go by the clock, so that under a feed, peers all meet the same generations."""
        interval = self._settings.mirror_seconds
        while not stopped.is_set():
            try:
                self._look()
            except Exception as error:
                self._report(self._listing, _fault_of(error, self._listing))
            stopped.wait(interval - time.time() % interval)

    def can_answer(self) -> bool:
        """Whether the root has a store, and all that the bucket is known to have, but for damaged ones."""
        held = stores.list_stores(self._settings.root)
        if not self._listed:
            silence = time.monotonic() - self._listing.in_step
            return bool(held and (self._listing.fault or silence > _PATIENCE_SECONDS))
        return bool(held) and all(
            (name in held and (each.fault or self._origin.held(name)))
            or each.is_store is False
            or (each.fault and each.fault.reason == "damaged")
            for name, each in self._followed.items()
        )

    def collect(self) -> Iterator[Metric]:
        followed = [self._listing, *self._followed.values()]
        faults = GaugeMetricFamily(
            "howfar_mirror_faults", "What keeps the mirror from following its stores.", labels=["reason"]
        )
        reasons = [fault.reason for each in followed if (fault := each.fault)]
        for reason in _REASONS:
            faults.add_metric([reason], reasons.count(reason))
        yield faults
        yield GaugeMetricFamily(
            "howfar_mirror_lag_seconds",
            "Time since every store was last known to be in step with the bucket.",
            time.monotonic() - min(each.in_step for each in followed),
        )
        yield CounterMetricFamily("howfar_mirror_fetched_bytes", "Bytes downloaded.", self._fetched_bytes)

    def _look(self) -> None:
        """Each store is fetched in a thread of its own, so that a large one holds up no other."""
        started, names = time.monotonic(), self._names()
        self._followed = {name: self._followed.get(name) or _Followed() for name in names}
        self._listed = True
        for name, each in self._followed.items():
            if not (each.fetcher and each.fetcher.is_alive()):
                each.fetcher = threading.Thread(target=self._fetch, args=[name, each], daemon=True)
                each.fetcher.start()
        if all(each.is_store is False for each in self._followed.values()):
            self._missing_since = {}
            raise UnknownOracleError(f"{self._url} holds no store. Put one there with `howfar copy`.")
        if any(each.is_store for each in self._followed.values()):
            self._remove_all_but(names)
        self._listing.in_step = started
        self._report(self._listing, None)

    def _names(self) -> list[str]:
        """Only an oracle's name becomes a path, so none leads outside the root."""
        names = self._origin.names()
        ignored = [name for name in names if not is_oracle_name(name)]
        if ignored and ignored != self._ignored:
            message = f"these names in {self._url} do not match {NAME_PATTERN}: {', '.join(ignored)}"
            logs.warning("stores_ignored", message=message)
        self._ignored = ignored
        return list(filter(is_oracle_name, names))

    def _remove_all_but(self, names: list[str]) -> None:
        now, gone = time.monotonic(), set(stores.list_stores(self._settings.root)) - set(names)
        self._missing_since = {name: self._missing_since.get(name, now) for name in gone}
        for name, since in self._missing_since.items():
            if now - since >= _GONE_SECONDS and self._origin.is_mirrored(name):
                stores.delete(self._settings.root / name)
                logs.info("mirror_removed", oracle=name)

    def _fetch(self, name: str, followed: _Followed) -> None:
        def count(progress: Progress) -> None:
            with self._counting:
                self._fetched_bytes += max(0, progress.done - followed.fetched)
            followed.fetched, followed.is_store = progress.done, True

        def keep() -> str | None:
            """Peers may each skip other generations, and the one being served may be the last they share."""
            return self._reconciler.served(name) if self._settings.peers else None

        started, fault = time.monotonic(), None
        try:
            if generation := self._origin.fetch(name, self._reconciler.rejected(name), keep, count):
                logs.info("mirror_fetched", oracle=name, generation=generation)
            followed.is_store = True
        except UnknownOracleError:
            followed.is_store = False
            if self._origin.is_mirrored(name):
                fault = _Fault("damaged", f"{name} in {self._url} has lost its current.json. Copy it again.")
        except Exception as error:
            fault = _fault_of(error, followed)
        self._report(followed, fault, oracle=name)
        if fault is None:
            followed.in_step = started
        elif fault.reason != "unreachable":  # so as not to download the same damage without a break
            time.sleep(min(4 * (time.monotonic() - started), _LONGEST_PAUSE_SECONDS))

    def _report(self, followed: _Followed, fault: _Fault | None, **where: str) -> None:
        before, followed.fault = followed.fault, fault
        if fault and not (before and before.reason == fault.reason):
            logs.error("mirror_failed", **where, reason=fault.reason, message=fault.message)
        elif before and not fault:
            logs.info("mirror_recovered", **where)


def _fault_of(error: Exception, followed: _Followed) -> _Fault:
    if isinstance(error, UnavailableError | PermissionDeniedError):
        return _Fault("unreachable", str(error))
    if isinstance(error, UnknownOracleError):
        return _Fault("empty", str(error))
    if isinstance(error, DamagedStoreError):
        return _Fault("damaged", str(error))
    if not isinstance(error, HowfarError | OSError) and not followed.fault:
        logs.internal_error(error)
    return _Fault("other", str(error))

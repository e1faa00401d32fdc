"""Following the stores under the root, and deciding what the workers serve."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from howfar import stores
from howfar_model.errors import HowfarError
from howfar_model.results import Info
from howfar_model.shards import held_shards
from howfar_proto.transport import NAME_PATTERN, is_oracle_name
from howfar_server import logs
from howfar_server.assignments import Assignment, Owners
from howfar_server.settings import Settings
from howfar_server.supervisor.fleet import Fleet
from howfar_server.supervisor.holds import Holds
from howfar_server.supervisor.inspection import Finding, Inspector

_NICENESS = 5


class StoreState(NamedTuple):
    """How one oracle is served."""

    served: Info | None
    """The generation that answers the calls that name none."""
    finding: Finding
    held: int = 0
    """How many generations are still open for their calls, though they have left the disk."""

    @property
    def held_back(self) -> Info | None:
        """The generation that would be served if its shards had owners."""
        return next((info for info in self.finding.good[:1] if info != self.served), None)


_UNKNOWN = StoreState(None, Finding((), {}))


@dataclass
class _Watched:
    inspector: Inspector
    holds: Holds
    busy: threading.Lock = field(default_factory=threading.Lock)


class StoreReconciler:
    """Each store is refreshed in a thread of its own, so that a large one holds up no other."""

    def __init__(self, settings: Settings, fleet: Fleet) -> None:
        self._settings = settings
        self._fleet = fleet
        self._watched: dict[str, _Watched] = {}
        self._states: dict[str, StoreState] = {}
        self._complaints: set[str] = set()
        self._owners: Owners = {}
        self._needed_by_peers: set[tuple[str, str]] = set()
        self.reloads = Counter(served=0, rejected=0)

    def states(self) -> dict[str, StoreState]:
        return self._states.copy()

    def rejected(self, name: str) -> list[str]:
        return list(self._states.get(name, _UNKNOWN).finding.faults)

    def served(self, name: str) -> str | None:
        info = self._states.get(name, _UNKNOWN).served
        return info.generation if info else None

    def poll(self) -> list[threading.Thread]:
        """Start to refresh each store that has changed."""
        threads = []
        for name in {*self._names(), *self.states()}:
            watched, state = self._watch(name), self._states.get(name, _UNKNOWN)
            if not watched.busy.locked() and (
                watched.inspector.is_stale()
                or watched.holds.is_due()
                or self._choose(name, state.finding) != state.served
            ):
                threads.append(threading.Thread(target=self._refresh_gently, args=[name], daemon=True))
                threads[-1].start()
        return threads

    def _refresh_gently(self, name: str) -> None:
        """Calls go before checksums. Only on Linux is a priority a thread's own, and not its process's."""
        if sys.platform == "linux":
            os.nice(_NICENESS)
        self.refresh(name)

    def refresh(self, name: str, *, just_written: bool = False) -> StoreState:
        """Return once every worker serves the store as it is now.

        If this server has `just_written` a generation, and read it back, it is not read a second time.
        """
        watched = self._watch(name)
        with watched.busy:
            if just_written:
                watched.inspector.trust_writer()
            while finding := watched.inspector.inspect():
                failures = self._fleet.prepare(name, [info.generation for info in finding.good])
                if not failures:
                    return self._serve(name, finding)
                for generation, message in failures.items():
                    watched.inspector.reject(generation, message)
            self._fleet.serve(name, None)
            watched.holds = Holds(self._settings.hold_seconds)
            if self._states.pop(name, None):
                logs.info("oracle_removed", oracle=name)
            return _UNKNOWN

    def set_owners(self, owners: Owners) -> None:
        self._fleet.set_owners(owners)
        self._owners = owners

    def set_needs(self, needed_by_peers: set[tuple[str, str]]) -> None:
        self._needed_by_peers = needed_by_peers

    def ownerless(self, name: str, info: Info) -> list[int]:
        """The shards of a generation that neither this server nor a live peer owns."""
        own = held_shards(info.shards, self._settings.own_shards)
        owned = {*own, *self._owners.get((name, info.generation), ())}
        return [shard for shard in range(info.shards) if shard not in owned]

    def _choose(self, name: str, finding: Finding) -> Info | None:
        """The best generation. In a rolling update that is the old one, until the new one has its owners."""
        return min(finding.good, key=lambda info: len(self.ownerless(name, info)) / info.shards, default=None)

    def _serve(self, name: str, finding: Finding) -> StoreState:
        before, served = self._states.get(name, _UNKNOWN), self._choose(name, finding)
        generations = [info.generation for info in sorted(finding.good, key=lambda info: info != served)]
        previous = next((info.generation for info in finding.good[1:] if info != served), "")
        fault = str(next(iter(finding.faults.values()), ""))
        holds = self._review_holds(name, before.finding, finding)
        self._fleet.serve(name, Assignment(tuple(generations), fault, previous, holds.held, holds.needed))
        self._states[name] = StoreState(served, finding, len(holds.held))
        self.reloads["rejected"] += len(finding.faults.keys() - before.finding.faults.keys())
        if served and served != before.served:
            self.reloads["served"] += 1
            logs.info("generation_served", oracle=name, generation=served.generation, method=served.method)
        if (held_back := self._states[name].held_back) and held_back != before.held_back:
            shards = self.ownerless(name, held_back)
            logs.warning("generation_held_back", oracle=name, generation=held_back.generation, shards=shards)
        return self._states[name]

    def _review_holds(self, name: str, before: Finding, now: Finding) -> Holds:
        """Builds are far apart and share no file, so only updates make a generation worth holding."""
        holds, is_updated = self._watch(name).holds, any(info.update for info in (*before.good, *now.good))
        holds.review(
            on_disk={*(info.generation for info in now.good), *now.faults},
            displaced=[info.generation for info in before.good if is_updated],
            used_here=self._fleet.in_use(name),
            used_by_peers=[generation for oracle, generation in self._needed_by_peers if oracle == name],
            now=time.monotonic(),
        )
        return holds

    def _watch(self, name: str) -> _Watched:
        settings = self._settings
        return self._watched.get(name) or self._watched.setdefault(
            name, _Watched(Inspector(settings.root / name, settings.own_shards), Holds(settings.hold_seconds))
        )

    def _names(self) -> list[str]:
        complaints, names = {}, []
        try:
            names = stores.list_stores(self._settings.root)
        except HowfarError as error:
            complaints["root_unreadable"] = str(error)
        if unfit := [name for name in names if not is_oracle_name(name)]:
            complaints["stores_ignored"] = f"these names do not match {NAME_PATTERN}: {', '.join(unfit)}"
        for event, message in complaints.items():
            if message not in self._complaints:
                logs.warning(event, message=message)
        self._complaints = set(complaints.values())
        return list(filter(is_oracle_name, names))

"""The oracles that a worker has open. A call is shown only those that its token may see."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from howfar import stores
from howfar.partial import PartialOracle
from howfar.sharding.cache import RecordCache
from howfar_model.errors import DamagedStoreError, GenerationGoneError, HowfarError, UnknownOracleError
from howfar_model.shards import held_shards
from howfar_proto.transport import check_oracle_name
from howfar_server import counters
from howfar_server.assignments import Assignment
from howfar_server.link import as_howfar_error
from howfar_server.settings import Settings
from howfar_server.worker.fetcher import Fetcher
from howfar_server.worker.records import CURRENT_RECORD, UNDER_WAY

_NAMES_SHOWN = 10


class Shelf(NamedTuple):
    """One oracle's generations. It is replaced whole, so a call never sees half a swap."""

    assignment: Assignment | None
    """None while the oracle's first generation is only prepared."""
    oracles: dict[str, PartialOracle]


class Catalogue:
    """A generation is never closed: it is unmapped when its shelf and its last call have let go of it."""

    def __init__(self, settings: Settings, fetcher: Fetcher) -> None:
        self._settings = settings
        self._fetcher = fetcher
        caches = settings.peers and settings.record_cache
        self._cache = RecordCache(settings.record_cache, _count_lookups) if caches else None
        self._shelves: dict[str, Shelf] = {}
        self._named: dict[str, set[str]] = defaultdict(set)
        self._mapped_inodes = WeakKeyDictionary[PartialOracle, list[int] | None]()

    def find(self, name: str, generation: str = "") -> PartialOracle:
        """The generation that a call asks for, by default the one served. It goes on the call's record."""
        record = CURRENT_RECORD.get()
        assignment, oracles = (record.token.sees(name) and self._shelves.get(name)) or Shelf(None, {})
        if generation not in oracles:
            if assignment is None:
                raise self.unknown(check_oracle_name(name))
            record.oracle = name
            if not assignment.generations:
                raise DamagedStoreError(f"{name} has no generation that is fit to serve: {assignment.fault}")
            if generation:
                raise GenerationGoneError(
                    f"this server does not answer for generation {generation[:80]!r} of {name}. "
                    f"It serves {assignment.generations[0]}; start again with that."
                )
            generation = assignment.generations[0]
        else:
            self._named[name].add(generation)
        record.oracle, record.generation = name, generation
        return oracles[generation]

    def in_use(self, name: str) -> set[str]:
        """The generations that calls are on, or have named since this was last asked."""
        under_way = {each.generation for each in UNDER_WAY.copy() if each.oracle == name and each.generation}
        return under_way | self._named.pop(name, set())

    def is_needed(self, name: str, generation: str) -> bool:
        """Whether this server's calls use a generation that has left the disk."""
        assignment, _ = self._shelves.get(name) or Shelf(None, {})
        return bool(assignment and generation in assignment.needed)

    def has(self, name: str) -> bool:
        """Whether there is such a store, fit to serve or not."""
        shelf = self._shelves.get(name)
        return bool(shelf and shelf.assignment and CURRENT_RECORD.get().token.sees(name))

    def previous(self, name: str) -> str:
        """The generation before the one being served, if it is open."""
        assignment, oracles = self._shelves.get(name) or Shelf(None, {})
        return assignment.previous if assignment and assignment.previous in oracles else ""

    def served(self) -> Iterator[tuple[str, PartialOracle]]:
        """Each oracle's current generation, by name."""
        for name, (assignment, oracles) in self._visible():
            if assignment and assignment.generations:
                yield name, oracles[assignment.generations[0]]

    def held(self) -> Iterator[tuple[str, PartialOracle]]:
        """Every open generation."""
        for name, shelf in self._visible():
            yield from ((name, oracle) for oracle in shelf.oracles.values())

    def own_shards(self, oracle: PartialOracle) -> list[int]:
        return held_shards(oracle.info.shards, self._settings.own_shards)

    def prepare(self, name: str, generations: Iterable[str]) -> dict[str, str]:
        """Open these generations for the calls that name them. Returns why, for each that failed.

        One whose files were replaced is opened again: it is the new files whose checksums have passed.
        """
        assignment, oracles = self._shelves.get(name) or Shelf(None, {})
        oracles, failures = oracles.copy(), {}
        for generation in generations:
            inodes, oracle = self._inodes(name, generation), oracles.get(generation)
            if oracle is None or inodes not in (None, self._mapped_inodes[oracle]):
                try:
                    oracles[generation] = oracle = self._open(name, generation)
                    self._mapped_inodes[oracle] = inodes
                except Exception as error:
                    failures[generation] = str(as_howfar_error(error))
        self._shelves[name] = Shelf(assignment, oracles)
        return failures

    def serve(self, name: str, assignment: Assignment | None) -> None:
        """Serve what is assigned, and let go of the rest."""
        if assignment is None:
            self._shelves.pop(name, None)
            self._named.pop(name, None)
            return
        _, held = self._shelves.get(name) or Shelf(None, {})
        failures = self.prepare(name, [each for each in assignment.generations if each not in held])
        held = self._shelves[name].oracles
        generations = tuple(each for each in assignment.generations if each in held)
        oracles = {each: held[each] for each in (*generations, *assignment.held) if each in held}
        fault = next(iter(failures.values()), assignment.fault)
        self._shelves[name] = Shelf(assignment._replace(generations=generations, fault=fault), oracles)

    def _open(self, name: str, generation: str) -> PartialOracle:
        return PartialOracle(
            self._settings.root / name,
            generation,
            shards=self._settings.own_shards,
            fetch=partial(self._fetcher.fetch, name, generation),
            forward=partial(self._fetcher.forward, name, generation),
            cache=self._cache,
        )

    def _inodes(self, name: str, generation: str) -> list[int] | None:
        """Which files a generation has now, unless it is gone."""
        try:
            files = stores.generation_files(self._settings.root / name, generation, self._settings.own_shards)
            return [file.stat().st_ino for file in files]
        except (HowfarError, OSError):
            return None

    def _visible(self) -> list[tuple[str, Shelf]]:
        token = CURRENT_RECORD.get().token
        return [(name, shelf) for name, shelf in sorted(self._shelves.copy().items()) if token.sees(name)]

    def unknown(self, name: str) -> UnknownOracleError:
        names = [each for each, _ in self.served()]
        shown = ", ".join(names[:_NAMES_SHOWN]) + (" and more" if len(names) > _NAMES_SHOWN else "")
        return UnknownOracleError(f"this server has no oracle named {name!r}. It has {shown or 'none'}.")


def _count_lookups(hits: int, misses: int) -> None:
    counters.add(hits, "record_cache_lookups", "hit")
    counters.add(misses, "record_cache_lookups", "miss")

"""The updates of one server: which wait, which go together, and whose turn it is."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from howfar_model.errors import (
    InvalidInputError,
    OverloadedError,
    StoreBusyError,
    UnavailableError,
    UnknownBuildError,
)
from howfar_model.results import Info
from howfar_server.link import as_howfar_error
from howfar_server.settings import Settings
from howfar_server.supervisor.builds import Builds, store_busy
from howfar_server.supervisor.jobs import OnEnd, forget_oldest
from howfar_server.supervisor.updaters import Update, UpdaterProcess
from howfar_server.uploads import UpdateUpload

_MOST_UNDER_WAY = 256
_TURN_SECONDS = 10  # that a build, a rollback or a deletion waits for the updates being applied
_CLOSING_POLL_SECONDS = 0.02


class Updates:
    """The updates of an oracle are applied in the order in which their uploads ended.

    All that wait when their turn comes make one generation. Those of other oracles go on beside them.
    """

    def __init__(
        self,
        settings: Settings,
        uploads: Path,
        builds: Builds,
        publish: Callable[[str, Info], None],
        on_end: OnEnd,
    ) -> None:
        """`publish` returns once a generation is served."""
        self._settings, self._uploads, self._builds = settings, uploads, builds
        self._publish, self._on_end = publish, on_end
        self._changed = threading.Condition()
        self._known: dict[tuple[str, str], Update] = {}
        self._waiting: list[Update] = []
        self._updaters = [UpdaterProcess(settings, uploads) for _ in range(settings.max_builds)]
        self._applying: dict[UpdaterProcess, set[str]] = {}
        """The stores that each is busy with."""
        self._paused = Counter[str]()
        self._closed = False

    @property
    def restarts(self) -> int:
        return sum(updater.deaths for updater in self._updaters)

    def running(self) -> list[Update]:
        return [update for update in self._known.copy().values() if update.running]

    def find(self, update_id: str, name: str) -> Update | None:
        return self._known.get((name, update_id))

    def with_id(self, update_id: str) -> list[Update]:
        """Callers choose the ids, so those of several oracles may be the same."""
        return [update for key, update in self._known.copy().items() if key[1] == update_id]

    def reserve(self, name: str, to: str, update_id: str, resent: bool, uploader: int) -> Update:
        """A place for an update, or else the one of this id whose upload has come through before."""
        with self._changed:
            first = self._known.get((name, update_id))
            if first and first.is_uploaded:
                if first.to != to:
                    raise InvalidInputError("an update with another `to` has this update_id. Give a new one.")
                return first
            if first and first.running:
                raise OverloadedError("an update with this id is still being uploaded. Try again shortly.")
            if resent and not first:
                raise UnknownBuildError(
                    "the update's first sending was cut off, and this server has no record of it. "
                    "It may or may not have been applied: see `howfar info`."
                )
            if self._closed:
                raise UnavailableError("the server is shutting down.")
            if len(self.running()) >= _MOST_UNDER_WAY:
                raise OverloadedError(f"{_MOST_UNDER_WAY} updates are waiting already. Try again shortly.")
            update = Update(name, to, self._uploads, uploader, self._on_end, update_id)
            self._known[name, update.latest.build_id] = update
            forget_oldest(self._known)
            return update

    def submit(self, update: Update, upload: UpdateUpload) -> None:
        with self._changed:
            update.take(upload)
            self._waiting.append(update)
            self._dispatch()

    def poll(self, *, expecting: bool = False) -> None:
        """Go on with what waited for a store. A server that is `expecting` updates keeps an updater warm."""
        with self._changed:
            self._dispatch()
            first = self._updaters[0]
            if (expecting or first.deaths) and first not in self._applying and not self._closed:
                first.keep_warm()

    @contextmanager
    def paused(self, name: str) -> Iterator[None]:
        """A turn between two updates, for another change: under a feed, the store is seldom idle."""
        try:
            with self._changed:
                self._paused[name] += 1
                if not self._changed.wait_for(lambda: name not in self._in_use(), _TURN_SECONDS):
                    raise store_busy(name)
            yield
        finally:
            with self._changed:
                self._paused -= Counter([name])
                self._dispatch()

    def close(self, hurry: Callable[[], bool]) -> None:
        """What has been accepted gets --drain-seconds to be applied."""
        self._closed, deadline = True, time.monotonic() + self._settings.drain_seconds
        while self.running() and time.monotonic() < deadline and not hurry():
            self.poll()
            time.sleep(_CLOSING_POLL_SECONDS)
        with self._changed:
            for update in self.running():
                update.ask_to_stop(", because the server is shutting down")
            self._dispatch()
        for updater in self._updaters:
            updater.close()
        with self._changed:
            self._changed.wait_for(lambda: not self._applying, _TURN_SECONDS)

    def _in_use(self) -> set[str]:
        return set[str]().union(*self._applying.values())

    def _dispatch(self) -> None:
        for update in self._waiting.copy():
            if update.cancellation:
                self._waiting.remove(update)
                update.end(update.cancellation)
        for updater in self._updaters:
            if updater not in self._applying and (batch := self._next_batch()):
                self._waiting = [update for update in self._waiting if update not in batch]
                self._applying[updater] = batch[0].stores
                threading.Thread(target=self._apply, args=(updater, batch), daemon=True).start()

    def _next_batch(self) -> list[Update]:
        """None overtakes an earlier one that reads or writes any of its stores."""
        taken, batch = self._in_use() | set(self._paused), list[Update]()
        for update in self._waiting:
            if not batch and (update.stores & taken or self._builds.is_busy(update.target)):
                taken |= update.stores
            elif not batch or update.stores & batch[0].stores:
                # One with `to` starts from its oracle, not from the update before it, so it goes alone.
                if batch and (update.to or batch[0].to):
                    break
                batch.append(update)
        return batch

    def _apply(self, updater: UpdaterProcess, batch: list[Update]) -> None:
        again: list[Update] = []
        try:
            outcomes = updater.apply(batch)
            if published := [outcome for outcome in outcomes if isinstance(outcome, Info)]:
                self._publish(batch[0].target, published[-1])
            for update, outcome in zip(batch, outcomes, strict=True):
                update.end(outcome)
        except StoreBusyError:  # another process came first
            again = batch
        except Exception as error:
            failure = as_howfar_error(error).with_traceback(None)
            for update in batch:
                update.end(failure)
        with self._changed:
            self._waiting[:0] = again
            del self._applying[updater]
            self._changed.notify_all()
            self._dispatch()

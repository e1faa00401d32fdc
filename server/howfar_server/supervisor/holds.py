"""Which generations stay open for their calls, after updates have pushed them off the disk."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Iterable

_FIRST_SECONDS = 10  # for a split call to send its second request, the first that names its generation
_IDLE_SECONDS = 60
_MOST_HELD = 16
_REVIEW_SECONDS = 1


class Holds:
    """Of one oracle. A generation is in use while a call on it is under way, or when a request names it."""

    def __init__(self, longest_seconds: float) -> None:
        self._longest = longest_seconds
        self._since: dict[str, float] = {}
        """When each that is held left the disk."""
        self._used: dict[str, float] = {}
        self._used_here: dict[str, float] = {}
        self._reviewed = 0.0

    @property
    def held(self) -> tuple[str, ...]:
        return tuple(self._since)

    @property
    def needed(self) -> tuple[str, ...]:
        """Those that this server's own calls have used since they left the disk. Peers hold them too."""
        now = self._reviewed
        return tuple(
            generation
            for generation, since in self._since.items()
            if self._used_here.get(generation, -math.inf) >= max(since, now - _IDLE_SECONDS)
        )

    def is_due(self) -> bool:
        return bool(self._since) and time.monotonic() >= self._reviewed + _REVIEW_SECONDS

    def review(
        self,
        on_disk: Collection[str],
        displaced: Iterable[str],
        used_here: Collection[str],
        used_by_peers: Iterable[str],
        now: float,
    ) -> None:
        """Hold the `displaced` ones, and let go of those whose time is up. Use is since the last review."""
        self._reviewed = now
        since = dict.fromkeys(displaced, now) | self._since
        self._used_here |= dict.fromkeys(used_here, now)
        self._used |= dict.fromkeys([*used_here, *used_by_peers], now)

        def claim(generation: str) -> tuple[bool, float]:
            """Whether a long call has used it since it left the disk, and when its time is up."""
            left, used = since[generation], self._used.get(generation, -math.inf)
            return used > left, min(max(left + _FIRST_SECONDS, used + _IDLE_SECONDS), left + self._longest)

        wanted = [each for each in since if each not in on_disk and claim(each)[1] > now]
        self._since = {each: since[each] for each in sorted(wanted, key=claim)[-_MOST_HELD:]}
        self._used, self._used_here = (
            {each: when for each, when in uses.items() if each in on_disk or each in self._since}
            for uses in (self._used, self._used_here)
        )

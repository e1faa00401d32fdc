"""What an evaluation reports."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """The answers to one group of pairs. The figures cover its connected pairs, and are NaN without any."""

    pairs: int
    unreachable: int
    mean: float
    """The mean stretch: answer / true."""
    p99: float
    worst: float
    exact: float
    """The share of answers that are the true distance."""
    lower_bound: float
    """The mean of lower bound / true. At 1, the lower bounds are the true distances."""
    certified: float
    """The median of answer / lower bound: the stretch that a caller can be sure of, from `bounds` alone."""


@dataclass(frozen=True, kw_only=True)
class Violation:
    """A pair that breaks `lower <= true <= answer <= guarantee * true`, or `true <= upper`."""

    source: int | str
    target: int | str
    true: float
    answer: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class StrategyResult:
    """One strategy beside Dijkstra."""

    strategy: str
    guarantee: float
    random: Accuracy
    by_rank: dict[int, Accuracy]
    """Under r, the pairs whose target is among the source's r-th to (2r - 1)-th nearest vertices."""
    worst: float
    """The worst stretch in any group."""
    seconds_per_pair: float
    """Of `distances` on a batch of random pairs, as its caller sees it."""
    broken: int
    """How many pairs break a bound."""
    violations: tuple[Violation, ...]
    """The first few of them."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Every strategy of one generation, on the same pairs."""

    method: str
    generation: str
    sources: int
    seed: int
    pairs: int
    """Random and ranked pairs together."""
    strategies: tuple[StrategyResult, ...]

    @property
    def ok(self) -> bool:
        """Whether every bound held."""
        return not any(result.broken for result in self.strategies)

    @property
    def verdict(self) -> str:
        """One or two sentences: that every bound held, or where one broke."""
        for result in self.strategies:
            for first in result.violations:
                return (
                    f"{result.strategy} broke a bound on {result.broken:,} of {self.pairs:,} pairs: from "
                    f"{first.source!r} to {first.target!r} is {first.true:.12g}, but it answered "
                    f"{first.answer:.12g} (lower bound {first.lower:.12g}, guarantee {result.guarantee:g}). "
                    "Check that the graph has the weights of the build, then run howfar verify."
                )
        return f"Every bound held on {self.pairs:,} pairs."

    def to_dict(self) -> dict[str, Any]:
        """The fields and `ok` as plain JSON values. A number that is not finite becomes None."""
        return {**asdict(self, dict_factory=_finite_fields), "ok": self.ok}


def _finite_fields(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in fields
    }

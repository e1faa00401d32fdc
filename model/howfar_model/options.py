"""The options of a build, checked once for the library, the client and the server."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import IO, Any, TypedDict, cast

from howfar_model.errors import InvalidInputError
from howfar_model.sizes import parse_size

MAX_K = 64
MIN_EPSILON = 0.01
MAX_SHARDS = 1024
MAX_COARSE_FACTOR = 64
PROFILES = ("car", "bike", "foot", "truck")
"""Those that come with howfar, the default first."""
AVOIDABLE = ("toll", "motorway", "ferry")
DIMENSIONS = {"height": 10, "width": 10, "length": 100, "weight": 1000, "axle_load": 100}
"""Of a vehicle, in metres and tonnes, each with the most that is not a mistake of units."""
MAP_OPTIONS = ("profile", "vehicle", "avoid")


class NumberedIdsError(InvalidInputError):
    """An input whose ids must be numbers is to be read with ids that are text."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.cause = message.rpartition(". ")[0]
        """The message without its last sentence, the cure."""


def flag(name: str) -> str:
    """The command's spelling of a keyword."""
    return "--" + name.replace("_", "-")


def whole_number(value: object, name: str, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number in range."""
    if type(value) is int and low <= value <= high:  # asking for `Integral` takes a microsecond
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InvalidInputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)


def _real_number(value: object, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
        raise InvalidInputError(f"{name} must be a number {limits}, not {value!r}.")
    return float(value)


def _vehicle(given: object) -> dict[str, float]:
    """From a mapping, or from text such as `height=4,weight=18`."""
    if isinstance(given, str):
        pairs = [[word.strip() for word in part.split("=")] for part in given.split(",")]
        with suppress(ValueError):
            if len(parsed := {name.replace("-", "_"): float(size) for name, size in pairs}) == len(pairs):
                given = parsed
    if not isinstance(given, Mapping):
        raise InvalidInputError(
            "--vehicle takes metres and tonnes by name, each once, as in height=4,weight=18. "
            f"It got {given!r:.80}."
        )
    if unknown := [name for name in given if name not in DIMENSIONS]:
        raise InvalidInputError(f"--vehicle has no {unknown[0]!r:.40}. It has {', '.join(DIMENSIONS)}.")
    return {
        name: _real_number(given[name], f"--vehicle's {name}, in metres or tonnes,", 0.01, most)
        for name, most in DIMENSIONS.items()
        if name in given
    }


def avoided(given: object) -> tuple[str, ...]:
    """In alphabetical order, from a list or from text such as `toll,ferry`."""
    if isinstance(given, str):
        given = [word.strip() for word in given.split(",") if word.strip()]
    words: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if unknown := [word for word in words if word not in AVOIDABLE]:
        raise InvalidInputError(f"{unknown[0]!r:.40} cannot be avoided. Give any of {', '.join(AVOIDABLE)}.")
    return tuple(sorted(set(words)))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a graph. None leaves the choice to the reader.

    A column is a header name, or a position from 1.
    """

    format: str | None = None
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | Callable[..., object] | None = None
    """For a networkx or rustworkx graph, also a function as that library takes it."""
    unweighted: bool = False
    directed: bool | None = None
    ids: str | None = None
    header: bool | None = None
    also: str | int | None = None
    """A column to sum along the shortest routes, as a second measure."""
    coordinates: object = None
    """Where the vertices lie: a file, or a table in memory."""
    profile: str | os.PathLike[str] | IO[bytes] | None = None
    """Who travels on a map: one of PROFILES, or a file."""
    vehicle: Mapping[str, float] | None = None
    """Some of its DIMENSIONS, in place of the profile's."""
    avoid: Sequence[str] | None = None
    """Some of AVOIDABLE."""
    threads: int = 2
    """At most. Reading gains little from more than two."""
    preferred: Mapping[str, str] | None = None
    """For the changes to a store: the names that its build knew source, target, weight and also by."""

    def __post_init__(self) -> None:
        if self.unweighted and self.weight is not None:
            raise InvalidInputError("--weight and --unweighted contradict each other. Give one of them.")
        if self.ids not in (None, "int", "string", "name"):
            raise InvalidInputError(f"--ids must be int, string or name, not {self.ids!r}.")
        for name, check in (("vehicle", _vehicle), ("avoid", avoided)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(value) or None)


@dataclass(frozen=True, kw_only=True)
class BuildOptions:
    """Which oracle to build. None means "not given", so that a method can refuse what it would ignore."""

    method: str | None = None
    k: int | None = None
    epsilon: float | None = None
    shards: int | None = None
    seed: int = 0
    paths: bool = True
    coarse_factor: int | None = None
    compact: bool = False
    max_size: int | None = None
    max_stretch: float | None = None
    live: bool = False

    def __post_init__(self) -> None:
        for name, check, low, high in (
            ("k", whole_number, 1, MAX_K),
            ("shards", whole_number, 1, MAX_SHARDS),
            ("seed", whole_number, 0, 2**63 - 1),
            ("coarse_factor", whole_number, 1, MAX_COARSE_FACTOR),
            ("epsilon", _real_number, MIN_EPSILON, 1),
            ("max_stretch", _real_number, 1, math.inf),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(value, flag(name), low, high))  # type: ignore[arg-type]


class BuildKeywords(TypedDict, total=False):
    """The keywords of `howfar.build` and `Client.build`: the flags of `howfar build`, with underscores."""

    method: str | None
    k: int | None
    epsilon: float | None
    shards: int | None
    seed: int | None
    paths: bool | None
    no_paths: bool
    coarse_factor: int | None
    compact: bool
    max_size: int | str | None
    max_stretch: float | None
    live: bool
    format: str | None
    source: str | int | None
    target: str | int | None
    weight: str | int | Callable[..., object] | None
    unweighted: bool
    directed: bool | None
    undirected: bool
    ids: str | None
    header: bool | None
    no_header: bool
    also: str | int | None
    coordinates: object
    profile: str | os.PathLike[str] | IO[bytes] | None
    vehicle: Mapping[str, float] | str | None
    avoid: Sequence[str] | str | None


class UpdateKeywords(TypedDict, total=False):
    """The keywords of an update that say how to read its table. They mean what they do in a build."""

    format: str | None
    source: str | int | None
    target: str | int | None
    weight: str | int | Callable[..., object] | None
    also: str | int | None
    unweighted: bool
    header: bool | None
    no_header: bool
    coordinates: object


_OPPOSITES = {"no_paths": "paths", "undirected": "directed", "no_header": "header"}
_SWITCHES = (*_OPPOSITES, *_OPPOSITES.values(), "unweighted", "compact", "live")


def split_options(keywords: BuildKeywords) -> tuple[ReadOptions, BuildOptions]:
    """Check the keywords of a build, and sort them into those for the reader and those for the method."""
    known = BuildKeywords.__annotations__
    if unknown := sorted(keywords.keys() - known.keys()):
        raise InvalidInputError(f"{unknown[0]!r} is no option of a build. These are: {', '.join(known)}.")
    given: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
    # By truth value, directed="no" would mean yes, and header=0 the opposite of what it means in pandas.
    for name in _SWITCHES:
        if name in given:
            # By name, since numpy has a bool too, and importing it would slow down `howfar --help`.
            if type(given[name]).__name__ not in ("bool", "bool_"):
                raise InvalidInputError(f"{name} must be True or False, not {given[name]!r}.")
            given[name] = bool(given[name])
    for negative, positive in _OPPOSITES.items():
        if given.pop(negative, False):
            if given.get(positive):
                raise InvalidInputError(f"{flag(positive)} and {flag(negative)} contradict each other.")
            given[positive] = False
    if "max_size" in given:
        given["max_size"] = parse_size(given["max_size"], "--max-size")
    reading = {field.name: given.pop(field.name) for field in fields(ReadOptions) if field.name in given}
    return ReadOptions(**reading), BuildOptions(**given)


def only_ends(options: ReadOptions) -> ReadOptions:
    """For a table of edges to remove."""
    return replace(options, weight=None, unweighted=True, also=None)


def update_options(keywords: UpdateKeywords) -> ReadOptions:
    """Check the keywords of an update."""
    known = UpdateKeywords.__annotations__
    if unknown := sorted(keywords.keys() - known.keys()):
        raise InvalidInputError(
            f"{unknown[0]!r} is no option of an update, which keeps those of the store's build. "
            f"These are: {', '.join(known)}."
        )
    return split_options(cast(BuildKeywords, keywords))[0]

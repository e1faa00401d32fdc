"""Profiles: how one kind of traveller uses a map. The files in profiles/ explain each setting."""

from __future__ import annotations

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, field, fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from howfar.reading.source import CHUNK_BYTES, File, open_source
from howfar.roads.zones import ZONES
from howfar_model.errors import InvalidInputError
from howfar_model.objects import is_file
from howfar_model.options import PROFILES, avoided

FOLDER = Path(__file__).with_name("profiles")
_ALIKE = 0.88
"""Just below what one dropped letter leaves of a word of five."""


class _Range(NamedTuple):
    low: float
    high: float
    unit: str


Speed = Annotated[float, _Range(0.1, 1000, "a speed in km/h")]
Seconds = Annotated[float, _Range(0, 86_400, "a number of seconds")]
Degrees = Annotated[float, _Range(0, 180, "an angle in degrees")]
Share = Annotated[float, _Range(0.01, 10, "a factor")]
Size = Annotated[float, _Range(0, 1000, "a number of metres or tonnes")]
Words = tuple[str, ...]
TagList = dict[str, Words]
"""Keys, each with some of its values."""


@dataclass(frozen=True, kw_only=True)
class Access:
    tags: Words
    open: Words
    ends_only: Words = ()
    closed: Words
    permits: Words = ()
    permitted_by: TagList = field(default_factory=dict)
    bans: Words = ()
    toll_classes: Words = ()


@dataclass(frozen=True, kw_only=True)
class OneWay:
    tags: Words = ()
    implied: TagList = field(default_factory=dict)
    lifted: TagList = field(default_factory=dict)
    lanes: Words = ()


@dataclass(frozen=True, kw_only=True)
class Limits:
    share: Share = 1
    may_raise: bool = False
    top_speed: Speed = 1000
    single_lane: Speed = 1000
    zones: dict[str, Speed] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Pushing:
    speed: Speed = 4
    asked: TagList = field(default_factory=dict)
    against_one_way: bool = False
    roads: TagList = field(default_factory=dict)
    never: TagList = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Barriers:
    block: bool = True
    but: TagList = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Turning:
    seconds: Seconds = 0
    half_with_traffic: Degrees = 90
    half_across_traffic: Degrees = 90
    traffic: Literal["right", "left"] = "right"
    round: Seconds = 0
    restrictions: Words = ()


@dataclass(frozen=True, kw_only=True)
class Profile:
    name: str
    speeds: dict[str, dict[str, Speed]]
    speeds_if_permitted: dict[str, dict[str, Speed]] = field(default_factory=dict)
    caps: dict[str, dict[str, Speed]] = field(default_factory=dict)
    closed: TagList = field(default_factory=dict)
    closed_unless_permitted: TagList = field(default_factory=dict)
    avoid: Words = ()
    size: dict[str, Size] = field(default_factory=dict)
    delays: dict[str, dict[str, Seconds]] = field(default_factory=dict)
    access: Access
    one_way: OneWay = OneWay()
    limits: Limits = Limits()
    pushing: Pushing = Pushing()
    barriers: Barriers = Barriers()
    turns: Turning = Turning()


class _Mistake(Exception):
    def __init__(self, keys: Words, cause: str) -> None:
        self.keys, self.cause = keys, cause


def load_profile(profile: File | None) -> Profile:
    """One of PROFILES by its name, or a file."""
    place, text = _read(PROFILES[0] if profile is None else profile)
    try:
        loaded: Profile = _checked(tomllib.loads(text), Profile, ())
        _check_sense(loaded)
    except tomllib.TOMLDecodeError as error:
        cause, line = re.subn(r" \(at (.*)\)$", "", str(error))[0], re.search(r"line \d+", str(error))
        raise InvalidInputError(
            f"{place}, {line[0] if line else 'at the end'}: {cause}. A profile is written in TOML."
        ) from None
    except _Mistake as mistake:
        number = _line_of(mistake.keys, text)
        raise InvalidInputError(f"{place}{f', line {number}' if number else ''}: {mistake.cause}") from None
    return loaded


def adapted(profile: Profile, vehicle: Mapping[str, float], avoid: Sequence[str]) -> Profile:
    """For a vehicle of another size, which also avoids these roads."""
    size = profile.size | {f"max{name.replace('_', '')}": amount for name, amount in vehicle.items()}
    if "weight" in vehicle and "axle_load" not in vehicle and "maxaxleload" in size:
        size["maxaxleload"] = min(size["maxaxleload"], vehicle["weight"])
    return replace(profile, size=size, avoid=avoided([*profile.avoid, *avoid]))


def words_of(profile: Profile) -> frozenset[str]:
    """The names of its settings, and its keys and values of tags."""
    return frozenset(_words(asdict(profile)))


@cache
def usual_words() -> frozenset[str]:
    return frozenset().union(*(words_of(load_profile(name)) for name in PROFILES), ZONES)


def misspellings(profile: Profile) -> tuple[str, ...]:
    """Any word may be a tag, so one that is nearly a word of howfar's own profiles gets only a warning."""
    return tuple(
        f"The profile has {word!r:.40}, which may match no tag. Did you mean {close[0]!r}?"
        for word in sorted(words_of(profile) - usual_words())
        if not _is_zone(word) and (close := difflib.get_close_matches(word, usual_words(), 1, _ALIKE))
    )


def _is_zone(word: str) -> bool:
    """Of any country: one code is much like another."""
    return word.partition(":")[2] in ZONES


def _words(settings: dict[str, Any]) -> Iterator[str]:
    for key, value in settings.items():
        yield key
        yield from _words(value) if isinstance(value, dict) else value if isinstance(value, tuple) else ()


def _read(profile: File) -> tuple[str, str]:
    """Its name for messages, and its text."""
    if profile in PROFILES:
        profile = FOLDER / f"{profile}.toml"
    elif not is_file(profile) or (
        isinstance(profile, str) and not os.path.exists(os.path.expanduser(profile))
    ):
        raise InvalidInputError(
            f"there is no profile {profile!r:.300}. Give {', '.join(PROFILES)}, or the path of a file: "
            f"a changed copy of one in {FOLDER}."
        )
    with open_source(profile) as source:
        content = source.head
    try:
        if len(content) < CHUNK_BYTES:
            text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            return source.name, re.sub("\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
        cause = "it is far too long"
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"line {line} is not text in UTF-8"
    raise InvalidInputError(f"{source.name} is no profile: {cause}. See the files in {FOLDER}.")


def _checked(value: Any, kind: Any, keys: Words) -> Any:
    """`value` as the type `kind`, which is one of those in this file."""
    origin, arguments = get_origin(kind), get_args(kind)

    def need(holds: bool, expected: str) -> None:
        if not holds:
            shown = str(value).lower() if isinstance(value, bool) else repr(value)
            raise _Mistake(keys, f"{'.'.join(keys)} must be {expected}, not {shown:.60}.")

    if origin is Annotated:
        low, high, unit = arguments[1]
        need(type(value) in (int, float) and low <= value <= high, f"{unit} from {low:g} to {high:g}")
    elif origin is Literal:
        need(value in arguments, " or ".join(f'"{word}"' for word in arguments))
    elif origin is tuple:
        need(
            isinstance(value, list) and all(isinstance(word, str) for word in value),
            "a list of words in quotes",
        )
        return tuple(value)
    elif kind in (bool, str):
        need(isinstance(value, kind), "true or false" if kind is bool else "text in quotes")
    else:
        need(isinstance(value, dict), f"a table, such as [{'.'.join(keys)}]")
        if is_dataclass(kind):
            return _section(value, kind, keys)
        return {key: _checked(each, arguments[1], (*keys, key)) for key, each in value.items()}
    return value


def _section(table: dict[str, Any], kind: Any, keys: Words) -> Any:
    kinds = get_type_hints(kind, include_extras=True)
    for key in table:
        if key not in kinds:
            close = difflib.get_close_matches(key, kinds, 1)
            cure = f"Did you mean {close[0]}?" if close else f"Those here are {', '.join(kinds)}."
            raise _Mistake((*keys, key), f"{'.'.join((*keys, key))} is no setting of a profile. {cure}")
    for each in fields(kind):
        if each.name not in table and each.default is MISSING and each.default_factory is MISSING:
            raise _Mistake(keys, f"{'.'.join((*keys, each.name))} is missing. See the files in {FOLDER}.")
    return kind(**{key: _checked(value, kinds[key], (*keys, key)) for key, value in table.items()})


def _check_sense(profile: Profile) -> None:
    if not any(profile.speeds.values()):
        raise _Mistake(("speeds",), "no road has a speed. List some under [speeds.highway].")
    access = profile.access
    for name, earlier in (("ends_only", access.open), ("closed", access.open + access.ends_only)):
        if twice := sorted(set(getattr(access, name)) & set(earlier)):
            raise _Mistake(("access", name), f"access lists {twice[0]!r} with two meanings. Keep one.")
    try:
        avoided(profile.avoid)
    except InvalidInputError as error:
        raise _Mistake(("avoid",), str(error)) from None
    if unread := sorted(set(access.permits) - set(access.tags)):
        raise _Mistake(("access", "permits"), f"{unread[0]!r} is not among access.tags. Add it there.")


def _line_of(keys: Words, text: str) -> int | None:
    """The line that sets these keys, or else the nearest table around them. tomllib keeps no places."""
    lines = dict(reversed(list(_settings(text))))
    for count in range(len(keys), 0, -1):
        if numbers := [number for path, number in lines.items() if path[:count] == keys[:count]]:
            return min(numbers)
    return None


def _settings(text: str) -> Iterator[tuple[Words, int]]:
    table: Words = ()
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.match(r"\s*(?:\[+([^\]]+)\]|([^#=]+)=)", line):
            path = tuple(part.strip(" \t\"'") for part in (found[1] or found[2]).split("."))
            table = path if found[1] else table
            yield (path if found[1] else table + path), number

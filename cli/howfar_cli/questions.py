"""What the verbs that ask an oracle share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from howfar_cli.options import Access, Asking
from howfar_cli.places import locate
from howfar_model.errors import InvalidInputError
from howfar_model.options import flag
from howfar_model.results import Info

if TYPE_CHECKING:
    from howfar_cli.lists import Lister


@contextmanager
def opened(oracle: str, access: Access, within: float | None, threads: int | None = None) -> Iterator[Lister]:
    from howfar_cli.lists import Lister

    with locate(oracle, access, threads=threads) as place, place.open() as handle:
        info = handle.info
        if within is not None and not info.coordinates:
            raise InvalidInputError("--snap-within is for points, and this oracle has no coordinates.")
        yield Lister(handle, info, within)


def refuse_without_file(needed: str, **options: object) -> None:
    """Options that say how to read a file would be ignored without one."""
    for name, value in options.items():
        if value is not None:
            given = "--no-header" if value is False else flag(name)
            raise InvalidInputError(f"{given} says how to read {needed} FILE. Give that, or leave it out.")


def origin(info: Info, asking: Asking) -> dict[str, Any]:
    """What answered, and its guarantee."""
    strategy = asking.strategy or info.strategy
    fields: dict[str, Any] = {
        "generation": info.generation,
        "strategy": strategy,
        "stretch": info.strategies.get(strategy),
    }
    if measures := asking.measures(info.measures) or info.measures[:1]:
        fields |= {"measures": measures} if len(measures) > 1 else {"measure": measures[0]}
    return fields | provenance(info)


def provenance(info: Info) -> dict[str, Any]:
    """What every result tells: the generation, and whom a map must be credited to."""
    return {"generation": info.generation} | ({"credit": info.credit} if info.credit else {})

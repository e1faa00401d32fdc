"""Which oracle the profile in a URL stands for, with what the request excludes."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter

from howfar.partial import PartialOracle
from howfar_model.errors import InvalidInputError, UnknownOracleError
from howfar_model.options import avoided
from howfar_model.results import Info
from howfar_server.web.messages import shown
from howfar_server.worker.catalogue import Catalogue

Served = tuple[str, PartialOracle]

_PROFILE_BY_WORD = {
    **dict.fromkeys(("driving", "drive", "driving-car", "auto", "motorcar"), "car"),
    **dict.fromkeys(("cycling", "cycle", "cycling-regular", "bicycle"), "bike"),
    **dict.fromkeys(("walking", "walk", "foot-walking", "pedestrian"), "foot"),
    **dict.fromkeys(("driving-hgv", "hgv", "lorry"), "truck"),
}


def find_map(catalogue: Catalogue, word: str, exclude: Sequence[str] = ()) -> Served:
    """The oracle of that name, or else the only one of that profile. It avoids just what is excluded."""
    exclude = avoided(exclude)
    if catalogue.has(word):
        oracle = catalogue.find(word)
        if oracle.info.profile is None:
            raise InvalidInputError(f"{word} was not built from a map, which OSRM's protocol needs.")
        if set(exclude) <= set(oracle.info.avoid):
            return word, oracle
        return _sibling(catalogue, word, oracle.info, avoided([*oracle.info.avoid, *exclude]))
    maps = [(name, oracle) for name, oracle in catalogue.served() if oracle.info.profile]
    profiles = word, _PROFILE_BY_WORD.get(word)
    of_profile = [(name, oracle) for name, oracle in maps if oracle.info.profile in profiles]
    fitting = [(name, oracle) for name, oracle in of_profile if oracle.info.avoid == exclude]
    fitting = [(name, oracle) for name, oracle in fitting if _is_plain(oracle.info)] or fitting
    if len(fitting) == 1:
        return fitting[0]
    if exclude and of_profile and not fitting:
        raise _not_built(f"of the profile {shown(word)}", exclude)
    raise _unclear(f"the profile {shown(word)}", len(fitting), fitting or maps)


def _is_plain(info: Info) -> bool:
    return not info.vehicle and info.measures[0] == "duration"


def _sibling(catalogue: Catalogue, name: str, info: Info, avoid: tuple[str, ...]) -> Served:
    """The one oracle that was built as this one was, but for what it avoids. Updates can make several."""
    trip = attrgetter("map_checksum", "profile", "vehicle", "measures")
    alike = [(other, oracle) for other, oracle in catalogue.served() if trip(oracle.info) == trip(info)]
    if not (fitting := [(other, oracle) for other, oracle in alike if oracle.info.avoid == avoid]):
        raise _not_built(f"with the map's file and the options of {name}", avoid)
    if len(fitting) > 1:
        raise _unclear(f"{name}, with what is excluded,", len(fitting), fitting)
    return fitting[0]


def _unclear(what: str, fitting: int, choices: Sequence[Served]) -> UnknownOracleError:
    listed = ", ".join(f"{name} ({oracle.info.traveller})" for name, oracle in choices)
    cure = f"Put the name of one of these in its place: {listed}." if choices else "This server has no maps."
    return UnknownOracleError(f"{what} fits {fitting or 'no'} oracles. {cure}")


def _not_built(which: str, avoid: tuple[str, ...]) -> UnknownOracleError:
    return UnknownOracleError(
        f"no oracle {which} avoids just {' and '.join(avoid)}, as exclude asks. "
        f"Build one beside the others: howfar build MAP ORACLE --avoid {','.join(avoid)}"
    )

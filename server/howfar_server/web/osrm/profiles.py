"""Which oracle the profile in a URL stands for."""

from __future__ import annotations

from howfar.sharding.partial import PartialOracle
from howfar_model.errors import InvalidInputError, UnknownOracleError
from howfar_server.web.messages import shown
from howfar_server.worker.catalogue import Catalogue

_PROFILE_BY_WORD = {
    **dict.fromkeys(("driving", "drive", "driving-car", "auto", "motorcar"), "car"),
    **dict.fromkeys(("cycling", "cycle", "cycling-regular", "bicycle"), "bike"),
    **dict.fromkeys(("walking", "walk", "foot-walking", "pedestrian"), "foot"),
}


def find_map(catalogue: Catalogue, word: str) -> tuple[str, PartialOracle]:
    """The oracle of that name, or else the only one of that profile."""
    if catalogue.has(word):
        oracle = catalogue.find(word)
        if oracle.info.profile is None:
            raise InvalidInputError(f"{word} was not built from a map, which OSRM's protocol needs.")
        return word, oracle
    maps = [(name, oracle) for name, oracle in catalogue.served() if oracle.info.profile]
    profiles = word, _PROFILE_BY_WORD.get(word)
    fitting = [(name, oracle) for name, oracle in maps if oracle.info.profile in profiles]
    if len(fitting) == 1:
        return fitting[0]
    listed = ", ".join(f"{name} ({oracle.info.profile})" for name, oracle in fitting or maps)
    cure = f"Put the name of one of these in its place: {listed}." if maps else "This server has no maps."
    raise UnknownOracleError(f"the profile {shown(word)} fits {len(fitting) or 'no'} oracles. {cure}")

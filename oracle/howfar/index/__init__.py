"""The ways to build an oracle. Each is a sub-package whose `METHOD` is listed here."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from howfar_model.errors import InvalidInputError

if TYPE_CHECKING:
    from howfar.index.method import Method

AUTO = "auto"
METHODS = {
    "thorup-zwick": "howfar.index.bunches.thorup_zwick",
    "wulff-nilsen": "howfar.index.bunches.wulff_nilsen",
    "mendel-naor": "howfar.index.bunches.mendel_naor",
    "spanner": "howfar.index.bunches.spanner",
    "exact": "howfar.index.hub_labels.method",
    "search": "howfar.index.search.method",
    "separators": "howfar.index.separators.method",
}
LIVE = ("separators", "search")
"""Those that take updates quickly."""


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InvalidInputError(f"there is no method {name!r}. These are: {', '.join([AUTO, *METHODS])}.")
    method: Method = import_module(METHODS[name]).METHOD
    return method

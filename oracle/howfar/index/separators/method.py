"""`--method separators`."""

from __future__ import annotations

from howfar.index.method import Method
from howfar.index.separators.index import SeparatorIndex
from howfar.index.separators.pairs import TIGHTEST
from howfar.index.separators.plan import NAME, make_plan, reweigh

METHOD = Method(
    name=NAME,
    options={"compact", "paths"},
    make_plan=make_plan,
    stretch=lambda _options: 1,
    strategies={"tightest": TIGHTEST},
    index=SeparatorIndex,
    directed=True,
    secondary_measure=True,
    reweigh=reweigh,
)

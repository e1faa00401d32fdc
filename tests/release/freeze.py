"""`python -m tests.release.freeze` adds what is new to the stores and the surface that releases keep.

It never changes what is there already.
"""

import json
from pathlib import Path

from howfar.methods import METHODS
from howfar_storage.manifest import FORMAT_VERSION
from tests.library.cases import Case, options_for, random_case
from tests.release.surface import SURFACE, current_surface

STORES = Path(__file__).with_name("stores")
VERTICES = 40


def _cases():
    """Every method, and between them every column, id type and width of a stored distance."""
    for method, weights in zip(
        METHODS, ["millions", "1e-9 to 1e12", "zeros", "floats", "unit"] * 9, strict=False
    ):
        yield method, random_case(weights, 1, VERTICES), options_for(method)
    yield "directed", random_case("zeros", 2, VERTICES, directed=True), {"method": "exact", "ids": "string"}
    ties = random_case("ties", 3, VERTICES)
    scattered = Case([(u**7, v**7, weight) for u, v, weight in ties.edges], VERTICES)
    yield "many-levels", scattered, {"k": 16, "no_paths": True}


def answers_of(oracle, ids):
    return {name: oracle.matrix(ids[:8], ids, strategy=name).tolist() for name in oracle.info.strategies}


def main():
    for name, case, options in _cases():
        store = STORES / f"format-{FORMAT_VERSION}" / name
        if not store.exists():
            with case.build(store, shards=2, **options) as oracle:
                ids = sorted({end for edge in case.edges for end in edge[:2]})
                expected = {
                    "edges": case.edges,
                    "info": oracle.info.to_dict(),
                    "answers": answers_of(oracle, ids),
                }
            (store / "expected.json").write_text(json.dumps(expected) + "\n")
    released = SURFACE.read_text().splitlines() if SURFACE.exists() else []
    SURFACE.write_text("".join(f"{line}\n" for line in sorted({*released, *current_surface()})))


if __name__ == "__main__":
    main()

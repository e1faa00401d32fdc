"""From a client's call to the first new answer, against OSRM's step for new speeds."""

from __future__ import annotations

import itertools
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import howfar
from bench import osrm
from bench.harness import MILAN, Section, Setting, Target
from bench.roads import streets_of
from bench.timing import in_turns, timed
from bench.updates import open_pieces
from howfar_client import Client
from tests.servers import eventually, running_server

CLOSURES, FILES = 10, 2
NAME, _OURS, _THEIRS = "milan", "`--live`", "osrm-customize"


def _write_closures(map: Path, store: Path, work: Path) -> list[tuple[Path, tuple[int, int], float]]:
    """Files of closures, each with a trip that it makes longer, and the trip's time before."""
    pieces, rng, files = open_pieces(streets_of(map, "car")), np.random.default_rng(1), []
    with howfar.open(store) as built:
        # A piece that is a whole segment, so that its ends can be asked for.
        pieces = pieces[built.contains(pieces[:, 0]) & built.contains(pieces[:, 1])]
        for number in range(FILES):
            closed = rng.choice(pieces, CLOSURES, replace=False)
            np.savetxt(file := work / f"closures-{number}.csv", np.pad(closed, ((0, 0), (0, 1))), "%d", ",")
            trip = next((u, v) for u, v in closed.tolist() if len(built.path(u, v).vertices) == 2)
            files.append((file, trip, built.distance(*trip)))
    return files


def run(setting: Setting) -> list[Section]:
    map, root = setting.graph(MILAN), setting.work / "root"
    howfar.build(map, root / NAME, live=True).close()
    files = _write_closures(map, root / NAME, setting.work)
    base, turns = osrm.for_traffic(map, setting.work / "osrm"), {}

    def next_file(who: str) -> tuple[Path, tuple[int, int], float]:
        return next(turns.setdefault(who, itertools.cycle(files)))

    def close_roads() -> None:
        file, trip, before = next_file(_OURS)
        assert client.update(NAME, file, reset=True).distance(*trip) > before

    with ExitStack() as stack:
        server = stack.enter_context(running_server(root, workers=setting.cores, allow_build=True))
        client = stack.enter_context(Client(server.address))
        eventually(lambda: server.events("updater_ready"), seconds=600, pause=0.5)
        rounds = {
            _OURS: timed(close_roads),
            _THEIRS: timed(lambda: osrm.customize(base, next_file(_THEIRS)[0])),
        }
        seconds = in_turns(rounds, turns=4)
    method = (
        f"Milan, for a car, on all cores, with a worker for each. Two files of {CLOSURES} closures take "
        "turns, with `reset`. The time runs from the call of `client.update` until a query over gRPC has "
        "found a trip made longer. `osrm-customize` gets the same files, and its time leaves out loading "
        "the result into a server."
    )
    target = Target("times OSRM's time", seconds[_OURS] / seconds[_THEIRS], at_most=2, unit="×")
    rows = [[name, 1e3 * each] for name, each in seconds.items()]
    return [Section("Ten closures, until they are served", method, ["", "ms"], rows, [target])]

import csv
import re
import subprocess
import sys
from importlib.util import find_spec
from itertools import permutations
from pathlib import Path

import pytest

import howfar

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.skipif(not find_spec("ortools"), reason="needs ortools")
def test_the_plan_serves_every_stop_nearly_as_fast_as_the_best_of_all_plans(tmp_path):
    stops = list(csv.DictReader((EXAMPLES / "stops.csv").read_text().splitlines()))
    points = howfar.Points(**{axis: [float(stop[axis]) for stop in stops] for axis in ("lon", "lat")})
    with howfar.build(EXAMPLES / "town.osm", tmp_path / "town") as oracle:
        seconds = oracle.matrix(points, points)

    def time(tour):
        fits = sum(int(stops[stop]["parcels"]) for stop in tour) <= 12
        return seconds[[0, *tour], [*tour, 0]].sum() if fits else float("inf")

    command = [sys.executable, EXAMPLES / "deliveries.py", tmp_path / "town", EXAMPLES / "stops.csv"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    names = [stop["name"] for stop in stops]
    vans = re.findall(r"van \d, (\d+) s, \d+ m: Depot > (.*) > Depot", printed)
    tours = [[names.index(name) for name in listed.split(" > ")] for _, listed in vans]
    assert sorted(stop for tour in tours for stop in tour) == list(range(1, 8))
    assert [int(total) for total, _ in vans] == [round(time(tour)) for tour in tours]
    best = min(time(order[:cut]) + time(order[cut:]) for order in permutations(range(1, 8)) for cut in (3, 4))
    assert sum(map(time, tours)) <= 1.1 * best

"""Plan deliveries with OR-Tools, from a howfar matrix of travel times.

    howfar build examples/town.osm stores/town
    python examples/deliveries.py stores/town examples/stops.csv --vans 2 --capacity 12

The table has the columns name, lon, lat and parcels. Its first row is the depot. It needs OR-Tools.
"""

import argparse
import csv
import sys

import numpy as np
from ortools.constraint_solver import pywrapcp

import howfar


def plan(seconds: np.ndarray, parcels: list[int], vans: int, capacity: int) -> list[list[int]]:
    """Each van's stops from the depot to the depot, for little driving time in all."""
    places = pywrapcp.RoutingIndexManager(len(parcels), vans, 0)
    model = pywrapcp.RoutingModel(places)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(seconds.round().astype(int).tolist()))
    model.AddDimension(model.RegisterUnaryTransitVector(parcels), 0, capacity, True, "parcels")
    search = pywrapcp.DefaultRoutingSearchParameters()
    search.time_limit.seconds = 30
    if (solution := model.SolveWithParameters(search)) is None:
        sys.exit("Found no plan. Give more --vans or a larger --capacity.")
    tours = []
    for van in range(vans):
        tour = [model.Start(van)]
        while not model.IsEnd(tour[-1]):
            tour.append(solution.Value(model.NextVar(tour[-1])))
        tours.append([places.IndexToNode(index) for index in tour])
    return [tour for tour in tours if len(tour) > 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("stops")
    parser.add_argument("--vans", type=int, default=2)
    parser.add_argument("--capacity", type=int, default=12, help="parcels a van")
    arguments = parser.parse_args()
    with open(arguments.stops, newline="", encoding="utf-8-sig") as file:
        stops = list(csv.DictReader(file))

    points = howfar.Points(lon=[stop["lon"] for stop in stops], lat=[stop["lat"] for stop in stops])
    with howfar.open(arguments.store) as oracle:
        seconds, metres = oracle.matrix(points, points, measure=["duration", "length"])
        credit = oracle.info.credit
    for source, target in np.argwhere(np.isinf(seconds)):
        sys.exit(f"No road leads from {stops[source]['name']} to {stops[target]['name']}.")

    parcels = [int(stop["parcels"]) for stop in stops]
    for van, tour in enumerate(plan(seconds, parcels, arguments.vans, arguments.capacity), 1):
        legs = tour[:-1], tour[1:]
        names = " > ".join(stops[stop]["name"] for stop in tour)
        print(f"van {van}, {seconds[legs].sum():.0f} s, {metres[legs].sum():.0f} m: {names}")
    print(credit)


if __name__ == "__main__":
    main()

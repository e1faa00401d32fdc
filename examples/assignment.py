"""Traffic assignment: drivers take the quickest route, and their number makes it slower.

    python examples/assignment.py stores/traffic

It is Frank and Wolfe's method. `loads` puts every trip on the route that is quickest at present, the flows
move part of the way towards that, and `update` gives the store the times that follow from them.
"""

import sys

import numpy as np
from scipy.optimize import minimize_scalar

import howfar

# From, to, the minutes on an empty road, and the minutes that each vehicle an hour adds.
ROADS = [
    ("West", "Bridge", 4, 0.01),
    ("Bridge", "East", 6, 0),
    ("West", "Ring", 10, 0.005),
    ("Ring", "East", 10, 0),
    ("North", "Ring", 5, 0.002),
    ("North", "West", 3, 0.002),
    ("East", "South", 4, 0.004),
    ("Ring", "South", 12, 0.001),
]
# From, to, and vehicles an hour.
TRIPS = [("West", "East", 3000), ("North", "South", 800)]
GAP = 1e-4
"""It stops when the drivers could save no more than this share of their time by changing routes."""


def assign(store):
    """The vehicles an hour on each road."""
    roads, (free, slowing) = [road[:2] for road in ROADS], np.array([road[2:] for road in ROADS]).T

    def minutes(flows):
        return free + slowing * flows

    def edges(flows):
        return [(*road, time) for road, time in zip(roads, minutes(flows), strict=True)]

    def on_quickest_routes(oracle):
        with oracle:
            tails, heads, loads = oracle.loads(*zip(*TRIPS, strict=True))
        carried = dict(zip(zip(tails, heads, strict=True), loads, strict=True))
        return np.array([carried.get(road, 0) for road in roads])

    def best_step(flows, change):
        """That to where neither the old routes nor the new ones are quicker."""
        return minimize_scalar(lambda step: abs(change @ minutes(flows + step * change)), bounds=(0, 1)).x

    flows = on_quickest_routes(howfar.build(edges(0), store, directed=True))
    while True:
        change = on_quickest_routes(howfar.update(store, edges(flows))) - flows
        if -change @ minutes(flows) <= GAP * flows @ minutes(flows):
            return dict(zip(roads, flows, strict=True))
        flows = flows + best_step(flows, change) * change


if __name__ == "__main__":
    for (start, end), flow in assign(sys.argv[1]).items():
        print(f"{start} to {end}: {flow:,.0f} vehicles an hour")

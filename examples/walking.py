"""Draw a map of the minutes on foot to the nearest of a few sites.

    howfar build examples/town.osm stores/walk --profile foot
    python examples/walking.py stores/walk examples/stops.csv walk.png --minutes 5

The table has the columns name, lon and lat. Every pixel is a point, and those that lie on a street get the
colour of their walk. It needs matplotlib.
"""

import argparse
import csv

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import howfar

METRES_A_DEGREE = 111_195
METRES_A_MINUTE = 5000 / 60
PIXELS = 1000


def pixels_around(sites: howfar.Points, margin: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The longitudes and the latitudes of a grid of squares, and their side in metres."""
    metres = METRES_A_DEGREE * np.array([np.cos(np.radians(sites.lat.mean())), 1])
    corners = np.array([sites.lon, sites.lat]).T * metres
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    side = (high - low).max() / PIXELS
    lon, lat = np.meshgrid(*(np.arange(low[axis], high[axis], side) / metres[axis] for axis in (0, 1)))
    return lon, lat, side


def minutes_to_nearest(oracle: howfar.Oracle, pixels: howfar.Points, sites: howfar.Points) -> np.ndarray:
    """NaN for a pixel that is on no street, or on one that leads to no site."""
    oracle.snap(sites)  # a site off the map is an error, and must not be left out as those pixels are
    positions, _, seconds = oracle.nearest_each(pixels, sites, missing="nan")
    minutes = np.full(len(pixels), np.nan)
    minutes[positions] = seconds / 60
    return minutes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("sites")
    parser.add_argument("picture")
    parser.add_argument("--minutes", type=int, default=20, help="longer walks are grey")
    arguments = parser.parse_args()
    with open(arguments.sites, newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))

    sites = howfar.Points(lon=[row["lon"] for row in rows], lat=[row["lat"] for row in rows])
    lon, lat, side = pixels_around(sites, arguments.minutes * METRES_A_MINUTE)
    with howfar.open(arguments.store) as oracle:
        pixels = howfar.Points(lon=lon.ravel(), lat=lat.ravel(), within=1.2 * side)
        minutes, credit = minutes_to_nearest(oracle, pixels, sites), oracle.info.credit

    figure = Figure((8, 8 * lon.shape[0] / lon.shape[1]), dpi=PIXELS / 8)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    image = axes.imshow(
        minutes.reshape(lon.shape),
        colormaps["plasma_r"].with_extremes(over="0.8"),
        vmin=0,
        vmax=arguments.minutes,
        origin="lower",
        extent=(lon.min(), lon.max(), lat.min(), lat.max()),
        aspect="auto",
    )
    axes.scatter(sites.lon, sites.lat, color="black", edgecolors="white")
    label = {"fontsize": 8, "bbox": {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}}
    for row, *at in zip(rows, sites.lon, sites.lat, strict=True):
        axes.annotate(row["name"], at, (6, 6), textcoords="offset points", parse_math=False, **label)
    axes.text(1, -0.01, credit, transform=axes.transAxes, ha="right", va="top", fontsize=7)
    figure.colorbar(image, axes.inset_axes((1.01, 0.2, 0.015, 0.6)), extend="max", label="minutes on foot")
    figure.savefig(arguments.picture, bbox_inches="tight")
    share = np.mean(minutes[~np.isnan(minutes)] <= arguments.minutes)
    print(f"{share:.0%} of the streets drawn are within {arguments.minutes} minutes of a site.")


if __name__ == "__main__":
    main()

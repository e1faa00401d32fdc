"""From longitudes and latitudes to the vertices that they stand for."""

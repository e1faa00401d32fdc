"""The table, route and nearest services of OSRM's HTTP protocol, for stores built from maps."""

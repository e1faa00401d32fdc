"""Maps written by hand, on a grid of blocks at the equator. Node 23 is 2 blocks east and 3 north.

A block is 250 m: 36 s for a car on a residential street, 60 s for a bicycle and 180 s for a walker.
"""

import math
from xml.sax.saxutils import quoteattr

import pytest

from howfar import Points

BLOCK = 250
DEGREES_A_BLOCK = math.degrees(BLOCK / 6_371_008.8)
# A car's turns, from 7.5 / (1 + exp((half - angle) / 14)). Straight on is under 0.03 s.
RIGHT, LEFT, ROUND = 2.02, 5.27, 27.5


def about(value):
    return pytest.approx(value, abs=0.1)


def spot(east, north, **options):
    """A point, so many blocks from node 0."""
    return Points(lon=east * DEGREES_A_BLOCK, lat=north * DEGREES_A_BLOCK, **options)


def _tags(text):
    pairs = (pair.split("=", 1) for pair in text.split(", ") if pair)
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in pairs)


def way(*parts):
    """Nodes, and then perhaps tags, as in "oneway=yes, maxspeed=30". It is residential unless they say."""
    nodes, tags = (parts[:-1], parts[-1]) if isinstance(parts[-1], str) else (parts, "")
    if not any(key in tags for key in ("highway=", "route=", "building=")):
        tags = f"highway=residential, {tags}"
    return "way", nodes, tags


def node(id, tags):
    return "node", id, tags


def turn(rule, source, via, target, tags=""):
    """A restriction. Ways count from 1 in the order given, and `via` is a node or a list of ways."""
    between = [("way", each) for each in via] if isinstance(via, list) else [("node", via)]
    members = [("way", each, "from") for each in (source if isinstance(source, list) else [source])]
    members += [(*each, "via") for each in between] + [("way", target, "to")]
    return "relation", members, f"type=restriction, {rule if '=' in rule else 'restriction=' + rule}, {tags}"


def speeds_on(town, streets, **options):
    """Km/h both ways on a street with each of these tags. The streets share no node, and so do not meet."""
    ends = {tags: (100 * at, 100 * at + 10) for at, tags in enumerate(streets, 1)}
    oracle = town(*(way(*both, tags) for tags, both in ends.items()), **options)

    def speed(source, target):
        return 900 / oracle.distance(source, target) if source in oracle else 0

    return {tags: (speed(*both), speed(*both[::-1])) for tags, both in ends.items()}


def xml(*parts, outside=()):
    """The map, which lacks the nodes `outside`."""
    ways = [part[1:] for part in parts if part[0] == "way"]
    marked = dict(part[1:] for part in parts if part[0] == "node")
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for id in sorted({id for nodes, _ in ways for id in nodes} - set(outside)):
        lon, lat = (f"{blocks * DEGREES_A_BLOCK:.7f}" for blocks in divmod(abs(id) % 100, 10))
        lines.append(f'<node id="{id}" lat="{lat}" lon="{lon}">{_tags(marked.get(id, ""))}</node>')
    for id, (nodes, tags) in enumerate(ways, 1):
        references = "".join(f'<nd ref="{each}"/>' for each in nodes)
        lines.append(f'<way id="{id}">{references}{_tags(tags)}</way>')
    for id, (members, tags) in enumerate((part[1:] for part in parts if part[0] == "relation"), 1):
        listed = "".join(f'<member type="{kind}" ref="{ref}" role="{role}"/>' for kind, ref, role in members)
        lines.append(f'<relation id="{id}">{listed}{_tags(tags)}</relation>')
    return "\n".join([*lines, "</osm>", ""])

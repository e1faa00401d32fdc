"""The speed limits that maps give by name, in km/h: the law's limits for a car."""

from __future__ import annotations

_ANYWHERE = {
    "walk": 7,
    "living_street": 7,
    "pedestrian_zone": 7,
    "bicycle_road": 30,
    "cyclestreet": 30,
    "nsl_restricted": 48,
    "urban": 50,
    "urban_motorway": 80,
    "urban_trunk": 80,
    "rural": 90,
    "nsl_single": 96,
    "motorroad": 100,
    "trunk": 110,
    "expressway": 110,
    "nsl_dual": 112,
    "motorway": 130,
    "none": 140,
}
_ELSEWHERE = {
    "living_street": {20: "BE BG BY CH CZ ES FI FR HU KZ LI LT LU LV PL PT RO RU SK UA", 15: "DK NL"},
    "urban": {30: "BE-BRU", 40: "PH", 48: "GB UK", 60: "AM AZ BY GE KG KZ RU UZ ZA"},
    "rural": {
        60: "JP",
        70: "BE-BRU BE-VLG SE",
        80: "CH CY DK FI FR IL LI ME MT NL NO PH RS",
        96: "GB UK",
        100: "AT AU DE NZ UZ ZA",
    },
    "trunk": {80: "DK NO", 90: "ES GR", 100: "AT CH DE NL PT RO RS", 120: "BE"},
    "expressway": {100: "NL PT RO", 120: "PL"},
    "motorway": {
        100: "CY JP NZ PH",
        110: "AU BY NO RU SE UZ",
        112: "GB UK",
        120: "BE CH CN ES FI IE PT TR ZA",
        140: "BG PL",
    },
}
ZONES: dict[str, float] = {
    **_ANYWHERE,
    **{
        f"{country}:{zone}": limit
        for zone, limits in _ELSEWHERE.items()
        for limit, countries in limits.items()
        for country in countries.split()
    },
}
"""`urban` stands for that zone in every country that is not listed with its own."""
IN_MILES = ("GB", "UK", "US")
"""Where the number of a zone, as in `GB:zone20`, is miles an hour."""

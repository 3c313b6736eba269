"""A site file for the Georgia counts, which come with none. Its lanes and phases are assumed."""

GDOT_SITE = {
    "id": "gdot-8122",
    "timezone": "America/New_York",
    "lane_groups": {
        "NB": {"movements": ["NBT"], "phase": 2, "lanes": 2, "saturation_flow": 1800},
        "SB": {"movements": ["SBT"], "phase": 6, "lanes": 2, "saturation_flow": 1800},
    },
    "phases": {n: {"min_green": 10, "yellow": 4, "red_clear": 1} for n in (2, 4, 6)},
    "rings": [[[2], [4]], [[6], []]],
}

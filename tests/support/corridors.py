"""A made-up corridor of the example site's crossroads, with synthetic counts."""

import json

from ruamel.yaml import YAML

from edge_agent.config.load import load_config
from edge_agent.history.write import write_history
from tests.support.sites import EXAMPLE, history_for

SPLITS = {1: 12, 2: 42, 3: 12, 4: 24, 5: 16, 6: 38, 7: 12, 8: 24}


def write_corridor(folder, signals=3, days=0, distance_m=400):
    """Writes corridor.yaml, timing.yaml, and s1.yaml and so on, with `days` of counts. Returns the corridor's path."""
    entries, ids = [], [f"s{number}" for number in range(1, signals + 1)]
    for name in ids:
        site = YAML(typ="safe").load(EXAMPLE)
        site["site"] |= {"id": name, "coordinated_phases": [2, 6]}
        site["model"]["path"], site["state_dir"] = f"{name}.npz", f"state-{name}"
        (folder / f"{name}.yaml").write_text(json.dumps(site))
        if days:
            write_history(history_for(load_config(folder / f"{name}.yaml"), days), folder / f"{name}.csv")
        link = {"distance_m": distance_m, "speed_kph": 50} if entries else {}
        entries.append({"site": f"{name}.yaml", "counts": f"{name}.csv", **link})
    plan = {"cycle": 90, "signals": {name: {"offset": 0, "splits": SPLITS} for name in ids}}
    week = {"days": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]}
    schedule = [week | {"starts": {"00:00": "free", "06:00": "day", "21:00": "free"}}]
    timing = {"version": 1, "offset_reference": "end-of-green", "plans": {"day": plan}, "schedule": schedule}
    (folder / "timing.yaml").write_text(json.dumps(timing, indent=1))
    corridor = {"id": "made-up", "direction": "EB", "timing": "timing.yaml", "signals": entries}
    (folder / "corridor.yaml").write_text(json.dumps({"version": 1, "corridor": corridor}, indent=1))
    return folder / "corridor.yaml"

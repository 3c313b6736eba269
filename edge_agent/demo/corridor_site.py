"""A made-up corridor of three signals, with its timing, synthetic counts and model. None of it was measured."""

import json
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from edge_agent.config.corridor import load_corridor
from edge_agent.config.load import read_yaml
from edge_agent.history.write import write_history
from edge_agent.model.corridor_file import save_corridor_model
from edge_agent.model.corridor_training import train_corridor
from edge_agent.sim.traffic import synthetic_corridor

SIGNAL_IDS = ("west", "centre", "east")
EARLY_PEAK_DAY = date(2024, 5, 14)
"""A Tuesday whose peaks come an hour early. It is the last day of the counts, and the model has not seen it."""
DAYS = 22
DISTANCE_M, SPEED_KPH = 300, 50

_SITE = Path(__file__).with_name("site.yaml")
_PLANS: dict[str, tuple[int, tuple[int, ...], tuple[int, ...]]] = {
    # The cycle, each signal's offset, and the splits of phases 1 to 8.
    "am": (70, (65, 23, 50), (10, 33, 10, 17, 20, 23, 10, 17)),
    "midday": (60, (55, 23, 51), (10, 24, 10, 16, 13, 21, 10, 16)),
    "pm": (65, (60, 31, 5), (16, 22, 10, 17, 10, 28, 10, 17)),
}
_SCHEDULE = [
    {
        "days": ["mon", "tue", "wed", "thu", "fri"],
        "starts": {
            "00:00": "free",
            "07:00": "am",
            "09:00": "midday",
            "15:15": "pm",
            "19:00": "midday",
            "21:00": "free",
        },
    },
    {"days": ["sat", "sun"], "starts": {"00:00": "free", "08:00": "midday", "21:00": "free"}},
]


def write_corridor_site(folder: Path, adjust: str = "times", **sections: dict[str, Any]) -> Path:
    """Writes everything into `folder`, and returns the corridor file's path. `sections` go into each site file."""
    entries: list[dict[str, object]] = []
    for name in SIGNAL_IDS:
        _write(folder / f"{name}.yaml", _site(name, sections))
        link = {"distance_m": DISTANCE_M, "speed_kph": SPEED_KPH} if entries else {}
        entries.append({"site": f"{name}.yaml", "counts": f"{name}.csv", **link})
    _write(folder / "timing.yaml", _timing())
    corridor = {"id": "synthetic", "direction": "EB", "timing": "timing.yaml", "adjust": adjust, "signals": entries}
    _write(folder / "corridor.yaml", {"version": 1, "corridor": corridor})

    config = load_corridor(folder / "corridor.yaml")
    calendar, movements = config.sites[0].calendar, config.corridor.signals[0].intersection.movements
    histories = synthetic_corridor(calendar, movements, len(SIGNAL_IDS), EARLY_PEAK_DAY, DAYS)
    for name, history in zip(SIGNAL_IDS, histories, strict=True):
        write_history(history, folder / f"{name}.csv")
    save_corridor_model(train_corridor(config, histories, EARLY_PEAK_DAY - timedelta(days=1)), config.model_path)
    return config.path


def _site(name: str, sections: dict[str, dict[str, Any]]) -> dict[str, Any]:
    site: Any = read_yaml(_SITE).value
    site["site"] |= {"id": name, "coordinated_phases": [2, 6]}
    site |= {"model": {"path": f"{name}.npz"}, "control": {"actuated": True}, "state_dir": f"state-{name}"}
    return dict(site | {key: site.get(key, {}) | values for key, values in sections.items()})


def _timing() -> dict[str, object]:
    plans = {
        name: {
            "cycle": cycle_s,
            "signals": {
                signal_id: {"offset": offset_s, "splits": dict(enumerate(splits_s, 1))}
                for signal_id, offset_s in zip(SIGNAL_IDS, offsets_s, strict=True)
            },
        }
        for name, (cycle_s, offsets_s, splits_s) in _PLANS.items()
    }
    return {"version": 1, "offset_reference": "end-of-green", "plans": plans, "schedule": _SCHEDULE}


def _write(path: Path, document: object) -> None:
    path.write_text(json.dumps(document, indent=1), encoding="utf-8")

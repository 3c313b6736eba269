"""Generated sites, and the real ones where they are to be had."""

import json
import os
import socket
import tempfile
from datetime import date, datetime, timedelta
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from ruamel.yaml import YAML

from edge_agent.config.load import load_config
from edge_agent.counts.records import History
from edge_agent.demo.processes import free_port
from edge_agent.history.write import write_history
from edge_agent.model.file import save_model
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.sim.traffic import synthetic_history

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "config" / "site.yaml"
ZONE = ZoneInfo("America/Denver")
UNUSUAL = date(2025, 11, 12)
"""The last day of the synthetic history, a Wednesday. The clocks went back ten days before."""

T_JUNCTION = {
    "id": "tee",
    "timezone": "America/Denver",
    "lane_groups": {
        "WBL": {"movements": ["WBL"], "phase": 1, "lanes": 1, "saturation_flow": 1700},
        "EB": {"movements": ["EBT", "EBR"], "phase": 2, "lanes": 2, "saturation_flow": 1800},
        "WB": {"movements": ["WBT"], "phase": 6, "lanes": 2, "saturation_flow": 1800},
        "NB": {"movements": ["NBL", "NBR"], "phase": 8, "lanes": 1, "saturation_flow": 1700},
    },
    "phases": {n: {"min_green": 6, "yellow": 3.6, "red_clear": 1.2} for n in (1, 2, 6, 8)},
    "rings": [[[1, 2], []], [[6], [8]]],
}


def shared(name):
    """A file of real data, which the project may not ship."""
    path = Path(os.environ.get("EDGE_AGENT_DATA", ROOT.parent / "shared")).absolute() / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project; set EDGE_AGENT_DATA to the folder that has it")
    return path


def write_site(folder, base=EXAMPLE, **sections):
    """`base` with some keys of its sections replaced, as site.yaml."""
    document = YAML(typ="safe").load(base)
    document.get("control", {}).pop("strategy", None)  # The default, unless a test names another.
    for name, keys in sections.items():
        document[name] = document.get(name, {}) | keys
    path = Path(folder) / "site.yaml"
    path.write_text(json.dumps(document, indent=1))
    return path


def config_with(base=EXAMPLE, **sections):
    with tempfile.TemporaryDirectory() as folder:
        return load_config(write_site(folder, base, **sections))


def history_for(config, days=120, last=UNUSUAL):
    return synthetic_history(config.calendar, config.site.intersection.movements, last, days, unusual=UNUSUAL)


@cache
def trained():
    """The example site's model and synthetic history."""
    config = config_with()
    history = history_for(config)
    return train(config, history, UNUSUAL - timedelta(days=1)).model, history


def setup_with(**control):
    return make_setup(config_with(control=control), trained()[0])


def at(time, day=UNUSUAL):
    return datetime.fromisoformat(f"{day}T{time}").replace(tzinfo=ZONE).timestamp()


class Site:
    """The example site on disk, with its model, its last two days of counts and ports of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.model, self.history = trained()
        self.snmp_port = free_port(socket.SOCK_DGRAM)
        self.counts = folder / "counts.csv"
        days = {day: self.history.vehicles[day] for day in (UNUSUAL - timedelta(days=1), UNUSUAL)}
        write_history(History(self.history.calendar, self.history.movements, days), self.counts)
        save_model(self.model, folder / "model.npz")
        self.configure()

    def configure(self, **sections):
        sections["controller"] = {"port": self.snmp_port} | sections.get("controller", {})
        self.path = write_site(self.folder, **sections)
        self.config = load_config(self.path)

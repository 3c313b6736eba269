"""The corridor's model file, which holds its forecast and nothing of its timing. It is sealed as a site's is.

docs/reference/formats.md describes the layout.
"""

import json
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent.config.corridor import CorridorConfig
from edge_agent.corridor.live.forecast import CorridorForecast, GroupForecast
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.corridor.timing import Timing
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.model.file import (
    MAX_MODEL_BYTES,
    Arrays,
    as_bytes,
    consistent,
    read_forecaster,
    read_sealed,
    require,
    write_sealed,
)

FORMAT = "edge-agent corridor model"
FORMAT_VERSION = 1


def save_corridor_model(model: CorridorForecast, path: Path) -> None:
    """Replace the file at `path`, or leave it as it was."""
    metadata = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "signals": [{"id": signal_id, "movements": names} for signal_id, names in model.movements.items()],
        "interval_minutes": model.interval_minutes,
        "groups": [
            {
                "weekdays": group.weekdays,
                "trained_on": [day.isoformat() for day in group.trained_on],
                "quantiles": group.forecaster is not None,
            }
            for group in model.groups
        ],
    }
    arrays: Arrays = {"metadata": as_bytes(json.dumps(metadata))}
    for n, group in enumerate(model.groups):
        if group.forecaster:
            arrays |= {f"{n}.{name}": array.astype("<f4") for name, array in vars(group.forecaster).items()}
    if (size := sum(array.nbytes + 512 for array in arrays.values())) > MAX_MODEL_BYTES:
        raise InputError(
            f"{path}: the model would take {size:,} bytes, over the limit of {MAX_MODEL_BYTES:,}. Use a longer "
            "model.interval_minutes or fewer model.day_groups, or divide the corridor."
        )
    write_sealed(arrays, path)


def load_corridor_model(path: Path) -> CorridorForecast:
    metadata, arrays = read_sealed(path, FORMAT, FORMAT_VERSION, "corridor.model")
    with consistent(path):
        return _model(metadata, arrays)


def _model(metadata: dict[str, Any], arrays: Arrays) -> CorridorForecast:
    movements = {signal["id"]: tuple(signal["movements"]) for signal in metadata["signals"]}
    slots, count = 1440 // metadata["interval_minutes"], sum(map(len, movements.values()))
    groups = tuple(
        GroupForecast(
            tuple(group["weekdays"]),
            tuple(map(date.fromisoformat, group["trained_on"])),
            read_forecaster(arrays, n, len(group["weekdays"]), slots, count) if group["quantiles"] else None,
        )
        for n, group in enumerate(metadata["groups"])
    )
    require(sorted(day for group in groups for day in group.weekdays) == sorted(WEEKDAYS), "its day groups")
    require(any(group.trained_on for group in groups), "it was trained on no day")
    require(all(np.isfinite(array).all() for array in arrays.values()), "a value is not finite")
    return CorridorForecast(movements, metadata["interval_minutes"], groups)


def master_setup(config: CorridorConfig, timing: Timing, model: CorridorForecast) -> MasterSetup:
    """The window, the grace period and the guards are those of the master's own site file."""
    site = config.sites[config.master]
    movements = [(signal.id, signal.intersection.movements) for signal in config.corridor.signals]
    if movements != list(model.movements.items()) or model.interval_minutes != site.model.interval_minutes:
        raise InputError(
            f"{config.model_path}: the model is for other signals, movements or intervals than {config.path} has "
            f"now. Run `edge-agent train -c {config.path}`."
        )
    return MasterSetup(
        corridor=config.corridor,
        timing=timing,
        forecast=model,
        calendar=site.calendar,
        any_plan=config.adjust == "plans",
        window_minutes=site.control.window_minutes,
        grace_s=site.control.grace_seconds,
        guards=site.control.guards,
    )

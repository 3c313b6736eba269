"""Retrained models in `state_dir`. Each is named for its base: the trained or pushed model that it stands in for.

Retraining writes only the waiting file, and a start or a reload reads only the one in force. The daemon renames one to
the other between days, so whenever it stops, it comes back with the model that the day began on.
"""

import contextlib
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.model.file import load_model
from edge_agent.model.model import Model


def in_force_path(folder: Path, base: str) -> Path:
    return folder / f"retrained-{base}.npz"


def waiting_path(folder: Path, base: str) -> Path:
    return folder / f"retrained-{base}.next.npz"


def load_retrained(path: Path, original: Model, with_history: bool = False) -> Model:
    """Raises InputError unless it differs from `original` in its forecasts alone."""
    try:
        model = load_model(path, with_history)
    except InputError as error:  # Its advice is for model.path.
        raise InputError(f"{str(error).rsplit('. ', 1)[0]}.") from None
    if _frozen(model) != _frozen(original):
        raise InputError(f"{path}: its schedule or its intersection is not that of the model it was made from.")
    return model


def drop_others(folder: Path, base: str) -> None:
    with contextlib.suppress(OSError):
        for path in folder.glob("retrained-*.npz"):
            if path not in (in_force_path(folder, base), waiting_path(folder, base)):
                path.unlink()


def _frozen(model: Model) -> object:
    schedules = [(group.weekdays, group.schedule) for group in model.groups]
    return schedules, model.intersection, model.interval_minutes, model.reach, model.asymmetry, model.flow_inflation

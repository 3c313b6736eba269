"""Movements whose level has changed alone since a model was trained, which is more often a detector than traffic.

A halved or doubled detector would pass any test that is scored on its own counts, so retraining looks for one first.
Up to a quarter of a signal's movements may change alone, as when one camera slips. More than that is traffic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.faults import DetectorFaults
from edge_agent.counts.lasting_faults import SHIFT_FACTOR, few_movements

MIN_SHIFT_SHARE = 0.02
"""A shift of less than this share of the intersection's traffic cannot move the splits much."""
WHAT_TO_DO = "Check the detectors. If the change is real, `export` the counts and `train` on them."


@dataclass(frozen=True)
class Suspicion:
    """`text` is a sentence. `undercounts` if any of the movements has fallen."""

    text: str
    undercounts: bool


def lone_shift(read: Floats, usual: Floats, movements: Sequence[str], since: date) -> Suspicion | None:
    """From one signal's daily totals, and what the model takes as usual on those days, both (D, M)."""
    levels = np.median((read + 1) / (usual + 1), axis=0)
    sizeable = np.abs(np.median(read - usual, axis=0)) > MIN_SHIFT_SHARE * usual.sum(axis=1).mean()
    shifted = {
        name: level
        for m, (name, level) in enumerate(zip(movements, levels, strict=True))
        if sizeable[m] and len(movements) > 1
        if np.abs(np.log([level, level / np.median(np.delete(levels, m))])).min() >= np.log(SHIFT_FACTOR)
    }
    if not 0 < len(shifted) <= few_movements(len(movements)):
        return None
    named = " and ".join(f"{name} at {level:.0%}" for name, level in shifted.items())
    text = f"Since {since} the counts have had {named} of usual, and the other movements have not followed."
    return Suspicion(text, undercounts=min(shifted.values()) < 1)


def fade(faults: DetectorFaults, trained_until: date, daily_vehicles: float) -> Suspicion | None:
    """Each refit would follow a fading detector a little way down, and none would see a shift.

    A fall that was plain before the model's last day has been accepted, by whoever ran `train` on it.
    """
    fading = [
        f"{fall.movement} has faded to {fall.factor:.0%}"
        for fall in faults.falls()
        if fall.first > trained_until and fall.last == faults.dates[-1]
        if fall.lost_vehicles > MIN_SHIFT_SHARE * daily_vehicles
    ]
    if not 0 < len(fading) <= few_movements(len(faults.history.movements)):
        return None
    text = f"{' and '.join(fading)} of its earlier level, and the other movements have not followed."
    return Suspicion(text, undercounts=True)

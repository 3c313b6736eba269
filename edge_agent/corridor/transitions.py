"""What a change of plan costs while the controllers get into step.

Each controller finds itself some seconds from its new offset, and works that off by lengthening or shortening its
cycles, whichever is quicker. Meanwhile its links have no progression, and its queues wait through the seconds moved.
"""

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.steady import PlanRows

LENGTHEN, SHORTEN = 0.2, 0.12
"""The share of a cycle that may be added or cut. The rates are the vendor's, and these are common settings."""


def correction_s(old: PlanRows | None, new: PlanRows, clock_s: Floats) -> tuple[Floats, Floats]:
    """(N, signals): the seconds that each signal moves by, and how long that takes, for changes at `clock_s` (N,).

    A controller takes up the new plan at its old one's next zero. From free operation its error is a matter of
    chance, so the mean over the cycle is taken.
    """
    cycle_s = new.cycle_s[:, None]
    if old is None:
        error_s = cycle_s * ((np.arange(12) + 0.5) / 12)[:, None, None] + 0 * new.zeros_s
    else:
        taken_up_s = clock_s[:, None] + (old.zeros_s - clock_s[:, None]) % old.cycle_s[:, None]
        error_s = ((new.zeros_s - taken_up_s) % cycle_s)[None]
    lengthens = error_s / LENGTHEN <= (cycle_s - error_s) / SHORTEN
    moved_s = np.where(lengthens, error_s, cycle_s - error_s)
    return moved_s.mean(axis=0), (moved_s / np.where(lengthens, LENGTHEN, SHORTEN)).mean(axis=0)


def out_of_step_s(lasting_s: Floats) -> Floats:
    """(N, signals): how long each signal lacks progression, which is until it and its neighbours are all in step."""
    padded = np.pad(lasting_s, ((0, 0), (1, 1)), mode="edge")
    return np.asarray((np.maximum(lasting_s, padded[:, :-2]) + np.maximum(lasting_s, padded[:, 2:])) / 2)

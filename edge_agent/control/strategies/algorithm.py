"""One step of the paper's Algorithm 1: given a forecast, when should the next plan start?"""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.timing.misfit import earliest_minimum, misfit, tail_fits


@dataclass(frozen=True)
class Choice:
    """Switch after `wait` more intervals (0 is now), to a plan designed for `flows_vph`."""

    wait: int
    flows_vph: Floats


def choose_switch(
    forecast_vph: Floats, running_vph: Floats, next_vph: Floats | None, max_wait: int, asymmetry: float
) -> Choice:
    """Minimise the misfit of the running plan until the switch, plus the next plan's after it.

    `forecast_vph`, (h, M), runs from now to the nominal end of the next period, and h > `max_wait`.
    With `next_vph` the next plan is fixed and only its time moves; with None its flows are fitted too.
    Ties go to the earliest time.
    """
    waits = np.arange(max_wait + 1)
    before = np.append(0.0, misfit(forecast_vph[:max_wait], running_vph, asymmetry).cumsum())
    if next_vph is None:
        flows_vph, after = tail_fits(forecast_vph, waits, asymmetry)
    else:
        flows_vph = np.tile(next_vph, (len(waits), 1))
        after = misfit(forecast_vph, next_vph, asymmetry)[::-1].cumsum()[::-1][waits]
    wait = int(earliest_minimum(before + after, forecast_vph))
    return Choice(wait, flows_vph[wait])

"""The health of each movement's detection, judged as a decision would judge it."""

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control.state import Setup, State
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import Day, hh_mm
from edge_agent.counts.screening import Screened, screen

OLD_CLOCK_H = 4
"""For how long from the start of the repeated hour traffic may keep to the old time: until the night is over."""


def screened_day(setup: Setup, state: State) -> Screened:
    """The whole day, screened whether or not the guards are on."""
    lanes = setup.designer.intersection.movement_lanes
    usual_vph = _usual_vph(state.day, state.group.mean_day_vph, setup.intervals_per_hour)
    return screen(state.day.flows_vph(state.vehicles), usual_vph, lanes, setup.designer.interval_h)


def _usual_vph(day: Day, mean_day_vph: Floats, intervals_per_hour: int) -> Floats:
    """What to expect of the day. When the clocks go back, people who are out go home by the old time.

    So 02:00 has the traffic of a usual 03:00, which would look like a dip. The lesser of the two is expected.
    """
    repeated = len(day.slots) - day.slot_count
    if repeated <= 0:
        return mean_day_vph
    first = next(slot for interval, slot in enumerate(day.slots) if slot != interval)
    night = slice(first, first + OLD_CLOCK_H * intervals_per_hour)
    usual_vph = mean_day_vph.copy()
    usual_vph[night] = np.minimum(mean_day_vph, np.roll(mean_day_vph, -repeated, axis=0))[night]
    return usual_vph


def detector_health(setup: Setup, state: State, now: float) -> dict[str, Document]:
    """The verdict is on the last hour, so one good reading does not clear a detector that comes and goes."""
    day, seen = state.day, screened_day(setup, state)
    heard = ~np.isnan(day.flows_vph(state.vehicles))
    overdue = int(np.clip((now - setup.grace_s - day.start) // day.interval_s, 0, len(day.slots)))
    since = day.slots[max(overdue - setup.intervals_per_hour, 0)]
    health = {}
    for column, movement in enumerate(setup.movements):
        slots = np.flatnonzero(heard[:, column])
        if faults := [fault for fault, found in seen.faults.items() if found[since:, column].any()]:
            verdict, detail = "suspect", f"A reading in the last hour looks like {' or '.join(faults)}."
        elif heard[since:, column].any():
            verdict, detail = "ok", "Counting."
        elif overdue >= setup.intervals_per_hour:
            verdict, detail = "silent", "No count in the last hour."
        else:
            verdict, detail = "waiting", "No count yet today."
        health[movement] = {
            "state": verdict,
            "detail": detail,
            "last_count": hh_mm(day.minute(int(slots[-1]))) if len(slots) else None,
            "doubted_today": sum(int(found[:, column].sum()) for found in seen.faults.values()),
        }
    return health

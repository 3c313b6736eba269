"""Choosing the days to train on, and saying why the others are left out."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import TypeVar

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.config.schema import Config
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.counts.faults import find_faults
from edge_agent.counts.movements import parse_movement
from edge_agent.counts.records import History
from edge_agent.counts.screening import Screened, known_median, outages, screen

DAYTIME_MINUTES = range(6 * 60, 22 * 60)
MAX_MENDED_SHARE = 0.1
"""With guards on, a day is mended if no movement lacks more than this share of its intervals."""
LONG_CYCLE_S = 120
"""The signal may have run this cycle while it was counted, even if the site file asks for a shorter one."""
SERVABLE_MARGIN = 1.1
"""Saturation flows are estimates, and drivers use some of the yellow."""
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Selection:
    """The latest usable days, oldest first, each with its flows (T, M); and what became of the rest.

    `believed_vph` has NaN for each reading that was not believed. It is for a fit that can bear gaps, so it
    also has the days that were too gappy to mend, if most of their readings are good.
    """

    flows_vph: dict[date, Floats]
    believed_vph: dict[date, Floats]
    left_out: dict[date, str]
    mended: int
    older: int


def servable_vph(config: Config) -> Floats:
    """(M,): the most that each movement's lanes could serve for an hour, with every other phase at its minimum."""
    intersection = config.site.intersection
    cycle_s = max(config.timing.cycle.max, intersection.min_cycle_s, LONG_CYCLE_S)
    green_shares = []
    for group in intersection.lane_groups:
        turns_on_red = all((turn := parse_movement(name)) and turn.turns == "R" for name in group.movements)
        longest_s = intersection.phases[group.phase].min_split_s + intersection.most_spare_s(cycle_s)
        green_shares.append(1.0 if turns_on_red or group.permitted_phase else longest_s / cycle_s)
    return np.asarray(SERVABLE_MARGIN * intersection.membership @ (intersection.saturation_vph * green_shares))


def select_site_days(config: Config, history: History, weekdays: tuple[str, ...], until: date, limit: int) -> Selection:
    """`select_days`, with the site file's lanes, greens and `control.guards`."""
    lanes = config.site.intersection.movement_lanes if config.control.guards else None
    return select_days(history, weekdays, until, limit, lanes, servable_vph(config))


def select_days(
    history: History,
    weekdays: tuple[str, ...],
    until: date,
    limit: int,
    lanes: Floats | None,
    servable: Floats | None = None,
) -> Selection:
    """Take up to `limit` days on those weekdays. `lanes`, by movement, turns the guards on.

    False calls are replaced with guards on or off. `servable` is from `servable_vph`. No day after `until` is read.
    """
    first, last = min(history.vehicles), min(until, max(history.vehicles))
    span = (first + timedelta(days=n) for n in range((last - first).days + 1))
    dates = [day for day in span if WEEKDAYS[day.weekday()] in weekdays]
    recorded = {day: history.flows_vph(day) for day in dates if day in history.vehicles}
    if not recorded:
        return Selection({}, {}, dict.fromkeys(dates, "no counts"), 0, 0)
    faults = find_faults(history, until, servable)
    row = {day: n for n, day in enumerate(faults.dates)}
    wrong = faults.false_calls | faults.dead[:, None]
    sound_vph = np.where(wrong, np.nan, faults.flows_vph)
    rows = [row[day] for day in recorded]
    usual_total_vph = known_median(faults.flows_vph[rows].sum(axis=2), axis=0)
    usual_vph = _usual_day(sound_vph[rows], wrong[rows], limit)

    chosen: dict[date, Floats] = {}
    believed: dict[date, Floats] = {}
    left_out: dict[date, str] = {}
    mended = 0
    while dates and len(chosen) < limit:
        day = dates.pop()
        if day not in recorded:
            left_out[day] = "no counts"
            continue
        n = row[day]
        false_calls, expected_vph = faults.false_calls[n], faults.expected_vph[n]
        if lanes is None:
            screened = Screened(np.where(false_calls, np.nan, recorded[day]), {})
            outcome = _as_recorded(history, day, np.where(false_calls, expected_vph, recorded[day]), usual_total_vph)
        else:
            screened = screen(sound_vph[n], usual_vph, lanes, history.calendar.interval_minutes / 60)
            stand_in_vph = np.where(false_calls & np.isnan(usual_vph), expected_vph, usual_vph)
            outcome = _mended(history, sound_vph[n], screened, stand_in_vph, wrong[n])
        if isinstance(outcome, str):
            left_out[day] = outcome
            mostly_known = np.isnan(screened.flows_vph).mean() < 0.5
            if lanes is not None and mostly_known:
                believed[day] = screened.flows_vph
        else:
            chosen[day], believed[day] = outcome, screened.flows_vph
            if not np.array_equal(outcome, recorded[day]):
                mended += 1
    return Selection(_oldest_first(chosen), _oldest_first(believed), _oldest_first(left_out), mended, len(dates))


def _usual_day(sound_vph: Floats, wrong: Bools, limit: int) -> Floats:
    """(T, M): the median of the span that is trained on, or a lasting change would be a fault for years.

    A detector that has been dead for all of that span has its usual day from before.
    """
    usual_vph = known_median(sound_vph[-limit:], axis=0)
    lost = np.isnan(usual_vph) & wrong[-limit:].any(axis=0)
    return np.where(lost, known_median(sound_vph, axis=0), usual_vph) if lost.any() else usual_vph


def _oldest_first(by_day: dict[date, _Value]) -> dict[date, _Value]:
    return dict(reversed(by_day.items()))


def _as_recorded(history: History, day: date, flows_vph: Floats, usual_total_vph: Floats) -> Floats | str:
    """The day's flows, or why they are unusable with guards off."""
    minutes = np.arange(len(flows_vph)) * history.calendar.interval_minutes
    if (unknown := np.isnan(flows_vph).any(axis=1)).any():
        if not np.isnan(history.vehicles[day]).any():
            return "the clock change skips an hour"
        return f"counts unknown in {_intervals(minutes[unknown].tolist())}"
    if (dead := outages(flows_vph, usual_total_vph) & np.isin(minutes, DAYTIME_MINUTES)).any():
        return f"an outage: zero on every movement in {_intervals(minutes[dead].tolist())}"
    return flows_vph


def _mended(history: History, flows_vph: Floats, screened: Screened, usual_vph: Floats, wrong: Bools) -> Floats | str:
    """The day's screened flows with small gaps filled from the usual day, or why the gaps are too large.

    The readings known to be `wrong` are filled however many they are, since the other movements' are worth having.
    """
    interval_minutes = history.calendar.interval_minutes
    gaps = np.isnan(screened.flows_vph)
    unfillable = (gaps & np.isnan(usual_vph)).any(axis=0)
    too_gappy = unfillable | ((gaps & ~wrong).mean(axis=0) > MAX_MENDED_SHARE)
    if too_gappy.any():
        worst = int((gaps.sum(axis=0) * too_gappy).argmax())
        causes = {"unknown": np.isnan(flows_vph)} | screened.faults
        cause = max(causes, key=lambda name: int(causes[name][:, worst].sum()))
        which = "every movement" if too_gappy.all() else history.movements[worst]
        minutes = np.flatnonzero(gaps[:, worst]) * interval_minutes
        return f"{which} has no usable count ({cause}) in {_intervals(minutes.tolist())}"
    usual_sum = usual_vph[~gaps & ~np.isnan(usual_vph)].sum()
    level = np.nansum(screened.flows_vph) / usual_sum if usual_sum else 1.0
    return np.where(gaps, level * usual_vph, screened.flows_vph)


def _intervals(minutes: list[int]) -> str:
    if len(minutes) == 1:
        return f"the interval at {hh_mm(minutes[0])}"
    return f"{len(minutes)} intervals from {hh_mm(minutes[0])}"

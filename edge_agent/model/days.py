"""Choosing the days to train on, and saying why the others are left out."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import TypeVar

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.counts.records import History
from edge_agent.counts.screening import Screened, known_median, outages, screen

DAYTIME_MINUTES = range(6 * 60, 22 * 60)
MAX_MENDED_SHARE = 0.1
"""With guards on, a day is mended if no movement lacks more than this share of its intervals."""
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


def select_days(
    history: History, weekdays: tuple[str, ...], until: date, limit: int, lanes: Floats | None
) -> Selection:
    """Take up to `limit` days on those weekdays. `lanes`, by movement, turns the guards on."""
    first, last = min(history.vehicles), min(until, max(history.vehicles))
    span = (first + timedelta(days=n) for n in range((last - first).days + 1))
    dates = [day for day in span if WEEKDAYS[day.weekday()] in weekdays]
    recorded = {day: history.flows_vph(day) for day in dates if day in history.vehicles}
    if not recorded:
        return Selection({}, {}, dict.fromkeys(dates, "no counts"), 0, 0)
    # The guards judge a day against the span that is trained on, or a lasting change would be a fault for years.
    reference_days = list(recorded.values())
    if lanes is not None:
        reference_days = reference_days[-limit:]
    stacked = np.array(reference_days)
    usual_vph, usual_total_vph = known_median(stacked, axis=0), known_median(stacked.sum(axis=2), axis=0)

    chosen: dict[date, Floats] = {}
    believed: dict[date, Floats] = {}
    left_out: dict[date, str] = {}
    mended = 0
    while dates and len(chosen) < limit:
        day = dates.pop()
        if day not in recorded:
            left_out[day] = "no counts"
            continue
        if lanes is None:
            screened = Screened(recorded[day], {})
            outcome = _as_recorded(history, day, recorded[day], usual_total_vph)
        else:
            screened = screen(recorded[day], usual_vph, lanes, history.calendar.interval_minutes / 60)
            outcome = _mended(history, recorded[day], screened, usual_vph)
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


def _mended(history: History, flows_vph: Floats, screened: Screened, usual_vph: Floats) -> Floats | str:
    """The day's screened flows with small gaps filled from the usual day, or why the gaps are too large."""
    interval_minutes = history.calendar.interval_minutes
    gaps = np.isnan(screened.flows_vph)
    unfillable = (gaps & np.isnan(usual_vph)).any(axis=0)
    too_gappy = unfillable | (gaps.mean(axis=0) > MAX_MENDED_SHARE)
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

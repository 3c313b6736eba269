"""Detector health, by day and movement. It looks at the whole history, so it informs people and no decision."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from enum import IntEnum
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.counts.faults import DetectorFaults, FalseCaller, find_faults
from edge_agent.counts.lasting_faults import MIN_DAILY_VEHICLES, SHIFT_FACTOR, Fall
from edge_agent.counts.records import History
from edge_agent.counts.screening import IMPOSSIBLE, OUTAGE, STUCK, known_median, screen
from edge_agent.model.days import MAX_MENDED_SHARE

STUCK_INTERVALS = 8
STUCK_MIN_VEHICLES = 10
SHIFT_DAYS = 14
MAJOR_SHIFT = 0.1
"""A shift by less than this share of the intersection's traffic is reported, but does not spoil the days after."""


class DetectorStatus(IntEnum):
    """From SHIFTED on, the day's counts cannot be taken at face value."""

    GOOD = 0
    BRIEF = 1
    SHIFTED = 2
    DROPOUTS = 3
    STUCK = 4
    IMPOSSIBLE = 5
    DEAD = 6
    OUTAGE = 7
    MISSING = 8
    FALSE_CALLS = 9


_SCREENED = {IMPOSSIBLE: DetectorStatus.IMPOSSIBLE, OUTAGE: DetectorStatus.OUTAGE, STUCK: DetectorStatus.STUCK}


@dataclass(frozen=True)
class Shift:
    """From `day`, a movement read `factor` times what it had, and the others did not follow."""

    movement: str
    day: date
    factor: float


@dataclass(frozen=True)
class Spell:
    """Consecutive days with one fault. `movement` is None where every movement has it."""

    movement: str | None
    status: DetectorStatus
    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


@dataclass(frozen=True)
class Health:
    """`status` and `vehicles` are (D, M), over every date from the first count to the last.

    `fades` are the falls of level that came too slowly to be among the `shifts`.
    """

    dates: list[date]
    movements: tuple[str, ...]
    status: Ints
    vehicles: Floats
    shifts: list[Shift]
    fades: list[Fall]
    false_callers: list[FalseCaller]

    def faults(self, day: date) -> dict[str, DetectorStatus]:
        row = self.status[(day - self.dates[0]).days]
        return {
            name: DetectorStatus(code)
            for name, code in zip(self.movements, row, strict=True)
            if code > DetectorStatus.BRIEF
        }

    @property
    def silent(self) -> list[str]:
        """The movements that never count a vehicle."""
        return [name for name, total in zip(self.movements, np.nansum(self.vehicles, axis=0), strict=True) if not total]

    def spells(self) -> list[Spell]:
        """Longest first. Shifts of level are in `shifts`."""
        common = (self.status == self.status[:, :1]).all(axis=1)
        tracks: dict[str | None, Ints] = {None: np.where(common, self.status[:, 0], DetectorStatus.GOOD)}
        tracks |= dict(zip(self.movements, np.where(common[:, None], DetectorStatus.GOOD, self.status).T, strict=True))
        found = [
            Spell(name, DetectorStatus(track[start]), self.dates[start], self.dates[end - 1])
            for name, track in tracks.items()
            for start, end in _runs(track)
            if track[start] > DetectorStatus.SHIFTED
        ]
        return sorted(found, key=lambda spell: (-spell.days, spell.first))


def check_health(history: History, lanes: Floats, servable_vph: Floats | None = None) -> Health:
    """Judge each day against the median day of its weekday. `lanes` and `servable_vph` are by movement."""
    faults = find_faults(history, servable_vph=servable_vph)
    corrected = faults.corrected()
    first, last = min(history.vehicles), max(history.vehicles)
    dates = [first + timedelta(days=n) for n in range((last - first).days + 1)]
    status = np.full((len(dates), len(history.movements)), DetectorStatus.MISSING, dtype=np.int64)
    vehicles, levels = np.full((2, *status.shape), np.nan)
    interval_h = history.calendar.interval_minutes / 60
    for weekday in {day.weekday() for day in history.vehicles}:
        rows = [n for n, day in enumerate(dates) if day.weekday() == weekday and day in history.vehicles]
        days_vph = np.array([history.flows_vph(dates[n]) for n in rows])
        vehicles[rows] = np.nansum(days_vph, axis=1) * interval_h
        # Days of nothing but zeros are kept out, or a detector dead for half the history would look normal.
        corrected_vph = np.array([corrected.flows_vph(dates[n]) for n in rows])
        usual_vph = np.nan_to_num(known_median(np.where(vehicles[rows][:, None] > 0, corrected_vph, np.nan), axis=0))
        usual = usual_vph.sum(axis=0) * interval_h
        levels[rows] = vehicles[rows] / np.where(usual >= MIN_DAILY_VEHICLES, usual, np.nan)
        for n, flows_vph in zip(rows, days_vph, strict=True):
            real = np.unique(history.calendar.day(dates[n]).slots)
            status[n] = _day_status(flows_vph[real], usual_vph[real], lanes, interval_h)

    _mark_too_high(status, faults)
    if not np.nansum(vehicles):
        status[status != DetectorStatus.MISSING] = DetectorStatus.OUTAGE
    levels[(status > DetectorStatus.BRIEF) | (levels == 0)] = np.nan
    usual_vehicles = np.nan_to_num(known_median(np.where(vehicles > 0, vehicles, np.nan), axis=0))
    shifts = []
    for m, name in enumerate(history.movements):
        steps = _steps(np.log(levels), m)
        shifts += [Shift(name, dates[n], float(np.exp(step))) for n, step in steps.items()]
        off_vehicles = _off_level(levels[:, m], steps) * usual_vehicles[m]
        status[off_vehicles > MAJOR_SHIFT * usual_vehicles.sum(), m] = DetectorStatus.SHIFTED
    fades = [fall for fall in faults.falls() if not any(_explains(shift, fall) for shift in shifts)]
    for fade in fades:
        if fade.lost_vehicles > MAJOR_SHIFT * usual_vehicles.sum():
            track = status[
                (fade.first - first).days : (fade.last - first).days + 1, history.movements.index(fade.movement)
            ]
            track[track <= DetectorStatus.BRIEF] = DetectorStatus.SHIFTED
    shifts.sort(key=lambda shift: shift.day)
    return Health(dates, history.movements, status, vehicles, shifts, fades, faults.false_callers())


def _mark_too_high(status: Ints, faults: DetectorFaults) -> None:
    """Adds false calls, and flows that the greens could not serve, to the days (D, M) that have no graver fault."""
    rows = [(day - faults.dates[0]).days for day in faults.dates]
    too_high = {
        DetectorStatus.FALSE_CALLS: faults.false_calls.any(axis=1),
        DetectorStatus.IMPOSSIBLE: faults.overfull.mean(axis=1) > MAX_MENDED_SHARE,
    }
    for kind, found in too_high.items():
        status[rows] = np.where(found & (status[rows] <= DetectorStatus.BRIEF), kind, status[rows])


def _explains(shift: Shift, fall: Fall) -> bool:
    """Whether the fall is that step, which takes some days to become plain."""
    near = abs((fall.first - shift.day).days) <= 2 * SHIFT_DAYS
    return near and shift.movement == fall.movement and shift.factor < 1


def _day_status(flows_vph: Floats, usual_vph: Floats, lanes: Floats, interval_h: float) -> Ints:
    """(M,): a fault over more of the day than training would mend is named, and a shorter one is brief."""
    faults = {DetectorStatus.MISSING: np.isnan(flows_vph), DetectorStatus.STUCK: _stuck(flows_vph * interval_h)}
    for name, found in screen(flows_vph, usual_vph, lanes, interval_h).faults.items():
        kind = _SCREENED.get(name, DetectorStatus.DROPOUTS)
        faults[kind] = faults.get(kind, False) | found
    spoiled = np.any(list(faults.values()), axis=0).mean(axis=0)
    commonest = np.array(list(faults))[np.sum(list(faults.values()), axis=1).argmax(axis=0)]
    status = np.where(
        spoiled > MAX_MENDED_SHARE, commonest, np.where(spoiled > 0, DetectorStatus.BRIEF, DetectorStatus.GOOD)
    )

    expected = np.where(np.isnan(flows_vph), 0, usual_vph).sum(axis=0) * interval_h
    empty = np.nansum(flows_vph, axis=0) == 0
    blank = np.isnan(flows_vph).all(axis=0)
    if empty.all() and expected.sum() >= MIN_DAILY_VEHICLES:
        return np.where(blank, DetectorStatus.MISSING, DetectorStatus.OUTAGE)
    return np.where(empty & (expected >= MIN_DAILY_VEHICLES), DetectorStatus.DEAD, status)


def _stuck(vehicles: Floats) -> Bools:
    """(T, M): the readings in a long run of one sizeable count."""
    windows = sliding_window_view(vehicles, STUCK_INTERVALS, axis=0)
    begins = (windows == windows[..., :1]).all(axis=2) & (windows[..., 0] >= STUCK_MIN_VEHICLES)
    padded = np.pad(begins, ((STUCK_INTERVALS - 1, STUCK_INTERVALS - 1), (0, 0)))
    return np.asarray(sliding_window_view(padded, STUCK_INTERVALS, axis=0).any(axis=2))


def _steps(log_levels: Floats, movement: int) -> dict[int, float]:
    """The days on which one movement's level (D, M) steps, and by how much, in logarithms.

    The step has to show both in its own counts and against the other movements', which a season moves too.
    """
    days = np.flatnonzero(~np.isnan(log_levels[:, movement]))
    if len(days) < 2 * SHIFT_DAYS or log_levels.shape[1] < 2:
        return {}
    own = log_levels[days, movement]
    others = np.nan_to_num(known_median(np.delete(log_levels[days], movement, axis=1), axis=1))
    windows = sliding_window_view(np.array([own, own - others]), SHIFT_DAYS, axis=1)
    medians, means = np.median(windows, axis=2), windows[1].mean(axis=1)
    steps = medians[:, SHIFT_DAYS:] - medians[:, :-SHIFT_DAYS]
    large = (np.abs(steps) >= np.log(SHIFT_FACTOR)).all(axis=0)
    # Medians tell a step from a few odd days, but are flat around it. Means peak on the day itself.
    sharpness = np.where(large, np.abs(means[SHIFT_DAYS:] - means[:-SHIFT_DAYS]), 0.0)
    found = {}
    while sharpness.any():
        peak = int(sharpness.argmax())
        found[int(days[peak + SHIFT_DAYS])] = float(steps[0, peak])
        sharpness[max(peak - SHIFT_DAYS + 1, 0) : peak + SHIFT_DAYS] = 0
    return found


def _off_level(levels: Floats, steps: dict[int, float]) -> Floats:
    """(D,): how far each day is from the sound level, in the stretches that have stepped away from it.

    A failing detector mostly undercounts, so the sound level is the highest that lasted.
    """
    stretches = np.split(levels, sorted(steps))
    lasting = min(2 * SHIFT_DAYS, max(map(len, stretches)))
    medians = [float(known_median(stretch, axis=0)) for stretch in stretches]
    sound = max(median for median, stretch in zip(medians, stretches, strict=True) if len(stretch) >= lasting)
    away = np.abs(np.log(np.array(medians) / sound)) > np.log(SHIFT_FACTOR) / 2
    return np.where(np.repeat(away, list(map(len, stretches))), np.abs(levels - sound), 0.0)


def _runs(values: Ints) -> Iterator[tuple[int, int]]:
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return pairwise(edges)

from datetime import timedelta

import numpy as np
import pytest

from edge_agent.study.health import DetectorStatus, check_health
from tests.support.sites import config_with, history_for

CONFIG = config_with()
EBT, EBL = (CONFIG.site.intersection.movements.index(name) for name in ("EBT", "EBL"))


def checked(history):
    return check_health(history, CONFIG.site.intersection.movement_lanes)


def test_sound_counts_with_a_clock_change_a_holiday_and_a_season_have_no_fault():
    history = history_for(CONFIG, 270)
    dates = sorted(history.vehicles)
    for day in [dates[50], *dates[150:]]:
        history.vehicles[day] = np.round(history.vehicles[day] / 2)
    health = checked(history)
    assert health.status.max() <= DetectorStatus.BRIEF
    assert (health.status == DetectorStatus.GOOD).mean() > 0.99
    assert (health.shifts, health.spells(), health.silent) == ([], [], [])


@pytest.mark.parametrize(
    ("rows", "column", "value", "status", "named"),
    [
        (slice(None), EBT, 0, DetectorStatus.DEAD, "EBT"),
        (slice(30, 60), EBT, 1, DetectorStatus.DROPOUTS, "EBT"),
        (slice(30, 60), EBT, 77, DetectorStatus.STUCK, "EBT"),
        (slice(30, 60), EBT, 5000 + np.arange(30), DetectorStatus.IMPOSSIBLE, "EBT"),
        (slice(30, 60), EBT, np.nan, DetectorStatus.MISSING, "EBT"),
        (slice(30, 60), slice(None), 0, DetectorStatus.OUTAGE, None),
        (slice(None), slice(None), 0, DetectorStatus.OUTAGE, None),
    ],
)
def test_each_fault_is_named_with_its_movement_and_days(rows, column, value, status, named):
    history = history_for(CONFIG, 42)
    first = min(history.vehicles) + timedelta(days=10)
    for n in range(3):
        history.vehicles[first + timedelta(days=n)][rows, column] = value
    [spell] = checked(history).spells()
    assert (spell.movement, spell.status, spell.first, spell.days) == (named, status, first, 3)


def test_a_detector_dead_for_most_of_the_history_is_still_dead():
    history = history_for(CONFIG, 70)
    for day in sorted(history.vehicles)[14:]:
        history.vehicles[day][:, EBT] = 0
    assert [(spell.status, spell.days) for spell in checked(history).spells()] == [(DetectorStatus.DEAD, 56)]


@pytest.mark.parametrize(("column", "halved"), [(EBT, range(40, 100)), (EBT, range(60)), (EBL, range(40, 100))])
def test_a_halved_detector_is_dated_and_spoils_its_days_only_on_a_major_movement(column, halved):
    history = history_for(CONFIG, 100)
    dates = sorted(history.vehicles)
    for n in halved:
        history.vehicles[dates[n]][:, column] = np.round(0.4 * history.vehicles[dates[n]][:, column])
    health = checked(history)
    [shift] = health.shifts
    assert (shift.movement, shift.day) == (history.movements[column], dates[halved.start or halved.stop])
    assert shift.factor == pytest.approx(0.4 if halved.start else 2.5, rel=0.1)
    spoiled = np.flatnonzero((health.status == DetectorStatus.SHIFTED).any(axis=1))
    assert spoiled.tolist() == (list(halved) if column == EBT else [])

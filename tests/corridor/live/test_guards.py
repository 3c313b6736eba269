"""What the master believes of today's counts, and what false ones can make it do."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.live import guards
from edge_agent.corridor.live.master import step
from edge_agent.study.corridor.replay import priced_in_advance, replay_corridor_day
from tests.support.masters import (
    ORDINARY_DAY,
    as_histories,
    at,
    counts_until,
    early_peak_setup,
    expected,
    street,
    vehicles_on,
)


def column(name):
    return street()[1].movements.index(name)


def times(factor, *names):
    vehicles = vehicles_on()
    vehicles[:, [column(name) for name in names] or slice(None)] *= factor
    return vehicles


def share_of_sound(vehicles, name, hour=12, **settings):
    false, sound = (expected(each, hour, **settings) for each in (vehicles, vehicles_on()))
    return false.flows_vph[:, column(name)].sum() / sound.flows_vph[:, column(name)].sum()


def test_the_page_lists_every_guard():
    page = (Path(__file__).parents[3] / "docs/explanation/live-corridor.md").read_text("utf-8")
    in_code = re.findall(r"^def ([a-z]\w*)", Path(guards.__file__).read_text("utf-8"), re.MULTILINE)
    assert re.findall(r"^\| `(\w+)` \|", page.partition("## The guards")[2], re.MULTILINE) == in_code


def test_lasting_uneven_growth_is_followed_and_not_doubted():
    vehicles = vehicles_on() * np.random.default_rng(0).uniform(1.25, 1.45, vehicles_on().shape[1])
    for hour in (7, 12, 16):
        grown = expected(vehicles, hour)
        assert grown.flows_vph.sum() == pytest.approx(4 * vehicles[4 * hour : 4 * hour + 6].sum(), rel=0.06)
        assert (grown.notes, grown.late_minutes) == ((), 0)


def test_an_early_peak_is_not_taken_for_growth():
    early = np.roll(vehicles_on(), -4, axis=0)
    outlook = expected(early, 7)
    assert outlook.late_minutes in (-45, -60, -75)
    assert outlook.flows_vph.sum() == pytest.approx(4 * early[28:34].sum(), rel=0.1)


@pytest.mark.parametrize(
    ("factor", "guard", "least", "most"), [(0.4, "no_lone_fall", 0.7, 1), (3, "no_lone_surge", 1, 2)]
)
def test_one_false_detector_is_not_believed(factor, guard, least, most):
    vehicles = times(factor, "NBT at centre")
    assert least < share_of_sound(vehicles, "NBT at centre") < most
    assert not least < share_of_sound(vehicles, "NBT at centre", guards=False) < most
    assert [(note.kind, note.text[:13]) for note in expected(vehicles, 12).notes] == [(guard, "NBT at centre")]


def test_a_surge_that_the_neighbours_see_too_is_believed():
    assert share_of_sound(times(2.2, "EBT at west", "EBT at centre", "EBT at east"), "EBT at centre") > 1.9


@pytest.mark.parametrize("silent", [[], ["west"]])
def test_a_signal_that_counts_every_vehicle_twice_is_not_believed(silent):
    vehicles, columns = vehicles_on(), street()[1].columns
    vehicles[:, columns["east"]] *= 2
    for name in silent:
        vehicles[:, columns[name]] = np.nan
    if silent:
        assert expected(vehicles, 12) == "no usable counts have come from signals west, east in the last hour"
    else:
        assert share_of_sound(vehicles, "EBT at east") == pytest.approx(1, abs=0.1)
        assert expected(vehicles, 12).notes[0].kind == "signal_check"


def test_a_dead_detector_is_not_a_quiet_movement():
    assert share_of_sound(times(0, "EBT at centre"), "EBT at centre") == pytest.approx(1, abs=0.1)


def test_a_silent_signal_follows_its_neighbours_but_most_signals_must_count():
    vehicles, columns = times(1.3), street()[1].columns
    vehicles[:, columns["centre"]] = np.nan
    assert share_of_sound(vehicles, "EBT at centre") == pytest.approx(1.3, abs=0.12)
    vehicles[:, columns["east"]] = np.nan
    assert expected(vehicles, 12) == "no usable counts have come from signals centre, east in the last hour"


def test_a_plan_that_would_cost_dearly_if_a_detector_is_false_is_refused():
    setup = early_peak_setup()
    dearer = np.array([plan == "am" for plan in setup.plans]) * 50
    appraised = {key: replace(own, if_false=own.if_false + dearer) for key, own in setup.appraised.items()}
    for guarded in (True, False):
        own = replace(setup, appraised=appraised, guards=guarded)
        state, _ = step(own, None, counts_until("06:15"), at("06:15"))
        _, (choice,) = step(own, state, counts_until("06:30"), at("06:30"))
        assert (choice.plan == "am", "too_risky" in [note.kind for note in choice.notes]) == (not guarded, guarded)


@pytest.mark.parametrize(("factor", "name"), [(0.5, "EBT at centre"), (2, "WBL at east")])
def test_a_day_with_a_false_detector_is_no_worse_than_the_schedule(factor, name):
    setup, false = replace(street()[1], any_plan=True), as_histories(times(factor, name))
    ran = replay_corridor_day(priced_in_advance(setup, false, ORDINARY_DAY), false, ORDINARY_DAY).schedule
    flows_vph = setup.by_signal(4 * vehicles_on())
    own, scheduled = (
        evaluate(setup.corridor, setup.timing, each, flows_vph).cost_veh_h
        for each in (ran, setup.timing.on(ORDINARY_DAY))
    )
    assert own < 1.005 * scheduled

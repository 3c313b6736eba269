"""The master's timekeeping, and the rules that hold whatever the plans cost."""

import json
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from edge_agent.corridor.live.master import choice_document, next_wake, resume, step
from edge_agent.corridor.live.state import Departure
from edge_agent.corridor.timing import FREE
from edge_agent.counts.records import Count
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY
from edge_agent.study.corridor.replay import priced_in_advance, replay_corridor_day
from tests.support.masters import as_histories, at, counts_until, early_peak_setup, street, vehicles_on


def replayed(setup):
    return replay_corridor_day(setup, street()[2], EARLY_PEAK_DAY)


def with_random_costs(seed, **settings):
    """Costs that swing from one decision to the next, so that only the rules keep the plans steady."""
    random, setup = np.random.default_rng(seed), early_peak_setup()
    appraised = {
        key: replace(own, in_step=own.in_step * random.uniform(0.3, 1.7, own.in_step.shape))
        for key, own in setup.appraised.items()
    }
    return replace(setup, appraised=appraised, guards=False, **settings)


def test_an_early_peak_brings_its_plans_forward_and_says_why():
    replay = replayed(early_peak_setup())
    (morning, *_) = replay.departures
    assert (morning.plan, morning.until) == ("am", at("07:00"))
    assert at("06:15") <= morning.start <= at("06:35")
    choice = next(each for each in replay.choices if each.changed)
    assert choice.reason.startswith(f"Start am at {morning.start:%H:%M}")
    assert "60 minutes early" in choice.reason
    assert json.loads(json.dumps(choice_document(choice)))["departures"][0]["start"] == morning.start.isoformat()


def test_pricing_a_day_in_advance_changes_no_decision():
    start, counts = at("06:00"), counts_until("06:00")
    (_, (fresh,)), (_, (cached,)) = (step(setup, None, counts, start) for setup in (street()[1], early_peak_setup()))
    assert fresh.changed
    assert (fresh.departures, fresh.reason) == (cached.departures, cached.reason)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("any_plan", [False, True])
def test_the_rules_hold_whatever_the_costs(seed, any_plan):
    setup = with_random_costs(seed, any_plan=any_plan, grace_s=(180, 0, 200, 600)[seed])
    replay, before = replayed(setup), ()
    for choice in replay.choices:
        fixed_until = choice.boundary + timedelta(seconds=setup.grace_s + 120)

        def fixed(departures, since=choice.boundary, until=fixed_until):
            cut = [(each.plan, max(each.start, since), min(each.until, until)) for each in departures]
            return [each for each in cut if each[1] < each[2]]

        assert fixed(choice.departures) == fixed(before)
        assert all(a.until <= b.start for a, b in pairwise(choice.departures))
        before = choice.departures

    minutes, plans = zip(*replay.schedule, strict=True)
    assert replay.departures
    assert len(plans) - 1 <= 12
    assert np.diff([*minutes, 1440]).min() >= 30
    if not any_plan:
        scheduled_minutes, scheduled_plans = zip(*setup.timing.on(EARLY_PEAK_DAY), strict=True)
        assert plans == scheduled_plans
        assert np.abs(np.subtract(minutes, scheduled_minutes)).max() <= 45


def test_free_is_run_only_if_the_schedule_uses_it():
    _, setup, histories = street()
    never_free = replace(setup.timing, schedule=dict.fromkeys(setup.timing.schedule, ((0, "am"),)))
    setup = priced_in_advance(replace(setup, timing=never_free, any_plan=True), histories, EARLY_PEAK_DAY)
    ran = {plan for _, plan in replayed(setup).schedule}
    assert "midday" in ran
    assert FREE not in ran


def test_when_and_how_often_counts_come_within_the_grace_period_makes_no_difference():
    setup, random = with_random_costs(0, any_plan=True), np.random.default_rng(0)
    arrivals = [(count.start + 900 + random.uniform(0, 180), name, count) for name, count in counts_until("23:45") * 2]
    (state, _), choices = step(setup, None, [], at("00:00")), []
    for instant, name, count in sorted(arrivals, key=lambda arrival: arrival[0]):
        state, made = step(setup, state, [(name, count)], datetime.fromtimestamp(instant, UTC))
        choices += made
    on_time = replayed(setup)
    assert state.departures_today == on_time.departures
    assert [each.reason for each in choices] == [each.reason for each in on_time.choices]


def test_a_late_signal_is_waited_for_until_the_grace_period_ends():
    setup = street()[1]
    counts = [(n, count) for n, count in counts_until("06:00") if (n, count.start) != ("east", at("05:45").timestamp())]
    state, choices = step(setup, None, counts, at("06:00"))
    assert (choices, next_wake(setup, state)) == ([], at("06:03"))
    state, (choice,) = step(setup, state, [], at("06:03"))
    assert (choice.effective, next_wake(setup, state)) == (at("06:05"), at("06:15"))


def test_a_signal_that_returns_within_the_grace_period_cannot_change_that_decision():
    setup, counts = street()[1], counts_until("06:00")
    others = [(name, count) for name, count in counts if name != "east"]
    returned = [(name, Count(count.start, 3 * count.vehicles)) for name, count in counts if name == "east"][-1:]
    (_, (without,)), (_, (back,)) = (step(setup, None, each, at("06:00")) for each in (others, others + returned))
    assert without == back
    assert "Signal east has no usable counts" in without.notes[0].text


def test_a_stalled_master_still_gives_notice():
    setup = early_peak_setup()
    state, _ = step(setup, None, [], at("05:20"))
    _, (choice,) = step(setup, state, counts_until("06:00"), at("06:12", seconds=40))
    assert (choice.boundary, choice.effective) == (at("06:00"), at("06:15"))


def test_a_member_that_is_not_ready_ends_every_departure_at_once():
    setup = early_peak_setup()
    state = resume(setup, [Departure("am", at("06:15"), at("07:00"))], at("06:20"))
    state, (dropped,) = step(setup, state, counts_until("06:15"), at("06:21", seconds=30), may_order=False)
    assert (state.departures, dropped.changed, dropped.plan) == ((), True, FREE)
    state, (idle,) = step(setup, state, counts_until("06:30"), at("06:30"), may_order=False)
    assert (idle.changed, state.departures) == (False, ())
    # The counts were kept, and the plan that took over at 06:21 gets its 30 minutes.
    state, (choice,) = step(setup, state, counts_until("06:45")[-1:], at("06:48"))
    assert choice.level is not None
    assert all(each.start >= at("06:51") for each in state.departures)


def test_a_restarted_master_goes_on_as_if_it_had_not_stopped():
    setup = with_random_costs(1, any_plan=True)
    whole = replayed(setup)
    decided = next(choice for choice in whole.choices if choice.boundary == at("12:00")).departures
    over = [each for each in whole.departures if each.until <= at("12:00")]
    stale = [Departure("gone", at("13:00"), at("14:00")), Departure("am", at("13:00", date(2024, 5, 13)), at("00:00"))]
    state = resume(setup, [*over, *decided, *stale], at("12:07"))
    while (now := next_wake(setup, state)) < at("23:59"):
        state, _ = step(setup, state, counts_until(f"{now:%H:%M}"), now)
    assert over
    assert state.departures_today == whole.departures


def test_without_counts_it_returns_to_the_schedule_as_soon_as_the_plan_has_had_its_time():
    setup = replace(street()[1], any_plan=True)
    state = resume(setup, [Departure("pm", at("10:05"), at("11:30"))], at("10:10"))
    state, (choice,) = step(setup, state, [], at("10:18"))
    assert state.departures == (Departure("pm", at("10:05"), at("10:35")),)
    assert choice.reason.endswith("returns to the schedule at 10:35.")


@pytest.mark.parametrize(("day", "intervals"), [(date(2024, 3, 10), 92), (date(2024, 11, 3), 100)])
def test_a_clock_change_leaves_the_plans_at_their_times_on_the_clock(day, intervals):
    setup, sunday = street()[1], vehicles_on(date(2024, 5, 12))
    vehicles = sunday[list(setup.calendar.day(day).slots)]
    histories = as_histories(vehicles, day)
    replay = replay_corridor_day(priced_in_advance(setup, histories, day), histories, day)
    assert len(replay.choices) == intervals - 1
    assert [plan for _, plan in replay.schedule] == [FREE, "midday", FREE]
    assert abs(replay.schedule[1][0] - 8 * 60) <= 45
    assert abs(replay.schedule[2][0] - 21 * 60) <= 45

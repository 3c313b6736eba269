"""A corridor's members and their writers, judged by what their simulated controllers do."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from itertools import count

import pytest

from edge_agent.corridor.timing import FREE
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import ForbiddenError
from edge_agent.ntcip.tables.database import DayPlanEvent
from edge_agent.orders.messages import PlanSpan
from tests.support.hand_corridor import COMMAND, HandCorridor, LinkTrouble
from tests.support.sites import UNUSUAL, at
from tests.support.stations import ALL_NIGHT, IDS, TIMING

SETTLED_S = 4 * 60
"""From the daemons' start to a span's: a first survey, a moment of being ready, and the notice."""


def span_of(plan, start, until, day=UNUSUAL):
    return PlanSpan(plan, at(start, day), at(until, day))


EARLY_PEAK = span_of("peak", "15:00", "15:20")


@pytest.fixture
def corridor_for(monkeypatch):
    """Makes a corridor whose master decides on those spans two minutes before the first."""
    monkeypatch.setattr("edge_agent.orders.master.SETTLE_S", 15)  # Waiting would be half of each test.
    with ExitStack() as stack:

        def make(*spans, east_traits=(), **settings):
            corridor = HandCorridor(spans[0].start - SETTLED_S, traits={"east": east_traits}, **settings)
            corridor.core.wishes = [(spans[0].start - 120, spans)]
            return stack.enter_context(corridor), corridor.cabinets["east"]

        yield make


@pytest.fixture
def under_way(corridor_for):
    def make(span=EARLY_PEAK, **settings):
        corridor, east = corridor_for(span, **settings)
        corridor.run_until(span.start + 20)
        assert plans(corridor) == {span.plan}
        return corridor, east

    return make


def plans(corridor):
    return {cabinet.plan() for cabinet in corridor.cabinets.values()}


def commanded(corridor):
    return [site for site, cabinet in corridor.cabinets.items() if cabinet.command]


def obstacles(corridor):
    master = corridor.cabinets["west"]
    return master.daemon.station.master.obstacles(master.clock.now())


def sequence(corridor, until, every_s=1):
    """The plans that the east signal runs from now, in order."""
    east = corridor.cabinets["east"]
    seen = [east.plan()]
    while corridor.now < until:
        corridor.run_until(corridor.now + every_s)
        if (plan := east.plan()) != seen[-1]:
            seen.append(plan)
    return seen


def test_all_run_the_plan_from_its_first_second_get_in_step_and_write_no_stored_setting(corridor_for):
    corridor, east = corridor_for(span_of("incident", "15:00", "15:10"))
    corridor.run_until(at("15:00") - 1)
    assert [cabinet.controller.writes for cabinet in corridor.cabinets.values()] == [[], [], []]
    corridor.run_until(at("15:00") + 1)
    assert plans(corridor) == {"incident"}
    corridor.run_until(at("15:10") - 1)
    assert east.daemon.report.detail == "Running plan incident on the master's order, in step."
    corridor.run_until(at("15:10") + 1)
    assert (plans(corridor), commanded(corridor)) == ({"day"}, [])
    assert set(east.controller.writes) == {(mib.systemSyncControl[0], mib.LOCAL_TIME_BASE), (COMMAND, 3), (COMMAND, 0)}


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ({mib.patternOffsetTime[3]: 1}, "does not hold plan incident"),
        ({mib.phaseMinimumGreen[3]: 9}, "cannot run plan day: phase 3 would get 12 s"),
        (DayPlanEvent(17 * 60, 2).at(1, 3), "Wednesday's schedule is not the timing file's"),
        ({mib.unitBackupTime[0]: 59}, "The backup time is 59 s"),
        ("no-backup", "The backup time is 0"),
        ("flash", "in flash"),
        ("manual", "manual mode"),
        ("central", "Another system is commanding pattern 1"),
        ("free-input", "free switch"),
        ("transaction", "transaction open"),
        ("wrong-clock", "clock is more than 60 s"),
        ("silence", "not answering"),
    ],
)
def test_a_signal_that_stops_being_ready_takes_all_back_to_the_schedule_and_says_why(under_way, cause, words):
    corridor, east = under_way()
    east.suffer(cause) if isinstance(cause, str) else east.keypad(cause)
    corridor.run_until(corridor.now + (45 if cause == "silence" else 16))
    assert commanded(corridor) == (["east"] if cause in ("central", "silence") else [])
    assert list(obstacles(corridor)) == ["east"]
    assert words in obstacles(corridor)["east"]


def test_nothing_is_sent_to_any_controller_while_one_signal_is_not_ready(corridor_for):
    corridor, east = corridor_for(EARLY_PEAK)
    east.keypad({mib.patternCycleTime[3]: 0})
    corridor.run_until(at("15:02"))
    assert not any(cabinet.controller.writes for cabinet in corridor.cabinets.values())
    assert east.daemon.report.state == "blocked"


@pytest.mark.parametrize("traits", [(), ("no-settings-id",), ("slow-settings-id",)])
def test_an_edit_that_spoils_no_plan_does_not_cancel(under_way, traits):
    corridor, east = under_way(east_traits=traits)
    east.keypad({mib.phaseMinimumGreen[4]: 9})
    assert sequence(corridor, at("15:03"), every_s=5) == ["peak"]


@pytest.mark.parametrize("edit", [{mib.phaseMinimumGreen[3]: 9}, {mib.splitTime[2, 2]: 90}])
def test_a_plan_that_was_spoiled_with_no_sign_of_an_edit_is_never_called(corridor_for, edit):
    corridor, east = corridor_for(EARLY_PEAK, east_traits=("no-settings-id",))
    corridor.run_until(at("15:00") - 2)
    east.keypad(edit)
    corridor.run_until(at("15:00") + 31)
    assert (east.controller.writes, commanded(corridor)) == ([], [])


def test_a_running_plan_that_is_changed_with_no_sign_of_an_edit_is_given_up(under_way):
    corridor, east = under_way(east_traits=("no-settings-id",))
    east.keypad({mib.splitTime[2, 3]: 14, mib.splitTime[2, 4]: 22})
    corridor.run_until(corridor.now + 31)
    assert commanded(corridor) == []


def test_any_other_edit_that_gives_no_sign_is_found_within_ten_minutes(corridor_for):
    corridor, east = corridor_for(span_of("peak", "15:00", "15:01"), east_traits=("no-settings-id",))
    corridor.run_until(corridor.now + 30)
    east.keypad(DayPlanEvent(17 * 60, 2).at(1, 3))
    corridor.run_until(corridor.now + 615)
    assert "schedule is not the timing file's" in obstacles(corridor)["east"]


def test_a_controller_that_takes_a_minute_to_read_is_still_ready_when_its_survey_is_old(corridor_for, monkeypatch):
    monkeypatch.setattr("edge_agent.ntcip.writers.session.SURVEY_LIFE_REAL_S", 10)
    corridor, _ = corridor_for(EARLY_PEAK, east_traits=("econolite",))
    corridor.run_until(at("15:01"))
    assert plans(corridor) == {"peak"}


def test_a_long_survey_does_not_keep_a_plan_up_past_its_end(under_way):
    corridor, east = under_way(span_of("peak", "15:00", "15:01"), east_traits=("econolite",))
    corridor.run_until(at("15:01") - 20)
    east.keypad({mib.phaseMaximum1[4]: 200})
    corridor.run_until(at("15:01") + 1)
    east.controller.writes.clear()
    corridor.run_until(at("15:01") + 20)
    assert east.controller.writes == [(COMMAND, mib.RELEASE)]


def test_a_look_that_straddles_the_change_between_two_spans_releases_nothing(corridor_for):
    corridor, east = corridor_for(span_of("peak", "15:00", "15:01"), span_of("incident", "15:01", "15:02"))
    east.wire.timeout_s = 10
    east.wire.loses_request = lambda verb: at("15:01") - 15 < corridor.now < at("15:01")
    corridor.run_until(at("15:01") + 20)
    assert east.plan() == "incident"
    assert (COMMAND, mib.RELEASE) not in east.controller.writes


@pytest.mark.parametrize(("timing", "allowed"), [(TIMING, {0, 1, 2, 3, mib.FREE}), (ALL_NIGHT, {0, 1, 2, 3})])
def test_the_gate_passes_free_only_where_the_timing_uses_it_and_never_flash_or_a_setting(corridor_for, timing, allowed):
    corridor, east = corridor_for(EARLY_PEAK, timing=timing)
    corridor.run_until(corridor.now + 20)

    def passes(ref, value):
        try:
            east.daemon.client.gate.check({ref: value})
        except ForbiddenError:
            return False
        return True

    assert {number for number in range(256) if passes(COMMAND, number)} == allowed
    writable = {ref for ref, value in east.controller.database.items() if passes(ref, value)}
    assert {ref.object for ref in writable} <= {COMMAND.object, mib.systemSyncControl, mib.dbCreateTransaction}


@pytest.mark.parametrize("in_shadow", [IDS, ("centre",)])
def test_shadow_mode_takes_the_order_and_sends_no_set(corridor_for, in_shadow):
    corridor, east = corridor_for(EARLY_PEAK, modes=dict.fromkeys(in_shadow, "shadow"))
    corridor.run_until(at("15:01"))
    assert east.daemon.station.member.order.spans == (EARLY_PEAK,)
    corridor.loop.spawn(corridor.cabinets["centre"].stop())
    corridor.run_until(at("15:02"))
    assert not any(cabinet.controller.writes for cabinet in corridor.cabinets.values())


@pytest.mark.parametrize("ahead_s", [-58, 58])
@pytest.mark.parametrize(
    ("span", "timing", "expected"),
    [
        (span_of("peak", "15:57", "16:00"), TIMING, ["day", "peak"]),
        (span_of("day", "16:00", "16:03"), TIMING, ["day", "peak"]),
        (span_of("incident", "15:57", "16:00"), TIMING, ["day", "incident", "peak"]),
        (span_of("incident", "16:00", "16:03"), TIMING, ["day", "incident", "peak"]),
        (span_of(FREE, "20:57", "21:00"), TIMING, ["day", FREE]),
        (PlanSpan("day", at("23:57"), at("23:57") + 180), ALL_NIGHT, ["peak", "day"]),
    ],
    ids=["early", "late", "another until a change", "another from a change", "free early", "until midnight"],
)
def test_a_controller_whose_clock_is_out_runs_no_plan_in_between(corridor_for, span, timing, expected, ahead_s):
    corridor, east = corridor_for(span, timing=timing)
    east.controller.shift_clock(ahead_s, corridor.now)
    corridor.run_until(span.start - 70)
    assert sequence(corridor, span.until + 80, every_s=2) == expected
    assert (commanded(corridor), east.controller.writes[-1]) == ([], (COMMAND, mib.RELEASE))


@pytest.mark.parametrize("shown_as", [("preempt",), ("preempt", "free-input")])
def test_a_plan_outlasts_a_preemption_that_is_longer_than_it_may_take_to_start(corridor_for, shown_as):
    corridor, east = corridor_for(EARLY_PEAK)
    corridor.run_until(at("15:00") - 10)
    for kind in shown_as:
        east.suffer(kind, 480)
    corridor.run_until(at("15:07"))
    assert (commanded(corridor), east.controller.coordinator.number) == (list(IDS), 1)
    corridor.run_until(at("15:09"))
    assert (commanded(corridor), east.controller.coordinator.number) == (list(IDS), 2)


def test_a_plan_is_called_again_after_a_power_cycle(under_way):
    corridor, east = under_way()
    east.suffer("power-cycle", 1)
    assert sequence(corridor, corridor.now + 16) == ["day", "peak"]


@pytest.mark.parametrize("lost", ["loses_request", "loses_reply"])
@pytest.mark.parametrize("verb", ["get", "set"])
def test_one_packet_lost_at_every_change_cancels_nothing(corridor_for, lost, verb):
    names = ["peak", "incident", "peak", "incident"]
    spans = [PlanSpan(name, at("15:00") + 60 * n, at("15:01") + 60 * n) for n, name in enumerate(names)]
    corridor, east = corridor_for(*spans)
    for span in spans:
        corridor.run_until(span.start - 0.001)
        packets = count()
        setattr(east.wire, lost, lambda sent, packets=packets: sent == verb and next(packets) == 0)
        corridor.run_until(span.start + 16)
        assert plans(corridor) == {span.plan}


def test_a_controller_that_refuses_every_command_takes_the_corridor_back(corridor_for):
    corridor, east = corridor_for(EARLY_PEAK)
    east.wire.refuses = lambda verb: verb == "set"
    corridor.run_until(at("15:01"))
    assert commanded(corridor) == []
    assert "Plan peak failed: the controller refused" in obstacles(corridor)["east"]


def test_a_plan_that_never_starts_is_given_up_for_the_day(corridor_for):
    corridor, east = corridor_for(span_of("peak", "23:40", "23:59"))
    corridor.run_until(at("23:39"))
    east.controller.coordinator.call = lambda *_: None
    corridor.run_until(at("23:46"))
    assert commanded(corridor) == list(IDS)
    corridor.run_until(at("23:48"))
    assert commanded(corridor) == []
    corridor.run_until(at("23:59"))
    assert "pattern 2 was not running 3 cycles after it was due" in obstacles(corridor)["east"]
    corridor.run_until(at("23:59") + 90)
    assert obstacles(corridor) == {}


def test_a_plan_that_never_gets_in_step_is_given_up(under_way):
    corridor, east = under_way(span_of("peak", "15:00", "16:00"))
    east.suffer("out-of-step")
    corridor.run_until(at("15:25"))
    assert east.daemon.report.detail == "Running plan peak on the master's order, in transition."
    corridor.run_until(at("15:27"))
    assert commanded(corridor) == []
    assert "still out of step 11 cycles after" in obstacles(corridor)["east"]


@pytest.mark.parametrize("plan", ["peak", FREE])
@pytest.mark.parametrize("site", ["west", "east"])
def test_a_daemon_that_restarts_while_commanding_releases_at_once_and_the_others_follow(under_way, site, plan):
    corridor, _ = under_way(replace(EARLY_PEAK, plan=plan))
    corridor.cabinets[site].kill()
    corridor.cabinets[site].start()
    corridor.run_until(corridor.now + 20)
    assert (plans(corridor), commanded(corridor)) == ({"day"}, [])


@pytest.mark.parametrize("ending", ["stop", "crash"])
def test_a_command_to_run_free_is_handed_back_however_the_daemon_ends(under_way, ending):
    corridor, east = under_way(replace(EARLY_PEAK, plan=FREE))
    assert east.command == mib.FREE
    corridor.loop.spawn(getattr(east, ending)())
    corridor.run_until(corridor.now + 1)
    assert (east.plan(), east.command) == ("day", mib.RELEASE)


@pytest.mark.parametrize("day", [date(2025, 3, 9), date(2025, 11, 2)])
def test_a_span_keeps_its_length_across_a_change_of_the_clocks(corridor_for, day):
    change = at("01:59", day) + 60
    corridor, _ = corridor_for(PlanSpan("incident", change - 120, change + 120), timing=ALL_NIGHT)
    corridor.run_until(change - 119)
    assert sequence(corridor, change + 119, every_s=2) == ["incident"]
    corridor.run_until(change + 122)
    assert (plans(corridor), commanded(corridor)) == ({"day"}, [])


def test_a_deaf_member_does_not_pass_for_confirming_after_every_clock_has_gone_back(corridor_for):
    corridor, _ = corridor_for(EARLY_PEAK)
    corridor.run_until(at("14:57"))
    corridor.troubles.append(LinkTrouble(receivers=("east",), lost=1))
    for cabinet in corridor.cabinets.values():
        cabinet.clock.ahead_s = -3600
        cabinet.controller.shift_clock(-3600, corridor.now)
    corridor.core.wishes = [(at("14:00"), (span_of("peak", "14:02", "14:20"),))]
    corridor.run_until(at("15:03"))
    assert commanded(corridor) == []
    assert "not confirming" in obstacles(corridor)["east"]


@pytest.mark.parametrize("seed", range(3))
def test_the_limit_holds_even_if_each_fault_comes_at_the_worst_moment_of_the_last(under_way, seed):
    corridor, east = under_way(backup_s=60, seed=seed)
    centre, master = corridor.cabinets["centre"], corridor.cabinets["west"].daemon.station.master

    # East falls to its schedule unseen, and goes on confirming. Centre misses the recall, and dies as its order ends.
    looked = east.daemon.station.member.sighting
    while east.daemon.station.member.sighting is looked:
        corridor.run_until(corridor.now + 0.05)
    parted_at = corridor.now
    east.suffer("silence")
    east.suffer("power-cycle", 1)
    corridor.run_until(parted_at + 37)
    assert not master.obstacles(corridor.now)
    corridor.troubles.append(LinkTrouble(receivers=("centre",), lost=1))
    corridor.run_until(centre.daemon.station.member.order.expires - 0.001)
    centre.kill()
    assert (east.plan(), centre.plan()) == ("day", "peak")
    corridor.run_until(parted_at + 60 + 60)
    assert plans(corridor) == {"day"}


def test_a_command_does_not_lapse_under_orders_that_each_come_with_little_time_left(under_way):
    corridor, east = under_way(backup_s=60)
    east.clock.ahead_s = 8
    corridor.troubles.append(LinkTrouble(senders=("centre",), slow_s=17))
    assert sequence(corridor, corridor.now + 150) == ["peak"]

from dataclasses import replace

import pytest

from edge_agent.orders.clocks import clock_readings
from edge_agent.orders.master import SETTLE_S, Heard
from edge_agent.orders.messages import PlanSpan, Receipt, Sighting
from tests.support.held_timing import timing_for
from tests.support.sites import at
from tests.support.stations import IDS, Street, station

EARLY_PEAK = (PlanSpan("peak", at("15:05"), at("16:00")),)
ALL, NONE = ("peak",) * 3, (None,) * 3


def under_way(**replaced):
    street = Street(**replaced)
    street.decided = EARLY_PEAK
    street.run_until(at("15:10"))
    return street


def test_all_start_at_the_ordered_second_and_stay_until_the_schedule_has_surely_caught_up():
    street = Street()
    street.decided = EARLY_PEAK
    assert set(street.run_until(at("15:05") - 5)) == {NONE}
    assert set(street.run_until(at("16:01") - 5)) == {ALL}
    assert set(street.run_until(at("16:03"))) == {NONE}


def test_a_plan_held_late_is_commanded_before_a_controller_with_a_fast_clock_could_leave_it():
    street = Street("15:55")
    street.decided = (PlanSpan("day", at("16:00"), at("16:30")),)
    assert set(street.run_until(at("15:59") - 5)) == {NONE}
    assert set(street.run_until(at("16:30") - 5)) == {("day",) * 3}
    assert set(street.run_until(at("16:32"))) == {NONE}


@pytest.mark.parametrize("fault", ["deaf", "mute"])
@pytest.mark.parametrize("site", IDS)
def test_a_change_that_one_signal_has_not_confirmed_starts_nowhere(site, fault):
    street = Street("15:03")
    street.run_until(at("15:04") - 5)  # The order then goes out with the least notice that is taken.
    getattr(street, fault).add(site)
    street.decided = EARLY_PEAK
    assert set(street.run_until(at("15:10"))) == {NONE}


@pytest.mark.parametrize("fault", ["deaf", "mute"])
@pytest.mark.parametrize("site", IDS)
def test_all_are_back_on_the_schedule_within_a_minute_of_any_link_failing(site, fault):
    street = under_way()
    assert street.commanded() == ALL
    getattr(street, fault).add(site)
    street.run_until(street.now + 60)
    assert set(street.run_until(at("15:20"))) == {NONE}


def test_one_lost_round_changes_nothing():
    street = under_way()
    street.deaf = set(IDS)
    history = street.run_until(street.now + 15)
    street.deaf = set()
    assert {*history, *street.run_until(at("15:15"))} == {ALL}


def test_a_signal_that_is_not_ready_takes_the_others_back_at_once_and_is_named():
    street = under_way()
    street.obstacles["east"] = "The signal is in flash."
    assert street.run_until(street.now + 5) == [NONE]
    assert street.master.obstacles(street.now) == {"east": "The signal is in flash."}


def test_nothing_is_ordered_until_all_have_been_ready_for_a_while():
    street = Street()
    street.obstacles["east"] = "The signal is in flash."
    street.run_until(street.now + 5)
    street.obstacles.clear()
    street.run_until(street.now + SETTLE_S - 5)
    assert not street.master.may_order(street.now)
    street.run_until(street.now + 15)
    assert street.master.may_order(street.now)


@pytest.mark.parametrize("site", IDS)
def test_a_daemon_that_restarts_does_not_rejoin_a_running_plan_and_the_others_leave_it(site):
    street = under_way()
    street.stations[site] = station(site, token="second")
    street.run_until(street.now + 20)
    assert set(street.run_until(at("15:30"))) == {NONE}


def test_a_stopping_daemon_says_so():
    street = under_way()
    [(topic, payload)] = street.stations["east"].farewell(street.now, "Its daemon has been stopped.")
    street.stations["west"].receive(topic, payload, street.now)
    street.mute.add("east")
    assert street.run_until(street.now + 5) == [NONE]


def test_none_acts_until_all_hold_the_same_timing_file():
    street = under_way(east=station("east", timing=timing_for(IDS, longer_s=10)))
    assert street.commanded() == NONE
    assert "another timing file" in street.master.obstacles(street.now)["east"]


@pytest.mark.parametrize("site", IDS)
def test_one_cabinet_in_shadow_mode_makes_it_a_rehearsal_for_all(site):
    street = under_way(**{site: station(site, mode="shadow")})
    assert street.commanded() == NONE
    assert [(each.member.order.mode, each.member.order.spans) for each in street.stations.values()] == [
        ("shadow", EARLY_PEAK)
    ] * 3


def test_a_decision_that_comes_too_late_for_its_notice_is_not_carried_out():
    street = Street()
    street.decided = (PlanSpan("peak", street.now + 50, at("16:00")),)
    assert set(street.run_until(at("15:20"))) == {NONE}


def heard(controller_ahead_s, computer_ahead_s=0.0, one_way_s=0.1, snmp_doubt_s=0.0):
    receipt = Receipt(1, issued=100.0, received=100 + one_way_s + computer_ahead_s)
    sighting = Sighting(100.0, clock_error_s=controller_ahead_s - computer_ahead_s, clock_doubt_s=snmp_doubt_s)
    report = replace(station("east").member.report(receipt.received + 3), receipt=receipt, sighting=sighting)
    return Heard(report, at=103 + 2 * one_way_s)


@pytest.mark.parametrize(
    ("signals", "named"),
    [
        ([heard(0), heard(1.5), heard(-0.4)], {}),
        ([heard(0), heard(0), heard(-9)], {2: -9}),
        ([heard(0), heard(4)], {1: 4}),
        ([heard(30), heard(30), heard(30)], {}),
        ([heard(0), heard(0), heard(0, computer_ahead_s=8)], {}),
        ([heard(0), heard(0), heard(8, computer_ahead_s=8)], {2: 8}),
        ([heard(0), heard(0), heard(3, one_way_s=2)], {}),
        ([heard(0), heard(0), heard(3, snmp_doubt_s=2)], {}),
    ],
)
def test_a_controller_is_named_for_its_clock_against_the_others_and_not_for_its_computer_or_link(signals, named):
    readings = clock_readings(dict(enumerate(signals)))
    assert {site: round(reading.ahead_s) for site, reading in readings.items() if reading.is_out} == named

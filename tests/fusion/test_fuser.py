"""A feed that is late, repeated or broken, and detectors that fail."""

import pickle
import random
from dataclasses import replace

import pytest

from edge_agent.fusion.events import Event, Kind
from edge_agent.fusion.fuser import Fuser
from tests.support.pulses import NOON, example, live, named, pulse, street, whole, without

EVENTS, TRUTH = street(NOON, 6)
LEFTS = {"1": ("EBL",), "4": ("WBL",)}


def minute(n):
    return NOON + 60 * n


def silenced(source, first, last=1000, events=EVENTS):
    return [
        e for e in events if not (e.kind >= Kind.OFF and e.source == source and minute(first) <= e[0] < minute(last))
    ]


def unknown_in(intervals, *movements):
    return [without(counts, *movements) if n in intervals else counts for n, counts in enumerate(TRUTH)]


def test_clean_events_give_the_true_counts():
    assert live(EVENTS) == whole(EVENTS) == TRUTH


@pytest.mark.parametrize("latest_s", [5, 50, 200])
def test_order_lateness_and_repeats_change_nothing(latest_s):
    chance = random.Random(latest_s)
    arriving = sorted(EVENTS + chance.sample(EVENTS, 500), key=lambda e: e.instant + chance.uniform(0, latest_s))
    assert live(arriving) == TRUTH


def test_an_interval_is_counted_once_it_has_settled_and_again_for_a_late_event():
    fuser = Fuser(example().layout, example().calendar)
    for event in EVENTS:
        if event.instant < minute(16):
            fuser.add(event)
    assert fuser.advance(minute(16) - 1) == []
    assert list(map(named, fuser.advance(minute(16)))) == TRUTH[:1]
    assert all(map(fuser.add, EVENTS[:100]))
    assert fuser.advance(minute(17)) == []
    assert all(map(fuser.add, pulse(1, NOON + 30)))
    assert [named(fused)["EBL"] for fused in fuser.advance(minute(18))] == [TRUTH[0]["EBL"] + 1]
    assert not fuser.add(Event(minute(-50), Kind.ON, "1"))


def test_events_from_before_the_first_interval_leave_no_false_count():
    early = pulse(1, minute(-20))
    assert live([*EVENTS[:3000], *early, *EVENTS[3000:]])[-6:] == TRUTH


@pytest.mark.parametrize(
    ("detector", "movements"), [("2", ["EBT"]), ("3", ["EBT", "EBR"]), ("22", ["EBT", "EBR", "NBT", "NBR"])]
)
def test_a_detector_that_dies_makes_its_movements_unknown_until_it_returns(detector, movements):
    assert live(silenced(detector, 35, 57)) == unknown_in({2, 3}, *movements)


def test_a_lane_with_an_unwatched_movement_depends_on_those_that_share_its_exit():
    layout = replace(example().layout, departure={"27": ("EBR", "SBT", "WBL")}, stop_bar={"3": ("EBT", "EBR")} | LEFTS)
    assert (layout.dependents("1"), layout.dependents("4")) == ({"EBL"}, {"WBL", "EBT", "EBR"})


def test_a_detector_that_was_never_alive_is_unknown_not_zero():
    assert live(silenced("1", 0)) == whole(silenced("1", 0)) == unknown_in(range(6), "EBL")


def test_a_light_lanes_death_takes_time_to_show_and_a_log_then_dates_it():
    events, truth = street(NOON, 12, lambda lane, interval: 0.2 if lane == "1" else 0.4)
    events = silenced("1", 90, events=events)
    assert [counts["EBL"] for counts in live(events)[-2:]] == [None, None]
    assert [counts["EBL"] for counts in whole(events)] == [counts["EBL"] for counts in truth[:5]] + [None] * 7


def test_a_stuck_detector():
    stuck = [*silenced("1", 33, 55), Event(minute(33), Kind.ON, "1"), Event(minute(55) - 1, Kind.OFF, "1")]
    assert live(sorted(stuck)) == unknown_in({2, 3}, "EBL")


@pytest.mark.parametrize("period_s", [0.2, 1.0])
def test_a_chattering_detector(period_s):
    noise = [e for n in range(int(800 / period_s)) for e in pulse(1, minute(31) + n * period_s, 0.1)]
    assert live(sorted(EVENTS + noise)) == unknown_in({2}, "EBL")


def test_a_fault_that_the_controller_reports():
    reports = [Event(minute(20), Kind.FAULT, "4"), Event(minute(31), Kind.RESTORED, "4")]
    assert live(sorted(EVENTS + reports)) == unknown_in({1, 2}, "WBL")


def test_a_quiet_night_lane_is_zero():
    def busy(lane, interval):
        return 0.4 if interval < 4 or interval >= 28 else 0 if lane in ("7", "10") else 0.03

    events, truth = street(NOON, 30, busy)
    assert live(events) == whole(events) == truth


def test_a_log_that_starts_at_night_has_zeros_for_a_lane_that_wakes_later():
    events, truth = street(NOON, 8, lambda lane, interval: 0.4 if interval >= 5 else 0.02 * (lane != "7"))
    assert live(events)[0]["NBL"] is None
    assert whole(events) == truth


@pytest.mark.parametrize(("first", "last", "intervals"), [(35, 36, {2}), (29, 47, {1, 2, 3})])
def test_a_gap_in_the_feed_is_unknown_not_low(first, last, intervals):
    assert live([e for e in EVENTS if not minute(first) <= e.instant < minute(last)]) == unknown_in(intervals)


def test_a_feed_that_starts_and_ends_inside_intervals():
    assert whole([e for e in EVENTS if minute(1) <= e.instant < minute(89)]) == unknown_in({0, 5})


def test_a_hole_of_years_is_passed_over():
    counts = live([*pulse(1, minute(5) - 10 * 365 * 86_400), *EVENTS])
    assert counts == [without(TRUTH[0]), *TRUTH]


def test_memory_is_bounded_in_time_and_under_a_flood():
    fuser, sizes = Fuser(example().layout, example().calendar), []
    for interval in range(16):
        start = NOON + 900 * interval
        for n in range(6000 if interval < 8 else 12_000):
            fuser.add(Event(start + n / 14, Kind.ON, "1"))
            fuser.add(Event(start + n % 900, Kind.ON, f"stranger {interval} {n}"))
        fuser.advance(start + 900)
        sizes.append(len(pickle.dumps(fuser)))
    assert sizes[-1] < 1.05 * sizes[7]


def with_no_detectors(first, last, events=EVENTS, below=1000):
    return [
        e for e in events if e.kind < Kind.OFF or int(e.source) >= below or not minute(first) <= e[0] < minute(last)
    ]


@pytest.mark.parametrize("below", [20, 1000], ids=["the stop bars", "all"])
@pytest.mark.parametrize(("last", "intervals"), [(41, {2}), (65, {2, 3, 4}), (1000, {2, 3, 4, 5})])
def test_detectors_that_die_together_while_the_signal_reports_are_unknown_not_zero(last, intervals, below):
    events = with_no_detectors(33, last, below=below)
    assert live(events) == whole(events) == unknown_in(intervals)


def test_detectors_that_die_together_at_night_are_found_in_the_end():
    events, truth = street(NOON, 24, lambda lane, interval: max(0.1 / 2**interval, 0.004))
    events = with_no_detectors(185, 1000, events)
    assert live(events)[:12] == truth[:12]
    assert live(events)[-3:] == [without(truth[0])] * 3
    assert whole(events)[12:] == [without(truth[0])] * 12


def test_a_long_red_for_the_watched_lanes_is_no_gap_in_the_feed():
    """Only the main street has detectors, and nothing at all is logged during the side street's green."""
    events, truth = street(NOON, 3, lambda lane, interval: 0.95 * (lane in "2356"))
    events = [e for e in events if not (e.kind.is_phase and e.source in "3478")]
    assert [counts["EBT"] for counts in live(events)] == [counts["EBT"] for counts in truth]


def test_a_chattering_detector_is_not_traffic_that_quiet_lanes_have_missed():
    events, truth = street(NOON, 8, lambda lane, interval: 0.4 if interval < 3 else 0.03 * (lane != "7"))
    noise = [e for n in range(1790) for e in pulse(1, minute(75) + 1 + n, 0.1)]
    assert [counts["NBL"] for counts in live(sorted(events + noise))] == [counts["NBL"] for counts in truth]

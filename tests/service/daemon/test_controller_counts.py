"""Counts from the simulated controller's volume and occupancy table."""

import asyncio

import pytest

from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.detectors import examine_detectors
from tests.support.detectors import DETECTORS, MOVEMENTS, CountingCabinet
from tests.support.sites import at, config_with

EVERY = set(MOVEMENTS)


def test_samples_add_up_to_the_recorded_counts_across_the_wrap_of_the_sequence():
    cabinet = CountingCabinet("08:13:20").poll_until("08:46")  # Sample 512 ends at 08:32.
    assert [cabinet.counts[start] for start in ("08:15", "08:30")] == [
        cabinet.recorded("08:15"),
        cabinet.recorded("08:30"),
    ]
    assert cabinet.unknown("08:00") == EVERY, "polling began part of the way through it"
    assert set(cabinet.problems.values()) == {None}


@pytest.mark.parametrize(
    ("fault", "unknown", "words"),
    [
        ("detector-overflow@07:05-07:06", {"NBL"}, "Detector 1 overflowed"),
        ("detector-stuck@07:05-07:06", {"NBL"}, "detector 1 as stuck on (code 210)"),
        ("silence@07:05-07:07", EVERY, "A sample was lost"),
        ("lost-samples@07:05-07:07", EVERY, "broke off"),
        ("power-cycle@07:05", EVERY, "broke off"),
    ],
)
def test_a_fault_makes_its_interval_unknown_and_the_next_is_counted(fault, unknown, words):
    cabinet = CountingCabinet(faults=[fault]).poll_until("07:32")
    assert cabinet.unknown("07:00") == unknown
    assert words in cabinet.problems["07:00"]
    assert cabinet.counts["07:15"] == pytest.approx(cabinet.recorded("07:15"), abs=2)
    assert cabinet.problems["07:15"] is None


def test_a_restart_that_passes_for_the_wrap_of_the_sequence_is_not_an_empty_minute():
    cabinet = CountingCabinet("08:28", faults=["power-cycle@08:32"]).poll_until("08:47")
    assert cabinet.unknown("08:30") == EVERY


@pytest.mark.parametrize(
    ("period_s", "restart"), [(60, "06:50:25"), (255, "06:50:00"), (70, "06:50:10"), (900, "06:30:00")]
)
def test_periods_that_do_not_line_up_are_shared_out_by_time(period_s, restart):
    cabinet = CountingCabinet(restart, period_s)
    cabinet.controller.power_cycle(at(restart))
    cabinet.poll_until("07:36")
    for start in ("07:00", "07:15"):
        counted, recorded = cabinet.counts[start], cabinet.recorded(start)
        if period_s == 900:  # So long a sample overflows on the busiest lanes alone.
            recorded = {movement: n for movement, n in recorded.items() if n < 255}
        assert {movement: counted[movement] for movement in recorded} == pytest.approx(recorded, abs=3, rel=0.03)


def test_a_step_of_this_computers_clock_costs_one_interval():
    cabinet = CountingCabinet().poll_until("07:05")
    cabinet.agent._clock = type("Behind", (), {"now": staticmethod(lambda: cabinet.clock.instant - 180)})
    cabinet.faults.apply = lambda now: None
    cabinet.clock.instant += 180
    cabinet.poll_until("07:32")
    assert (cabinet.unknown("07:00"), cabinet.unknown("07:15")) == (EVERY, set())


def test_a_detector_that_collects_no_volume_is_unknown_though_its_row_reads_zero():
    cabinet = CountingCabinet()
    cabinet.controller.database[mib.vehicleDetectorOptions[40]] = 0
    assert cabinet.poll_until("07:16").unknown("07:00") == {"EBT"}
    (unmet,) = asyncio.run(examine_detectors(cabinet.config, cabinet.client)).unmet
    assert "Detector 40 collects no volume" in unmet


def test_a_period_of_zero_is_named_by_the_status_and_the_check_until_it_is_set():
    cabinet = CountingCabinet(period_s=0).poll_until("07:01")
    assert "Set volumeOccupancyPeriod to 60 s" in cabinet.poller.problem
    assert "period is 0" in asyncio.run(examine_detectors(cabinet.config, cabinet.client)).unmet[0]
    cabinet.controller.edit({mib.volumeOccupancyPeriod[0]: 60}, cabinet.clock.now())
    cabinet.poll_until("07:32")
    assert (cabinet.unknown("07:15"), cabinet.poller.problem) == (set(), None)


def test_the_check_notes_an_awkward_period_and_movements_with_no_detector():
    config = config_with(controller_counts={"detectors": {1: "NBL"}})
    cabinet = CountingCabinet(period_s=255, config=config)
    findings = asyncio.run(examine_detectors(config, cabinet.client))
    assert findings.unmet == []
    for words in ("1 of 1 detectors", "does not divide", "grace_seconds", "NBT"):
        assert words in " ".join(findings.notes)
    assert cabinet.poll_until("07:35").unknown("07:15") == EVERY - {"NBL"}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"controller_counts": {"detectors": {1: "NBX"}}}, "is not a movement here"),
        ({"controller_counts": {"detectors": {1: ["NBT", "NBR"]}}}, "cannot be divided"),
        ({"controller_counts": {"detectors": {256: "NBT"}}}, "255"),
        ({"controller_counts": {"detectors": DETECTORS}, "sensors": {"stop_bar": {"1": "NBL"}}}, "compete"),
    ],
)
def test_a_wrong_mapping_is_refused(sections, words):
    with pytest.raises(InputError, match=words):
        config_with(**sections)

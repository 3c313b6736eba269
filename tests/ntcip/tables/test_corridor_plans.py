"""Which of a timing file's plans a controller holds, and whether its day plan is the file's schedule."""

import asyncio
from dataclasses import replace
from datetime import date

import pytest

from edge_agent.corridor.timing import FREE
from edge_agent.ntcip import mib
from edge_agent.ntcip.readers.status import read_status
from edge_agent.ntcip.readers.survey import read_survey
from edge_agent.ntcip.tables.corridor_plans import pattern_numbers, schedule_difference
from edge_agent.ntcip.tables.database import DayPlanEvent
from edge_agent.ntcip.tables.day_plan import Spares, Survey
from edge_agent.sim.profiles import profile_of
from edge_agent.sim.setups import corridor_controller, corridor_database
from tests.support.held_timing import SIGNAL, SITE, TIMING, direct_client
from tests.support.sites import at

TUESDAY = date(2024, 5, 14)


def survey_of(stored, day=TUESDAY):
    spares = Spares.of(SITE.controller.spares, stored)
    return Survey(stored, spares, day, spares.agency_day_plan(stored, day))


@pytest.fixture
def stored():
    return corridor_database(SITE, SIGNAL, TIMING)


def test_every_plan_has_a_pattern_and_free_has_one_only_if_it_is_scheduled(stored):
    assert pattern_numbers(stored, SIGNAL, TIMING) == {"day": 1, "peak": 2, "incident": 3, FREE: 254}
    never_free = replace(TIMING, schedule=dict.fromkeys(TIMING.schedule, ((0, "day"),)))
    assert FREE not in pattern_numbers(stored, SIGNAL, never_free)


@pytest.mark.parametrize("ref", [mib.patternCycleTime[1], mib.patternOffsetTime[1], mib.splitTime[1, 4]], ids=str)
def test_a_pattern_that_is_a_second_out_does_not_hold_the_plan_and_nor_does_a_spare(stored, ref):
    stored[ref] += 1
    assert "day" not in pattern_numbers(stored, SIGNAL, TIMING, spares=(47, 48))
    assert "at 06:00 the file runs day, and the controller runs pattern 1, which has" in schedule_difference(
        survey_of(stored), SIGNAL, TIMING
    )


@pytest.mark.parametrize(
    ("settings", "assumed", "offset_s"),
    [
        # Phase 2 is green from 12 s after the barrier and phase 6 from 16. Both end in second 48: the offset of 10.
        ({}, "start-of-green", (10 - 48 + 12) % 90),
        ({mib.unitCoordSyncPoint[0]: 3}, None, (10 - 48 + 16) % 90),
        ({mib.unitCoordSyncPoint[0]: 3, mib.patternCoordSyncPoint[1]: 7}, "start-of-green", 10 + 4),
        ({mib.timebaseAscPatternSync[0]: 2}, None, (10 - 120) % 90),
    ],
)
def test_the_offset_is_compared_in_the_controllers_own_terms(settings, assumed, offset_s):
    stored = corridor_database(SITE, SIGNAL, TIMING, profile=profile_of("ntcip-v3"))
    stored |= settings
    assert "day" not in pattern_numbers(stored, SIGNAL, TIMING, assumed)
    stored[mib.patternOffsetTime[1]] = offset_s
    assert pattern_numbers(stored, SIGNAL, TIMING, assumed)["day"] == 1


def test_cycles_that_restart_at_each_event_hold_no_plan(stored):
    stored[mib.timebaseAscPatternSync[0]] = mib.SYNC_TO_EVENT
    assert pattern_numbers(stored, SIGNAL, TIMING) == {FREE: 254}


def test_of_two_like_patterns_the_scheduled_one_is_chosen(stored):
    stored |= stored.pattern(2).at(stored.slot(9))
    stored[mib.timebaseAscPattern[stored.day(1)[16 * 60]]] = 9
    assert pattern_numbers(stored, SIGNAL, TIMING)["peak"] == 9


def test_the_schedule_is_the_same_without_an_event_at_midnight_unless_a_plan_runs_on_overnight(stored):
    stored[mib.dayPlanActionNumberOID[1, 1]] = mib.NULL_OID
    assert schedule_difference(survey_of(stored), SIGNAL, TIMING) is None
    stored |= DayPlanEvent(23 * 60, stored.day(1)[6 * 60]).at(1, 9)
    difference = schedule_difference(survey_of(stored), SIGNAL, TIMING)
    assert "at 00:00 the file runs free, and the controller runs pattern 1." in difference


def test_flash_is_not_free_and_a_late_change_is_named(stored):
    stored[mib.dayPlanMinute[1, 2]] = 5
    assert "at 06:00 the file runs day, and the controller runs free" in schedule_difference(
        survey_of(stored), SIGNAL, TIMING
    )
    stored[mib.timebaseAscPattern[stored.day(1)[0]]] = mib.FLASH
    assert "the controller flashes" in schedule_difference(survey_of(stored), SIGNAL, TIMING)


def test_a_survey_reads_an_unscheduled_plan_only_when_it_is_given_the_timing():
    client = direct_client(corridor_controller(SITE, SIGNAL, TIMING, at("12:00")))

    async def surveys():
        status = await read_status(client)
        return [await read_survey(client, SITE.controller, status, timing=timing) for timing in (None, TIMING)]

    lone, whole = asyncio.run(surveys())
    assert "incident" not in pattern_numbers(lone.stored, SIGNAL, TIMING)
    assert pattern_numbers(whole.stored, SIGNAL, TIMING)["incident"] == 3
    assert schedule_difference(whole, SIGNAL, TIMING) is None

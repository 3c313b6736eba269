"""What one controller is given of a timing file, and what is refused."""

from dataclasses import replace

import pytest

from edge_agent.corridor.timing import CorridorPlan, SignalPlan
from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning.corridor_install import TimingInstall
from edge_agent.ntcip.commissioning.corridor_offsets import unmet_sync_references
from edge_agent.ntcip.readers.clocks import ClockLead, stray_clocks
from edge_agent.ntcip.tables.corridor_plans import pattern_numbers
from edge_agent.ntcip.tables.database import ScheduleRow, Stored
from edge_agent.ntcip.tables.week import weekly_schedule
from edge_agent.sim.profiles import profile_of
from edge_agent.sim.setups import corridor_controller, corridor_database
from tests.support.corridors import SPLITS
from tests.support.held_timing import SIGNAL, SITE, TIMING, timing_for
from tests.support.sites import at

LONGER = timing_for([SIGNAL.id], longer_s=4)
LAGGING_LEFT = bytes([2, 1, 3, 4])


@pytest.fixture
def stored():
    return corridor_database(SITE, SIGNAL, TIMING, profile=profile_of("ntcip-v3"))


def install(stored, timing=LONGER, **settings):
    work = TimingInstall(stored, SITE.controller.model_copy(update=settings), SIGNAL, timing)
    work.check()
    return apply.after(stored, work.steps(running=1)), " ".join(work.cautions())


def with_day_splits(splits_s):
    day = CorridorPlan(90, {SIGNAL.id: SignalPlan(10, SPLITS | splits_s)})
    return replace(TIMING, plans={**TIMING.plans, "day": day})


def test_every_plan_goes_in_a_new_row_and_holidays_keep_theirs(stored):
    stored |= ScheduleRow(1 << 12, 1 << 25, 254, 2).at(9)
    after, _ = install(stored)
    assert pattern_numbers(after, SIGNAL, LONGER) == {"day": 4, "peak": 5, "incident": 6, "free": 254}
    assert weekly_schedule(after)["tue"] == {0: 254, 360: 4, 960: 5, 1140: 4, 1260: 254}
    assert (after.schedule_row(9), after.day(2), after.pattern(1)) == (
        stored.schedule_row(9),
        stored.day(2),
        stored.pattern(1),
    )


def test_a_controller_that_holds_the_timing_in_rows_of_its_own_choosing_is_left_alone(stored):
    stored[mib.dayPlanActionNumberOID[1, 1]] = mib.NULL_OID
    stored |= {mib.splitMode[2, 4]: 3, mib.timebaseAscAuxiliaryFunction[2]: 1}
    assert install(stored, TIMING)[0] == stored


@pytest.mark.parametrize(
    ("held", "settings", "offset_s", "is_assumed"),
    [
        # Phase 2's green lasts 40.5 s, and phase 6's starts 4 s later. The file has them end at 10 s, in 94.
        ({}, {}, 10, True),
        ({}, {"offset_reference": "start-of-green"}, (10 - 40) % 94, False),
        ({mib.unitCoordSyncPoint[0]: 3}, {"offset_reference": "end-of-green"}, (10 - 36) % 94, False),
        ({mib.unitCoordSyncPoint[0]: 4, mib.timebaseAscPatternSync[0]: 180}, {}, (10 - 180 * 60) % 94, False),
    ],
)
def test_offsets_are_written_in_the_controllers_own_terms(stored, held, settings, offset_s, is_assumed):
    after, cautions = install(Stored(stored | held), **settings)
    assert after[mib.patternOffsetTime[4]] == offset_s
    assert ("Offsets are taken to be" in cautions) == is_assumed


def test_new_plans_get_the_sequence_that_is_the_site_files(stored):
    stored |= {mib.maxSequences[0]: 2, **{mib.sequenceData[2, n]: stored[mib.sequenceData[1, n]] for n in (1, 2)}}
    stored[mib.sequenceData[1, 1]] = LAGGING_LEFT
    assert install(stored)[0][mib.patternSequenceNumber[4]] == 2
    assert "keeps that sequence" in install(stored, TIMING)[1]


@pytest.mark.parametrize(
    ("held", "words"),
    [
        ({mib.timebaseAscPatternSync[0]: mib.SYNC_TO_EVENT}, "restart at each event"),
        ({mib.phaseOptions[7]: 0}, "The controller has phases"),
        ({mib.sequenceData[1, 1]: LAGGING_LEFT}, r"sequence 1 runs \[2, 1, 3, 4\] beside"),
        ({mib.phaseMinimumGreen[3]: 9}, "Plan day cannot run here: phase 3 would get 12 s"),
        ({mib.coordMaximumMode[0]: 2, mib.phaseMaximum1[2]: 30}, "Plan peak would be cut short"),
        ({mib.timebaseAscSpecialFunction[3]: 1}, "Action 3 of its schedule switches"),
        ({mib.patternSpatEnabledLanes[2]: b"\3"}, "different lanes"),
    ],
)
def test_what_would_not_run_as_the_file_means_it_is_refused(stored, held, words):
    with pytest.raises(InputError, match=words):
        install(Stored(stored | held))


def test_a_split_too_short_for_its_crossing_is_a_caution_unless_the_crossing_is_recalled(stored):
    timing = with_day_splits({1: 34, 2: 20})
    assert "In day, phase 2 has 20 s and its crossing takes 22 s" in install(stored, timing)[1]
    stored[mib.phaseOptions[2]] |= mib.PEDESTRIAN_RECALL
    with pytest.raises(InputError, match="phase 2 would get 20 s"):
        install(stored, timing)


def test_new_free_hours_warn_of_phase_timing_that_is_not_the_site_files(stored):
    assert "free hours" not in install(stored)[1]
    stored |= {mib.phaseMaximum1[4]: 18, mib.phaseOptions[6]: mib.PHASE_ENABLED}
    cautions = install(stored)[1]
    assert "not the site file's: 18 s on phase 4, not 40." in cautions
    assert "no recall on phase 6," in cautions


def test_sync_references_may_differ_only_while_no_awkward_cycle_runs(stored):
    def unmet(minute, timing):
        return list(
            unmet_sync_references({"a": stored, "b": Stored(stored | {mib.timebaseAscPatternSync[0]: minute})}, timing)
        )

    assert unmet(6 * 60, LONGER) == []  # Free until then.
    assert unmet(7 * 60, TIMING) == []  # 90 s divides the day.
    assert "between those times day would be out of step" in unmet(7 * 60, LONGER)[0]


@pytest.mark.parametrize(
    ("leads_s", "named"),
    [((0, 0.5, 1.9), ""), ((0, 0.5, 3.2), "c"), ((40, 41, 0), "c"), ((0, -5), "b"), ((0, 0, 30, -3600), "cd")],
)
def test_the_clock_that_is_named_is_the_one_that_differs_from_the_others(leads_s, named):
    leads = {name: ClockLead(lead_s - 0.1, lead_s + 0.1) for name, lead_s in zip("abcd", leads_s, strict=False)}
    assert "".join(stray_clocks(leads | {"unknown": None})) == named


@pytest.mark.parametrize(
    ("mode", "offset_s", "takes_s"),
    [(3, 10, 0), (3, 21, 11 / 0.22), (3, 4, 6 / 0.12), (4, 4, 84 / 0.17), (2, 4, 84 / (60 / 90)), (5, 21, 79 / 0.12)],
)
def test_the_simulated_controller_takes_longer_to_reach_a_further_offset(mode, offset_s, takes_s):
    start = at("12:00")
    controller = corridor_controller(SITE, SIGNAL, TIMING, start)
    controller.edit({mib.coordCorrectionMode[0]: mode, mib.patternOffsetTime[1]: offset_s}, start)

    def error_s(after_s):
        controller.advance(start + after_s)
        held = controller.database
        return (held[mib.coordSyncStatus[0]] + held[mib.coordCycleStatus[0]] - offset_s) % 90

    assert error_s(0) == (10 - offset_s) % 90
    assert not takes_s or error_s(takes_s - 10)
    assert error_s(takes_s + 1) == 0

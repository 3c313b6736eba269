"""Crossings and maximum greens that the site file does not show, in each path that writes splits."""

import random
from dataclasses import replace

import pytest

from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.install import check_installable
from edge_agent.ntcip.commissioning.restore import plan_restore
from edge_agent.ntcip.tables.day_plan import Spares
from edge_agent.ntcip.tables.patterns import StoredPhase
from tests.support.cabinet import Cabinet, with_plans

both_writers = pytest.mark.parametrize("method", ["command", "schedule"])
IN_YELLOW = mib.phaseYellowandRedChangeTimeBeforeEndPedClear
SPARES = Spares((47, 48), (47, 48), 10, 16)


def outcome(cabinet, shift_s):
    """The report on period 3 with `shift_s` moved to phase 1, which has 13 s, from phase 2, which has 43."""
    return cabinet.poll(cabinet.target(3, shift_s))


@both_writers
@pytest.mark.parametrize(
    ("traits", "crossing", "least_s"),
    [
        ([], {mib.phasePedestrianClear: 34}, 43),
        (["ntcip-v3"], {mib.phasePedestrianClear: 33, IN_YELLOW: 35, mib.phaseOptions: 1 | 1 << 8}, 43),
        (["ntcip-v3"], {mib.phasePedestrianClear: 31, IN_YELLOW: 35}, 41),
        (["ntcip-v3"], {mib.phasePedestrianClear: 31, IN_YELLOW: 255}, 39),
        (["ntcip-v3"], {mib.phasePedAlternateWalk: 22}, 40),
        (["ntcip-v3"], {mib.phasePedAlternateClearance: 26, mib.phasePedAlternateWalk: 4}, 40),
    ],
    ids=["too-long", "recalled", "in-yellow", "past-the-red", "alternate-walk", "alternate-clearance"],
)
def test_no_split_goes_below_the_lesser_of_the_crossing_and_the_agencys(method, traits, crossing, least_s):
    with Cabinet(udp=method == "command", traits=traits, method=method) as cabinet:
        cabinet.keypad({mib.phaseWalk[2]: 7} | {column[2]: value for column, value in crossing.items()})
        assert f"timing needs {least_s}" in outcome(cabinet, 44 - least_s).detail
        assert cabinet.controller.writes == []
        cabinet.restart_daemon()
        assert outcome(cabinet, 43 - least_s).state == "commanding"
        assert any(condition.startswith("Phase 2 needs") for condition in cabinet.check().unmet)


@both_writers
def test_a_recalled_crossing_that_only_looks_too_long_for_its_split_keeps_all_of_it(method):
    with Cabinet(udp=True, method=method) as cabinet:  # It has no object for a clearance that runs into the yellow.
        cabinet.keypad({mib.phaseWalk[2]: 7, mib.phasePedestrianClear[2]: 34, mib.phaseOptions[2]: 1 | 1 << 8})
        assert any(condition.startswith("Phase 2 needs") for condition in cabinet.check().unmet)
        assert "would get 25 s, and the controller's own timing needs 43" in outcome(cabinet, 18).detail
        assert cabinet.controller.writes == []


def test_the_floor_holds_for_any_timing():
    chance = random.Random(0)
    for _ in range(2000):
        green_s, walk_s, clear_s, clearance_s = (chance.randrange(1, high) for high in (15, 12, 40, 8))
        agency_s = green_s + clearance_s + chance.randrange(1, 60)
        least_s = StoredPhase(1, frozenset(), green_s, walk_s, clear_s, clearance_s).least_split_s(agency_s)
        assert min(walk_s + clear_s + clearance_s, agency_s) <= least_s <= agency_s


def test_check_reads_the_splits_of_every_kind_of_day_and_says_what_to_put_in_the_site_file():
    with Cabinet(udp=True) as cabinet:
        cabinet.keypad({mib.phaseWalk[4]: 7, mib.phasePedestrianClear[4]: 31})
        (condition,) = cabinet.check().unmet
        assert "Phase 4 needs 26 s" in condition  # on Friday; today's longest is 24
        assert "min_green: 20 " in condition


def test_the_simulated_controller_runs_a_long_crossing_in_the_agencys_splits_and_free_in_a_shorter_one():
    with Cabinet(udp=True, traits=["long-crossings"]) as cabinet:
        assert "Phase 2 needs 35 s" in cabinet.check().unmet[0]
        assert "phase 2 would get 25 s" in outcome(cabinet, 18).detail
        for split_s, free in ((35, mib.Free.NOT_FREE), (34, mib.Free.BAD_PLAN)):
            cabinet.keypad({mib.splitTime[3, 2]: split_s})
            assert cabinet.read(mib.localFreeStatus) == free


def test_install_fits_the_alternate_crossing():
    with Cabinet(udp=True, traits=["ntcip-v3"]) as cabinet:
        cabinet.keypad({mib.phasePedAlternateClearance[2]: 30})
        with pytest.raises(InputError, match=r"phase 2 would get 36 s.*needs 42"):
            check_installable(cabinet.load(), cabinet.config, cabinet.setup.groups)


def test_restore_does_not_undo_splits_that_were_lengthened_for_a_longer_crossing():
    with Cabinet(udp=True) as cabinet:
        before = cabinet.load()
        cabinet.keypad({mib.phasePedestrianClear[2]: 28})
        plan_restore(cabinet.load(), before, SPARES)  # It would shorten nothing.
        cabinet.keypad({mib.splitTime[5, 1]: 15, mib.splitTime[5, 2]: 40})
        with pytest.raises(InputError, match="Pattern 5 of the backup gives phase 2 36 s, and its crossing needs 40"):
            plan_restore(cabinet.load(), before, SPARES)


@pytest.mark.parametrize(
    ("unit_mode", "option", "limited_by"),
    [(2, 2, 1), (3, 2, 2), (5, 2, 3), (4, 2, None), (4, 4, 1), (4, 5, 2), (2, 6, 3), (2, 3, None)],
)
def test_green_beyond_the_maximum_in_force_is_not_asked_for(unit_mode, option, limited_by):
    with Cabinet(udp=limited_by == 1, traits=["ntcip-v3"]) as cabinet:
        cabinet.keypad({mib.coordMaximumMode[0]: unit_mode, mib.patternOptions[4]: option})
        cabinet.keypad({mib.phaseMaximum1[1]: 10, mib.phaseMaximum2[1]: 11, mib.phaseMaximum3[1]: 12})
        report = outcome(cabinet, 4)
        if limited_by:
            assert f"(phaseMaximum{limited_by}) ends it after {13 + limited_by}" in report.detail
            assert cabinet.controller.writes == []
            cabinet.restart_daemon()
            report = outcome(cabinet, limited_by)
        assert report.state == "commanding"


@pytest.mark.parametrize("traits", [[], ["econolite"]], ids=str)
def test_check_and_install_see_a_maximum_that_cuts_the_schedules_own_splits_short(traits):
    with Cabinet(udp=not traits, traits=["maximum-greens", *traits]) as cabinet:
        assert cabinet.controller.coordinator.cut_short_s()[2] == 35
        (condition,) = cabinet.check().unmet
        assert "In pattern 1, phase 2 has a split of 49 s, and its maximum green of 29 s" in condition
        with pytest.raises(InputError, match="would be cut short"):
            check_installable(cabinet.load(), cabinet.config, cabinet.setup.groups)


def test_a_maximum_that_the_schedule_fits_is_only_noted():
    with Cabinet() as cabinet:
        cabinet.keypad({mib.coordMaximumMode[0]: 2, mib.phaseMaximum1[1]: 15})
        findings = cabinet.check()
        assert (findings.unmet, "on phases [1]" in findings.notes[0]) == ([], True)
        longer = with_plans(
            cabinet.setup.groups, lambda plan: replace(plan, splits_s=cabinet.target(3, 7).plan.splits_s)
        )
        with pytest.raises(InputError, match="phase 1 has a split of 20 s"):
            check_installable(cabinet.load(), cabinet.config, longer)

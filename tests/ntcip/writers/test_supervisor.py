"""Single steps of the `command` writer, and the conditions for acting."""

import pytest

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Access, Control, Free
from edge_agent.ntcip.snmp.wire import Error
from edge_agent.sim.controller import RejectionError
from tests.support.cabinet import Cabinet

SPARES = (47, 48)


@pytest.fixture
def cabinet():
    """Half an hour before period 3 is due, when the agency's pattern 3 runs and pattern 4 is next."""
    with Cabinet() as cabinet:
        yield cabinet


def test_with_no_target_nothing_is_written(cabinet):
    assert cabinet.poll(None).state == "ready"
    assert cabinet.controller.writes == []


def test_shadow_mode_sends_no_set():
    with Cabinet(mode="shadow") as cabinet:
        assert cabinet.poll(cabinet.target(3, shift_s=4)).state == "ready"
        cabinet.run(cabinet.supervisor.close())
        assert cabinet.controller.writes == []


def test_an_early_nominal_plan_is_the_agencys_pattern_and_is_released_when_the_schedule_catches_up(cabinet):
    target = cabinet.target(3)
    assert cabinet.poll_until(target, cabinet.nominal_time(3) - 1).state == "commanding"
    assert (cabinet.read(mib.coordPatternStatus), cabinet.read(mib.unitControlStatus)) == (4, Control.SYSTEM)
    assert cabinet.poll(target, after_s=2).state == "ready"
    assert (cabinet.read(mib.coordPatternStatus), cabinet.read(mib.systemPatternControl)) == (4, 0)
    assert {ref.object for ref, _ in cabinet.controller.writes} == {mib.systemPatternControl, mib.systemSyncControl}


def test_a_hold_keeps_the_old_pattern_until_its_hard_end(cabinet):
    target = cabinet.target(2, hold=True)
    cabinet.poll_until(target, target.until - 1)
    assert cabinet.read(mib.coordPatternStatus) == 3
    cabinet.poll(target, after_s=1)
    assert (cabinet.read(mib.coordPatternStatus), cabinet.read(mib.systemPatternControl)) == (4, 0)


@pytest.mark.parametrize("after_s", [1795, 1805])
def test_a_hold_that_comes_too_late_does_not_bring_the_old_plan_back(cabinet, after_s):
    cabinet.poll(cabinet.target(2, hold=True), after_s)
    assert cabinet.controller.writes == []


@pytest.mark.parametrize("version", ["v1", "v2c"])
def test_new_splits_alternate_between_the_spares_and_keep_the_agencys_offset(version):
    with Cabinet(udp=True, version=version) as cabinet:
        cabinet.keypad({mib.patternOffsetTime[4]: 37, mib.splitCoordPhase[4, 2]: 1, mib.splitMode[4, 6]: 3})
        for spare, target in zip(SPARES, (cabinet.target(2, 3), cabinet.target(3, 4)), strict=True):
            cabinet.poll(target, after_s=30)
            assert (
                cabinet.poll_until(target, cabinet.clock.instant + 180).detail == f"Running pattern {spare} on command."
            )
            assert cabinet.running_splits() == target.plan.splits_s
        assert cabinet.controller.database.pattern(48) == cabinet.controller.database.pattern(4).with_splits(
            target.plan.splits_s
        )
        assert {ref.row[0] for ref, _ in cabinet.controller.writes if ref.object.access is Access.STORED} == set(SPARES)
        assert cabinet.read(mib.systemSyncControl) == 255


def test_a_lapsed_command_is_put_back(cabinet):
    target = cabinet.target(3, 4)
    cabinet.poll(target)
    cabinet.clock.instant += 120
    assert cabinet.read(mib.unitControlStatus) == Control.BACKUP
    cabinet.poll(target)
    assert cabinet.running_splits() == target.plan.splits_s


def test_a_clean_stop_releases(cabinet):
    cabinet.poll(cabinet.target(3, 4))
    cabinet.run(cabinet.supervisor.close())
    assert cabinet.read(mib.systemPatternControl) == 0


def test_an_early_start_that_keeps_being_lost_waits_for_its_nominal_time(cabinet):
    target, running = cabinet.target(3, 4), []
    for _ in range(5):
        cabinet.poll(target, after_s=130)
        running.append(cabinet.read(mib.coordPatternStatus))
    assert running == [47, 47, 47, 3, 3]
    cabinet.poll_until(target, cabinet.nominal_time(3))
    assert cabinet.running_splits() == target.plan.splits_s


@pytest.mark.parametrize("edit", [{mib.patternOffsetTime[47]: 9}, {mib.splitTime[47, 1]: 1}])
def test_a_running_spare_that_someone_edits_is_replaced(cabinet, edit):
    target = cabinet.target(3, 4)
    cabinet.poll(target)
    cabinet.keypad(edit)
    cabinet.poll(target)
    assert (cabinet.read(mib.coordPatternStatus), cabinet.running_splits()) == (48, target.plan.splits_s)


def test_endless_preemption_does_not_keep_an_old_plan_commanded(cabinet):
    cabinet.poll(cabinet.target(2, 3))
    cabinet.controller.inputs.add("preempt")
    cabinet.poll_until(cabinet.target(3, 4), cabinet.nominal_time(3))
    assert cabinet.read(mib.systemPatternControl) == 0


HOLIDAY = {
    mib.timeBaseScheduleMonth[9]: 1 << 11,
    mib.timeBaseScheduleDate[9]: mib.ALL_DATES,
    mib.timeBaseScheduleDay[9]: 254,
    mib.timeBaseScheduleDayPlan[9]: 4,
}


@pytest.mark.parametrize("commanding", [False, True])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({mib.unitBackupTime[0]: 0}, "would never expire"),
        ({mib.unitBackupTime[0]: 7200}, "backup time is 7200"),
        ({mib.coordOperationalMode[0]: 2}, "manual mode"),
        ({mib.timebaseAscPatternSync[0]: 65535}, "65535"),
        ({mib.globalTime[0]: 1_000_000_000}, "clock"),
        ({mib.timebaseAscPattern[40]: 48}, "Spare pattern 48 is called by action 40"),
        ({mib.splitTime[5, 1]: 11}, "pattern 5 has cycle 90"),
        ({mib.dayPlanMinute[1, 5]: 7}, "not the model's"),
        (HOLIDAY, "holiday"),
    ],
)
def test_it_stands_down_says_why_and_resumes(cabinet, changes, words, commanding):
    target, before = cabinet.target(3, 4), {ref: cabinet.controller.database[ref] for ref in changes}
    if commanding:
        cabinet.poll(target)
    cabinet.keypad(changes)
    report = cabinet.poll(target)
    assert (report.state, cabinet.read(mib.systemPatternControl)) == ("blocked", 0)
    assert words in report.detail
    assert commanding or cabinet.controller.writes == []
    cabinet.keypad(before)
    assert cabinet.poll(target).state == "commanding"


@pytest.mark.parametrize("pattern", [6, 48])
def test_another_systems_command_is_left_alone(cabinet, pattern):
    cabinet.poll(cabinet.target(3, 4))
    cabinet.keypad({mib.systemPatternControl[0]: pattern})
    cabinet.controller.writes.clear()
    assert "Another system" in cabinet.poll(cabinet.target(3, 4)).detail
    cabinet.run(cabinet.supervisor.close())
    assert cabinet.controller.writes == []


def test_preemption_defers_a_switch_but_not_renewals(cabinet):
    old, new = cabinet.target(2, 3), cabinet.target(3, 4)
    cabinet.poll(old)
    cabinet.controller.inputs.add("preempt")
    assert "preemption" in cabinet.poll_until(new, cabinet.clock.instant + 400).detail
    assert cabinet.running_splits() == old.plan.splits_s
    cabinet.controller.inputs.clear()
    cabinet.poll(new)
    assert cabinet.running_splits() == new.plan.splits_s


def test_splits_under_the_controllers_own_pedestrian_time_are_not_written(cabinet):
    split_s = cabinet.schedule.plans[3].splits_s[2]
    cabinet.keypad({mib.phasePedestrianClear[2]: split_s - 13})
    assert f"phase 2 would get {split_s - 4} s" in cabinet.poll(cabinet.target(3, 4)).detail
    assert cabinet.controller.writes == []


def test_a_pattern_that_runs_free_is_released_and_not_tried_again(cabinet, monkeypatch):
    judge = cabinet.controller.coordinator._judge
    monkeypatch.setattr(
        cabinet.controller.coordinator, "_judge", lambda n: (Free.BAD_PLAN, None) if n in SPARES else judge(n)
    )
    for _ in range(2):
        assert "ran free" in cabinet.poll(cabinet.target(3, 4)).detail
        assert (cabinet.read(mib.systemPatternControl), cabinet.read(mib.coordPatternStatus)) == (0, 3)


def test_a_command_that_never_takes_effect_is_released(cabinet, monkeypatch):
    monkeypatch.setattr(cabinet.controller, "_selection", lambda: (Control.TIME_BASE, 3))
    report = cabinet.poll_until(cabinet.target(3, 4), cabinet.clock.instant + 400)
    assert "not running 3 cycles after" in report.detail
    assert cabinet.read(mib.systemPatternControl) == 0


def test_a_refused_write_leaves_the_schedule_running(cabinet, monkeypatch):
    def read_only(changes, now, sender):
        raise RejectionError(Error.NOT_WRITABLE, 1)

    monkeypatch.setattr(cabinet.controller, "set", read_only)
    assert "refused to write splitTime.47" in cabinet.poll(cabinet.target(3, 4)).detail
    assert cabinet.read(mib.coordPatternStatus) == 3


def test_a_command_whose_reply_is_lost_is_still_ours(cabinet):
    cabinet.link.lose_reply = lambda verb, varbinds: verb == "set"
    assert cabinet.poll(cabinet.target(3)).state == "unreachable"
    cabinet.link.lose_reply = lambda verb, varbinds: False
    assert cabinet.poll(cabinet.target(3)).detail == "Running pattern 4 on command."


def test_after_a_crash_the_next_start_knows_its_own_command(cabinet):
    cabinet.poll(cabinet.target(3))
    cabinet.restart_daemon()
    assert cabinet.poll(None).state == "ready"
    assert cabinet.read(mib.systemPatternControl) == 0


def test_a_user_defined_backup_timer_has_to_watch_the_command():
    with Cabinet(traits=["ntcip-v3"]) as cabinet:
        cabinet.keypad({mib.unitBackupTime[0]: 0, mib.patternOptions[4]: 5})
        assert cabinet.poll(cabinet.target(3, 4)).state == "commanding"
        assert cabinet.controller.database[mib.patternOptions[47]] == 5
        cabinet.keypad({mib.unitUserDefinedBackupTimeContentOID[1]: mib.NULL_OID})
        assert "content table" in cabinet.poll(cabinet.target(3, 4)).detail


def test_an_econolites_active_timing_plan_is_the_one_that_counts():
    with Cabinet(traits=["econolite"]) as cabinet:
        split_s = cabinet.schedule.plans[3].splits_s[2]
        cabinet.keypad({mib.ECONOLITE_COLUMNS[mib.phaseMinimumGreen][2, 2]: split_s - 8})
        assert f"phase 2 would get {split_s - 4} s" in cabinet.poll(cabinet.target(3, 4)).detail


def test_a_spare_that_shares_a_split_table_with_a_pattern_in_use_is_refused():
    with Cabinet(traits=["trafficware"]) as cabinet:
        assert cabinet.poll(None).state == "ready"
        cabinet.keypad({mib.patternCycleTime[15]: 90})
        assert "Spare pattern 47 shares its split table with pattern 15" in cabinet.poll(None).detail


def test_a_command_that_keeps_being_refused_is_given_up(cabinet, monkeypatch):
    attempts = []

    def refuse(changes, now, sender):
        attempts.append(changes)
        raise RejectionError(Error.GEN_ERR, 1)

    monkeypatch.setattr(cabinet.controller, "set", refuse)
    assert "not used" in cabinet.poll_until(cabinet.target(3), cabinet.clock.instant + 400).detail
    assert len(attempts) == 3

"""Named faults over the unusual day, for both writers. `Days` checks safety at every step and every write."""

from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from edge_agent.ntcip import mib
from edge_agent.ntcip.snmp.allow_list import Gate
from edge_agent.ntcip.tables.patterns import Slot
from edge_agent.ntcip.writers.command import CommandWriter
from edge_agent.sim.faults import Fault
from edge_agent.sim.profiles import TRAITS
from edge_agent.study.replay import replay_day
from tests.support.cabinet import Cabinet
from tests.support.days import Days, UnsafeError, soak
from tests.support.sites import UNUSUAL, at, trained

both_writers = pytest.mark.parametrize("method", ["command", "schedule"])
STRICT = ["misses-past-events", "keeps-running-splits", "changes-at-cycle-end"]


@contextmanager
def morning(method, *faults, start="08:00", history=None, **options):
    """The daemon starts a plan with new splits at 08:30, ahead of its nominal 09:15, and keeps it until 14:45.

    The guards are off, since they would keep that plan nominal and leave the writers nothing to write.
    """
    options = {"traits": STRICT, "control": {"guards": False}} | options
    with Cabinet(start=at(start), method=method, backup_s=300, **options) as cabinet:
        cabinet.faults.scheduled = [Fault(kind, at(first), at(last)) for kind, first, last in faults]
        yield Days(cabinet, history or trained()[1])


def switches(run):
    return replay_day(run.cabinet.setup, run.history, UNUSUAL).switches


def running_late():
    """The usual day, about an hour late, so that plans are held to the ends of their windows."""
    model, history = trained()
    usual = model.groups[0].mean_day_vph / 4
    return replace(history, vehicles={UNUSUAL: 0.7 * np.roll(usual, 3, axis=0) + 0.5 * np.roll(usual, 5, axis=0)})


def assert_each_plan_ran_on_time(run):
    decided, schedule = switches(run), run.cabinet.schedule
    # At a window's end the nominal plan starts on the minute, and its new splits follow.
    forced = [schedule.plans[s.period].splits_s for s in decided if s.boundary == s.nominal_boundary + 3]
    shown = [
        look for look, after in pairwise([*run.shown, (1e18, {})]) if look[1] not in forced or after[0] - look[0] > 240
    ]
    assert [splits for _, splits in shown] == [switch.plan.splits_s for switch in decided]
    for (seen, _), switch in zip(shown, decided, strict=True):
        assert 0 <= seen - switch.instant <= 240  # the next whole minute, a cycle's end, and our own step


@both_writers
@pytest.mark.parametrize(
    "trait", [name for name in TRAITS if name not in ("siemens", "ntcip-v3", "keeps-running-splits")]
)
def test_an_undisturbed_day_on_each_kind_of_controller(method, trait):
    with morning(method, start="00:00", traits=[trait]) as run:
        run.play(run.cabinet.day.end)
        assert_each_plan_ran_on_time(run)
        assert run.cabinet.poll_until(None, run.cabinet.day.end + 200).state == "ready"
        assert run.on_own_schedule()
        assert run.cabinet.controller.database[mib.timeBaseScheduleDayPlan[16]] == 0


@both_writers
@pytest.mark.parametrize("traits", [[], STRICT, ["econolite"]], ids=["lenient", "strict", "one-varbind"])
def test_a_day_that_runs_late_is_held_and_never_goes_back(method, traits):
    with morning(method, start="00:00", traits=traits, history=running_late()) as run:
        run.play(run.cabinet.day.end)
        assert sum(switch.minute > switch.nominal_minute for switch in switches(run)) >= 2
        assert_each_plan_ran_on_time(run)


@both_writers
@pytest.mark.parametrize("traits", [[], STRICT], ids=["lenient", "strict"])
def test_an_adopted_coordinated_schedule_that_runs_free_overnight(method, traits):
    with morning(method, start="00:00", traits=traits, adopted=True) as run:
        run.play(run.cabinet.day.end)
        decided, stored = switches(run), run.cabinet.controller.database
        assert [switch.plan.timed for switch in decided] == [False, *[True] * 6, False]
        moved = [switch.period for switch in decided if switch.minute != switch.nominal_minute]
        assert moved
        assert not {1, 5, 7} & set(moved)  # out of free, to a new offset, and into free
        for switch in decided:
            assert any(
                splits == switch.plan.splits_s and 0 <= seen - switch.instant <= 240 for seen, splits in run.shown
            )
        assert {stored.pattern(spare).offset_s for spare in (47, 48)} == {47}


@both_writers
@pytest.mark.parametrize("fault", ["lost-requests", "lost-replies", "late-replies", "repeated-replies"])
def test_a_bad_link_over_udp(method, fault, monkeypatch):
    monkeypatch.setattr("edge_agent.sim.agent.LATE_S", 0.08)
    with morning(method, (fault, "08:29", "08:33"), start="08:27", udp=True, timeout_seconds=0.05) as run:
        assert run.play(at("08:45")).on_target()


@both_writers
def test_a_set_refused_halfway_through_a_plan(method):
    with morning(method, ("refused-sets", "08:29", "08:31"), max_varbinds=3) as run:
        run.play(at("10:00"))
        assert "refused to write" in run.said
        assert run.on_target() or run.on_own_schedule()
        assert run.play(at("15:00")).on_target()


@both_writers
def test_a_power_cycle_while_commanded(method):
    with morning(method, ("power-cycle", "08:50", "08:52"), ("silence", "08:50", "08:52")) as run:
        assert run.play(at("08:58")).on_target()


@both_writers
@pytest.mark.parametrize(("fault", "words"), [("preempt", "preemption"), ("stop-time", "stop time")])
def test_preemption_defers_the_switch(method, fault, words):
    with morning(method, (fault, "08:25", "08:45")) as run:
        before = run.play(at("08:24")).cabinet.running_splits()
        assert run.play(at("08:44")).cabinet.running_splits() == before
        assert f"Waiting for {words}" in run.said
        assert run.play(at("08:50")).on_target()


@both_writers
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("flash", "in flash"),
        ("manual", "manual mode 1"),
        ("central", "Another system is commanding pattern 1"),
        ("wrong-clock", "clock is more than"),
    ],
)
def test_it_yields_says_why_and_resumes(method, fault, words):
    with morning(method, (fault, "10:00", "11:00")) as run:
        stored = run.play(at("10:59")).cabinet.controller.database
        assert words in run.reports[-1][1].detail
        assert stored[mib.systemPatternControl[0]] == (fault == "central")
        assert stored[mib.timeBaseScheduleDayPlan[16]] == 0
        assert run.play(at("11:06")).on_target()


@both_writers
def test_another_partys_open_transaction_is_not_touched(method):
    with morning(method, ("transaction", "08:20", "09:30")) as run:
        transactions = run.play(at("09:29")).cabinet.controller.transactions
        assert (transactions.owner, transactions.buffer) == ("central", {})
        assert "transaction open" in run.reports[-1][1].detail
        assert run.on_own_schedule()
        assert run.play(at("09:36")).on_target()


@both_writers
def test_timing_edited_at_the_keypad(method):
    with morning(method, traits=[]) as run:
        cabinet = run.play(at("10:00")).cabinet
        split_s = cabinet.running_splits()[2]
        cabinet.keypad({mib.phaseMinimumGreen[2]: split_s - 5})
        assert cabinet.read(mib.localFreeStatus) == mib.Free.BAD_PLAN
        run.note_keypad_edit()
        assert run.play(at("10:03")).on_own_schedule()
        assert f"phase 2 would get {split_s} s" in run.said


@both_writers
def test_a_backup_time_of_zero_stops_only_the_writer_that_needs_it(method):
    with morning(method, ("no-backup", "08:10", "12:00")) as run:
        run.play(at("10:00"))
        assert (run.on_target(), "would never expire" in run.said) == (method == "schedule", method == "command")


@both_writers
def test_another_device_restarting_the_backup_timer(method):
    with morning(method, ("other-device", "08:00", "23:00")) as run:
        run.deaths = [(at("14:00"), at("16:00"))]
        cabinet = run.play(at("15:59")).cabinet
        assert bool(cabinet.read(mib.systemPatternControl)) == (method == "command")  # the hazard itself
        assert run.play(at("16:05")).on_target()


@both_writers
def test_a_wrong_community(method):
    with morning(method, start="08:29", udp=True, community="hunter22", timeout_seconds=0.05) as run:
        assert run.play(at("08:32")).on_own_schedule()
        assert "wrong community" in run.said
        assert "hunter22" not in run.said


@both_writers
def test_shadow_mode_sends_no_set_all_day(method):
    with morning(method, start="00:00", mode="shadow") as run:
        run.play(at("23:59"))
        run.cabinet.run(run.cabinet.supervisor.close())
        assert run.write_count == 0


@both_writers
@pytest.mark.parametrize("traits", [["econolite"], ["needs-transaction", *STRICT]], ids=["one-varbind", "transactions"])
def test_a_crash_between_the_writes_of_a_switch_is_safe_and_is_recovered(method, traits):
    with morning(method, start="08:29", traits=traits) as run:
        writes = run.play(at("08:31")).write_count
    assert writes >= 5
    for write in range(1, writes + 1, 1 + writes // 30):
        with morning(method, start="08:29", traits=traits) as run:
            run.crash_at_write, run.crash_for_s = write, 600
            assert run.play(at("08:47")).on_target()
            assert run.deaths
            assert run.cabinet.read(mib.dbCreateTransaction) == mib.Transaction.NORMAL


@pytest.mark.parametrize("seed", range(4))
def test_random_faults_and_crashes(seed):
    assert soak(seed, days=2) > 0


def write_into_the_agencys_pattern(monkeypatch):
    async def stage(self, timing, survey, status):
        await self._editor.write(survey.stored, timing.at(survey.stored.slot(status.running)))
        return status.running

    monkeypatch.setattr(Gate, "check", lambda self, values: None)
    monkeypatch.setattr(CommandWriter, "_stage", stage)


def leave_out_one_split(monkeypatch):
    ref = Slot.ref
    monkeypatch.setattr(
        "edge_agent.ntcip.tables.patterns.Pattern.at",
        lambda self, slot: {
            ref(slot, setting): value
            for setting, value in self.settings.items()
            if slot.pattern < 47 or setting != (mib.splitTime, 2) or value > 45
        },
    )


def never_release(monkeypatch):
    async def renew_instead(self, survey, status):
        await self.renew(status)

    monkeypatch.setattr(CommandWriter, "release", renew_instead)


@pytest.mark.parametrize("sabotage", [write_into_the_agencys_pattern, leave_out_one_split, never_release])
def test_the_soak_catches_a_broken_writer(sabotage, monkeypatch):
    sabotage(monkeypatch)
    with pytest.raises(UnsafeError):
        for seed in range(0, 12, 2):
            soak(seed, days=2)

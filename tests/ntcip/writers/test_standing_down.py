"""Others who take the signal, and a signal that is not in step, over UDP."""

import pytest

from edge_agent.errors import InputError, RunError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.apply import require_idle
from edge_agent.sim.faults import Fault, check_possible
from edge_agent.sim.profiles import STANDARD
from tests.support.cabinet import Cabinet

both_writers = pytest.mark.parametrize("method", ["command", "schedule"])


def for_a_while(cabinet, target, seconds=200):
    return cabinet.poll_until(target, cabinet.clock.instant + seconds)


@both_writers
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("action-plan", "Another system is commanding action 1"),
        ("manual-advance", "by hand, at the cabinet"),
        ("remote-advance", "by hand, from a central system"),
        ("free-input", "holds the signal in free"),
    ],
)
def test_it_hands_back_says_why_and_resumes(method, fault, words):
    with Cabinet(udp=method == "command", traits=["ntcip-v3"], method=method) as cabinet:
        target = cabinet.target(3, 4)
        assert for_a_while(cabinet, target).detail.startswith("Running")
        cabinet.faults.scheduled = [Fault(fault)]
        report = for_a_while(cabinet, target)
        assert (report.state, words in report.detail) == ("blocked", True)
        assert cabinet.read(mib.systemPatternControl) == 0
        assert cabinet.controller.database[mib.timeBaseScheduleDayPlan[16]] == 0
        assert words in cabinet.check().unmet[0]
        cabinet.faults.scheduled = []
        assert for_a_while(cabinet, target, 350).detail.startswith("Running")


def test_an_action_commanded_while_a_spare_is_being_written_stops_the_command():
    with Cabinet(udp=True, traits=["ntcip-v3"]) as cabinet:
        cabinet.controller.after_write = lambda: cabinet.keypad({mib.actionPlanControl[0]: 1})
        cabinet.poll(cabinet.target(3, 4))
        assert cabinet.read(mib.systemPatternControl) == 0
        with pytest.raises(RunError, match="Action 1 is being commanded"):
            cabinet.run(require_idle(cabinet.config, cabinet.client))


def test_a_preemption_that_shows_as_a_free_input_does_not_end_the_plan():
    with Cabinet(udp=True) as cabinet:
        target = cabinet.target(3, 4)
        cabinet.poll(target)
        cabinet.faults.scheduled = [Fault("free-input")]
        cabinet.wait(1)
        cabinet.faults.scheduled.append(Fault("preempt"))
        assert "waiting for preemption" in for_a_while(cabinet, target).detail
        assert cabinet.read(mib.systemPatternControl) == 47


@both_writers
def test_out_of_step_is_not_running_and_is_found_without_reading_an_alarm(method):
    with Cabinet(udp=True, method=method) as cabinet:
        target, read = cabinet.target(3, 4), set()
        for_a_while(cabinet, target)
        cabinet.controller.note_read = lambda refs: read.update(ref.object for ref in refs)
        cabinet.faults.scheduled = [Fault("out-of-step")]
        assert for_a_while(cabinet, target).detail == "Pattern 47 is in transition, 30 s out of step with its offset."
        cabinet.faults.scheduled = []
        assert "25 s out of step" in for_a_while(cabinet, target, 90).detail
        assert for_a_while(cabinet, target, 250).detail.startswith("Running pattern 47")
        assert mib.coordSyncStatus in read
        assert not read & {mib.shortAlarmStatus, mib.unitAlarmStatus2}


@pytest.mark.parametrize(("shift_s", "command"), [(4, 0), (0, 4)], ids=["spare", "agency's"])
def test_only_a_spare_is_given_up_for_never_getting_into_step(shift_s, command):
    with Cabinet(udp=True) as cabinet:
        cabinet.faults.scheduled = [Fault("out-of-step")]
        assert for_a_while(cabinet, cabinet.target(3, shift_s), 700).state == "commanding"
        assert "out of step" in for_a_while(cabinet, cabinet.target(3, shift_s)).detail
        assert cabinet.read(mib.systemPatternControl) == command


def test_counters_that_are_read_seconds_apart_are_not_taken_for_an_error():
    with Cabinet(udp=True, max_varbinds=1) as cabinet:
        target = cabinet.target(3, 4)
        cabinet.poll(target)

        def slow_reply(refs):
            cabinet.clock.instant += 4 * (mib.coordSyncStatus[0] in refs)

        cabinet.controller.note_read = slow_reply
        assert cabinet.poll(target).detail == "Running pattern 47 on command."
        cabinet.faults.scheduled = [Fault("out-of-step")]
        assert "26 s out of step" in cabinet.poll(target).detail  # the least that it can be


def test_a_fault_that_the_controller_cannot_have_is_refused():
    with pytest.raises(InputError, match="Add --profile ntcip-v3"):
        check_possible([Fault("action-plan")], STANDARD)


@pytest.mark.parametrize(
    "shown",
    [lambda system_s, local_s: (system_s, -local_s % 90), lambda system_s, local_s: (0, 0)],
    ids=["counting-up", "always-zero"],
)
def test_a_spare_in_step_is_kept_whatever_the_make_does_with_its_counters(shown):
    with Cabinet(udp=True, adopted=True) as cabinet:
        get, counters = cabinet.client.get, [mib.coordSyncStatus[0], mib.coordCycleStatus[0]]

        async def as_this_make(refs):
            values = await get(refs)
            if all(ref in values for ref in counters):
                values.update(zip(counters, shown(*map(values.number, counters)), strict=True))
            return values

        cabinet.client.get, target = as_this_make, cabinet.target(3, 4)
        for_a_while(cabinet, target, 300)
        assert {cabinet.poll(target, 50).detail for _ in range(18)} == {"Running pattern 47 on command."}

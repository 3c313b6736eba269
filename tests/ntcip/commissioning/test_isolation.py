"""Which installs need the statement that the signal is isolated."""

from dataclasses import replace

import pytest

from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.install import plan_install
from edge_agent.ntcip.commissioning.isolation import require_same_cycles
from edge_agent.ntcip.readers.status import read_status
from edge_agent.ntcip.tables.database import DayPlanEvent
from tests.support.cabinet import Cabinet, shifted, with_plans

NO_SCHEDULE = {mib.timeBaseScheduleDayPlan[row]: 0 for row in (1, 2, 3, 4)}


def judge(changes, groups_from=shifted):
    with Cabinet() as cabinet:
        cabinet.keypad(changes)
        stored, status = cabinet.load(), cabinet.run(read_status(cabinet.client))
        steps = plan_install(stored, cabinet.config, groups_from(cabinet.setup.groups))
        require_same_cycles(stored, steps, status)
        return steps


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({mib.patternCycleTime[2]: 120}, "from 120 s to 90 s at 05:45 on Wednesday"),
        (
            {mib.timebaseAscPattern[40]: mib.FREE} | DayPlanEvent(1380, 40).at(4, 8),
            "from none to 90 s at 23:00 on Sunday",
        ),
        (NO_SCHEDULE | {mib.coordOperationalMode[0]: 2}, "from none to 90 s"),
    ],
    ids=["one-period", "free-on-sunday-night", "called-by-hand"],
)
def test_a_new_cycle_at_any_time_needs_it(changes, words):
    with pytest.raises(InputError, match=rf"{words}.*--isolated"):
        judge(changes)


def test_the_same_cycles_at_other_times_need_it():
    with pytest.raises(InputError, match="from 90 s to 100 s at 00:00"):
        judge(
            {mib.patternCycleTime[2]: 100},
            lambda groups: with_plans(groups, lambda p: replace(p, cycle_s=100) if p.splits_s[2] == 49 else p),
        )


@pytest.mark.parametrize(
    "changes",
    [{}, NO_SCHEDULE, {mib.dayPlanActionNumberOID[1, 1]: mib.NULL_OID}],
    ids=["new-splits", "no-patterns-run", "carried-over-midnight"],
)
def test_these_do_not(changes):
    assert judge(changes)

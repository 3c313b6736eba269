"""Which movements a decision waits for."""

from dataclasses import replace

import numpy as np

from edge_agent.control.core import HOLD_LEAD_S
from edge_agent.control.state import Switch, Wait
from edge_agent.counts.records import Count
from tests.control.test_core import COUNTS, DAY, NOMINAL, SETUP, UNDISTURBED, delayed, of, plans, run

NORTHBOUND = np.array([movement.startswith("NB") for movement in SETUP.movements])


def only(movements, counts=COUNTS):
    return [Count(count.start, np.where(movements, count.vehicles, np.nan)) for count in counts]


def waits_s(commands):
    return {
        decision.boundary: now - DAY.instant(decision.boundary) for now, decision in of(Switch | Wait, commands)[1:]
    }


def test_the_last_approach_to_report_is_waited_for():
    commands = run(delayed(1, only(~NORTHBOUND)) + delayed(40, only(NORTHBOUND)))
    assert plans(commands) == plans(UNDISTURBED)
    assert set(waits_s(commands).values()) == {40}


def test_a_movement_that_dies_is_waited_for_during_an_hour_and_one_that_never_reports_is_not():
    alive = np.array([movement != "NBR" for movement in SETUP.movements])
    assert set(waits_s(run(delayed(1, only(alive)))).values()) == {1}
    dies = min(waits_s(UNDISTURBED)) - 1
    waits = waits_s(run(delayed(1, COUNTS[:dies] + only(alive, COUNTS[dies:]))))
    assert waits == {boundary: SETUP.grace_s if boundary <= dies + 4 else 1 for boundary in waits}


def test_a_long_wait_for_a_missing_movement_ends_before_a_hold_can_block_its_decision():
    columns = np.arange(len(NORTHBOUND))
    holed = [only(columns != number % 2, [count])[0] for number, count in enumerate(COUNTS)]
    waits = waits_s(run(delayed(0, holed), replace(SETUP, grace_s=800)))
    before_a_hold = {boundary for boundary in waits if boundary + 1 in NOMINAL.starts}
    assert {waits[boundary] for boundary in before_a_hold} == {900 - HOLD_LEAD_S}
    assert max(waits.values()) == 800

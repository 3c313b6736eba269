"""Which movements a decision waits for."""

import numpy as np

from edge_agent.control.state import Switch, Wait
from edge_agent.counts.records import Count
from tests.control.test_core import COUNTS, DAY, SETUP, UNDISTURBED, delayed, of, plans, run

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

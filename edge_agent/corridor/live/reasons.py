"""Each choice in one sentence, in a traffic engineer's words."""

import numpy as np

from edge_agent.control.state import Note
from edge_agent.corridor.live.courses import Course
from edge_agent.corridor.live.expectation import Expectation
from edge_agent.corridor.live.guards import MAX_CHANGES
from edge_agent.corridor.live.state import MasterSetup, MasterState
from edge_agent.corridor.schedule import SHORTEST_PLAN_MINUTES
from edge_agent.corridor.timing import FREE

NOT_ALL_READY = "Not every signal is ready and in step, so the schedule runs."
DROPPED = "Not every signal is ready and in step, so all return to the schedule at once."
_VETOES = {
    "too_brief": f"a plan would then run for under {SHORTEST_PLAN_MINUTES} minutes",
    "too_many_changes": f"the day would then have over {MAX_CHANGES} plan changes",
    "too_risky": "it would cost too much if a detector is false",
}
_NEAR_USUAL, _LEAST_SHOWN_VEH_H = 0.03, 0.05


def named(plan: str) -> str:
    return "free operation" if plan == FREE else plan


def veto(guard: str, plan: str) -> Note:
    return Note(guard, f"The forecast favours {named(plan)}, but {_VETOES[guard]}.")


def level(expectation: Expectation) -> float:
    return float((expectation.flows_vph.sum() + 1) / (expectation.usual_vph.sum() + 1))


def without_forecast(after: MasterState, first: int, why: str) -> str:
    ends = [until for _, until, _ in after.programme.differences(after.schedule) if until >= first]
    runs = f"the corridor returns to the schedule at {after.clock(ends[-1])}" if ends else "the schedule runs"
    return f"There is no forecast, as {why}, so {runs}."


def on_forecast(
    setup: MasterSetup,
    before: MasterState,
    after: MasterState,
    first: int,
    expectation: Expectation,
    course: Course,
    stopped: Note | None,
) -> str:
    changed = after.programme.differences(before.programme)
    minute = changed[0][0] if changed else first
    plan, is_scheduled = after.programme.at(minute), after.programme.at(minute) == after.schedule.at(minute)
    if changed:
        action = _action(after, minute)
    else:
        action = f"Keep {named(plan)}" + (", as scheduled" if is_scheduled else f" until {_until(after, minute)}")
    if stopped:
        return f"{action}: the forecast favours another plan, but {_VETOES[stopped.kind]}."
    if is_scheduled and changed:
        worth = f"{named(before.programme.at(minute))} is no longer expected to do better"
    elif is_scheduled:
        worth = "no change now would save enough to repay its transition"
    elif course.saving_veh_h >= _LEAST_SHOWN_VEH_H:
        worth = f"that is expected to save {course.saving_veh_h:,.1f} vehicle-hours against the schedule"
    else:
        worth = "that costs about what the schedule would, with more room for a surge or one change fewer"
    return f"{action}: {_traffic(setup, expectation)}, and {worth}."


def _action(after: MasterState, minute: int) -> str:
    plan, scheduled, clock = after.programme.at(minute), after.schedule.at(minute), after.clock(minute)
    goes_on = plan == after.programme.at(minute - 1)
    if plan == scheduled and goes_on:
        return f"Keep {named(plan)}, as scheduled"
    if plan == scheduled:
        due = max(start for start in after.schedule.minutes if start <= minute)
        held_over = due < minute and all(start < due for start in after.programme.minutes if start < minute)
        if held_over and after.programme.at(due) == after.schedule.at(max(due - 1, 0)):
            return f"Start {named(plan)} at {clock}, {minute - due} minutes late"
        return f"Return to the scheduled {named(plan)} at {clock}"
    until = next(until for start, until, _ in after.programme.differences(after.schedule) if start <= minute < until)
    if goes_on:
        return f"Keep {named(plan)} until {after.clock(until)}, in place of {named(scheduled)}"
    if until < after.schedule.end and after.schedule.at(until) == plan:
        return f"Start {named(plan)} at {clock}, {until - minute} minutes early"
    return f"Run {named(plan)} from {clock} until {after.clock(until)}, in place of {named(scheduled)}"


def _until(state: MasterState, minute: int) -> str:
    return state.clock(next(until for _, until, _ in state.programme.stretches() if until > minute))


def _traffic(setup: MasterSetup, expectation: Expectation) -> str:
    """In all, and on the movement that is furthest from its usual flow, measured against chance."""
    change = level(expectation) - 1
    overall = "near" if abs(change) < _NEAR_USUAL else f"{abs(change):.0%} {'above' if change > 0 else 'below'}"
    flows_vph, usual_vph = expectation.flows_vph.mean(axis=0), expectation.usual_vph.mean(axis=0)
    m = int(np.argmax(np.abs(np.sqrt(flows_vph) - np.sqrt(usual_vph))))
    most = f"{setup.movements[m]}: {flows_vph[m]:,.0f} veh/h against {usual_vph[m]:,.0f}"
    late = expectation.late_minutes
    running = f"is running {abs(late)} minutes {'late' if late > 0 else 'early'} and " if late else ""
    return f"traffic {running}is forecast {overall} the usual ({most})"

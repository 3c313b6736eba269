"""One decision: the forecast, each plan's cost on it, the best course that the guards allow, and the reason."""

from dataclasses import replace

from edge_agent.arrays import Floats
from edge_agent.control.state import Note
from edge_agent.corridor.live import guards, reasons
from edge_agent.corridor.live.courses import Course, courses
from edge_agent.corridor.live.expectation import expect
from edge_agent.corridor.live.prices import Appraisal, appraise
from edge_agent.corridor.live.programme import Programme
from edge_agent.corridor.live.state import Choice, MasterSetup, MasterState


def decide(setup: MasterSetup, state: MasterState, vehicles: Floats, first: int) -> tuple[MasterState, Choice]:
    """From the counts before `state.boundary`. Nothing before the minute `first` is changed."""
    appraisal = _appraisal(setup, state, vehicles)
    if isinstance(appraisal, str):
        after = replace(state, programme=_soonest_return(setup, state, first))
        return after, choice(state, after, first, reasons.without_forecast(after, first, appraisal))

    course, veto = _best_allowed(setup, state, appraisal, first)
    risked_veh_h = max(state.risked_veh_h + course.risk_veh_h, 0)
    after = replace(state, programme=_settled(setup, state, course.programme, first), risked_veh_h=risked_veh_h)
    expectation = appraisal.expectation
    made = choice(state, after, first, reasons.on_forecast(setup, state, after, first, expectation, course, veto))
    notes = (*expectation.notes, *([veto] if veto else []))
    return after, replace(made, notes=notes, saving_veh_h=course.saving_veh_h, level=reasons.level(expectation))


def choice(before: MasterState, after: MasterState, first: int, reason: str) -> Choice:
    return Choice(
        boundary=after.moment(min(after.boundary_minute, first)),
        effective=after.moment(first),
        plan=after.programme.at(first),
        scheduled=after.schedule.at(first),
        changed=after.programme != before.programme,
        departures=after.departures,
        reason=reason,
    )


def _appraisal(setup: MasterSetup, state: MasterState, vehicles: Floats) -> Appraisal | str:
    if known := setup.appraised.get((state.day.start, vehicles.tobytes())):
        return known
    expectation = expect(setup, state.day, vehicles)
    return expectation if isinstance(expectation, str) else appraise(setup, [expectation])[0]


def _best_allowed(
    setup: MasterSetup, state: MasterState, appraisal: Appraisal, first: int
) -> tuple[Course, Note | None]:
    """The cheapest course that passes, and the guard that stopped a cheaper one from doing otherwise now."""
    refused: list[tuple[Programme, str]] = []
    for course in courses(setup, state, appraisal, first):
        if not setup.any_plan and guards.outside_window(course.programme, state.schedule, first, setup.window_minutes):
            continue
        if not (guard := _broken_rule(state, course.programme, first) or _too_risky(setup, state, course)):
            break
        refused.append((course.programme, guard))
    else:
        course = Course(_soonest_return(setup, state, first), 0.0, 0.0, 0.0)
    for programme, guard in refused:
        if programme.at(first) != course.programme.at(first):
            return course, reasons.veto(guard, programme.at(first))
    return course, None


def _broken_rule(state: MasterState, programme: Programme, first: int) -> str | None:
    if guards.too_brief(programme, state.schedule, first):
        return "too_brief"
    if guards.too_many_changes(programme, state.schedule, state.programme):
        return "too_many_changes"
    return None


def _too_risky(setup: MasterSetup, state: MasterState, course: Course) -> str | None:
    risked_veh_h, day_veh_h = state.risked_veh_h + course.risk_veh_h, setup.usual_cost_veh_h(state.day.date)
    is_risky = setup.guards and guards.too_risky(course.risk_veh, risked_veh_h, day_veh_h)
    return "too_risky" if is_risky else None


def _keeps_the_rules(setup: MasterSetup, state: MasterState, programme: Programme, first: int) -> bool:
    in_window = setup.any_plan or not guards.outside_window(programme, state.schedule, first, setup.window_minutes)
    return in_window and not _broken_rule(state, programme, first)


def _settled(setup: MasterSetup, state: MasterState, best: Programme, first: int) -> Programme:
    """Only what cannot wait for the next decision, which will have a better forecast, is decided now."""
    can_wait = first + setup.calendar.interval_minutes
    if all(start >= can_wait for start, _, _ in best.differences(state.programme)):
        return state.programme
    for start, _, _ in best.differences(state.schedule):
        if start >= can_wait and _keeps_the_rules(setup, state, shorter := best.then(start, state.schedule), first):
            return shorter
    return best


def _soonest_return(setup: MasterSetup, state: MasterState, first: int) -> Programme:
    """What is decided already, cut short as soon as the rules allow."""
    last = max((until for _, until, _ in state.programme.differences(state.schedule)), default=first)
    for minute in range(first, last):
        if _keeps_the_rules(setup, state, programme := state.programme.then(minute, state.schedule), first):
            return programme
    return state.programme

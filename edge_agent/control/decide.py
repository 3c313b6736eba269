"""One decision, from top to bottom. `core` says when each is due.

1. Screen the counts                   guards.detector_check, guards.too_few_counts
2. Forecast                            forecasting
3. List the candidate plans            strategies.paper or strategies.delay
4. Apply the guards to them            guards, called by the strategy on each candidate
5. Choose                              the strategy, and last guards.cut_losses
6. Explain                             explain, in the words of reasons

Whenever a step cannot be done, the controller's own schedule runs.
"""

from dataclasses import replace

from edge_agent.control import forecasting, guards, reasons
from edge_agent.control.explain import explained
from edge_agent.control.scenarios import Scenarios
from edge_agent.control.state import Command, Detail, Setup, State, Switch, Wait
from edge_agent.control.strategies import delay, paper
from edge_agent.control.strategies.choices import as_scheduled, back_to_scheduled_splits
from edge_agent.counts.screening import Screened


def decide_plan_change(setup: Setup, state: State, period: int) -> list[Command]:
    """Whether `period` starts at `state.boundary`, which its window has reached. Any forecast comes first."""
    if cause := _never_forecast(state, period):
        return [as_scheduled(state, period, cause)]

    # 1. Screen.
    seen = guards.detector_check(setup, state, state.boundary)
    if cause := guards.too_few_counts(state, seen, setup.intervals_per_hour):
        decision = as_scheduled(state, period, cause)
        if isinstance(decision, Wait) and setup.refresh and _may_go_back(state):
            decision = back_to_scheduled_splits(state, cause)
        return [explained(setup, decision, seen)]
    allowed = window(setup, state, period)
    if state.boundary not in allowed:
        return [as_scheduled(state, period, reasons.WINDOW_SKIPPED)]

    # 2. Forecast. 3 to 5. List the candidates, apply the guards, and choose.
    if setup.by_delay:
        expected = forecasting.for_delay(setup, state, seen, period)
        decision = delay.choose_plan_change(expected, allowed)
    else:
        expected = forecasting.for_paper(setup, state, seen, period)
        decision = paper.choose_plan_change(setup, state, expected, allowed)
    if isinstance(decision, Wait) and _must_cut_losses(setup, state):
        decision = _cutting_losses(state)

    # 6. Explain.
    return [expected.published, explained(setup, decision, seen, expected)]


def decide_split_update(setup: Setup, state: State) -> list[Command]:
    """Whether the running period has new splits from `state.boundary`, which is in no window."""
    if not setup.refresh:
        return [_cutting_losses(state)] if _must_cut_losses(setup, state) else []

    # 1. Screen. Splits that were chosen to be updated cannot stay without counts.
    seen = guards.detector_check(setup, state, state.boundary)
    if cause := guards.too_few_counts(state, seen, setup.intervals_per_hour):
        return [explained(setup, back_to_scheduled_splits(state, cause), seen)] if _may_go_back(state) else []

    # 2. Forecast.
    expected = forecasting.for_delay(setup, state, seen, state.running.period)

    # 3 to 5. List the candidates, apply the guards, and choose.
    decision = delay.choose_split_update(expected)

    # 6. Explain.
    return [expected.published, explained(setup, decision, seen, expected)]


def decide_missed(setup: Setup, state: State, period: int | None) -> list[Command]:
    """What a boundary comes to that passed while the daemon was off. `period` is that whose window it is in."""
    if period is not None:
        decision = as_scheduled(state, period, reasons.WAS_OFF)
        if isinstance(decision, Switch):
            return [decision]
    if setup.refresh and _may_go_back(state):
        return [back_to_scheduled_splits(state, reasons.MISSED_AN_UPDATE)]
    return []


def decide_unextended(setup: Setup, state: State, period: int) -> list[Command]:
    """The running plan was not extended, so the controller has started `period` by itself. This says why."""
    if cause := _never_forecast(state, period):
        return [as_scheduled(state, period, cause)]
    seen, cause = _counts_before_start(setup, state, period)
    return [explained(setup, as_scheduled(state, period, cause or reasons.COUNTS_TOO_LATE), seen)]


def worth_extending(setup: Setup, state: State, period: int) -> bool:
    """Whether a forecast can be expected at the period's scheduled start, so that the running plan should wait."""
    if _never_forecast(state, period):
        return False
    _, cause = _counts_before_start(setup, state, period)
    return cause is None


def window(setup: Setup, state: State, period: int) -> range:
    """The boundaries at which `period` may start."""
    schedule = state.group.schedule
    return schedule.window(period, 0 if schedule.keeps_its_time(period, setup.coordinated) else setup.reach)


def watches_splits(setup: Setup, state: State) -> bool:
    """Whether the running splits are looked at on every boundary: to update them, or to cut their losses."""
    scheduled = state.scheduled_plan(state.running.period)
    if state.group.forecaster is None or not scheduled.adjustable(setup.designer.intersection):
        return False
    if setup.refresh:
        return True
    return setup.guards and not state.running.plan.same_timing(scheduled)


def _never_forecast(state: State, period: int) -> str | None:
    """Why the period starts as scheduled whatever the counts say, if it does."""
    if not state.scheduled_plan(period).timed:
        return reasons.FREE_OR_FLASH
    if not state.group.fits and state.group.forecaster is None:
        return reasons.TOO_FEW_DAYS
    return None


def _counts_before_start(setup: Setup, state: State, period: int) -> tuple[Screened, str | None]:
    """The counts up to an interval before the period's scheduled start, and why they are too few, if they are."""
    seen = guards.detector_check(setup, state, state.group.schedule.starts[period] - 1)
    return seen, guards.too_few_counts(state, seen, max(setup.intervals_per_hour - 1, 1))


def _may_go_back(state: State) -> bool:
    """Whether splits of ours are running and can be changed. Those of a plan that is being extended cannot."""
    return not state.holding and not state.running.plan.same_timing(state.scheduled_plan(state.running.period))


def _must_cut_losses(setup: Setup, state: State) -> bool:
    if setup.refresh or not _may_go_back(state) or not watches_splits(setup, state):
        return False

    def rest_of_period() -> Scenarios:
        seen = guards.detector_check(setup, state, state.boundary)
        return forecasting.to_end_of(setup, state, seen, state.running.period)

    return guards.cut_losses(setup, state, rest_of_period)


def _cutting_losses(state: State) -> Switch:
    return replace(back_to_scheduled_splits(state, reasons.LOSING), detail=Detail(notes=(reasons.LOSSES_CUT,)))

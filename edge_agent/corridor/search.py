"""The search for a corridor's timing: a few plans, and the hours of the week in which each runs.

1. Sketch a plan for each kind of traffic at each cycle. Today's plans and free operation join them.
2. Cost them all in every state of traffic, and choose a few, with their hours.
3. Refine each chosen plan for the hours that it got, at its own cycle and at those near it. Choose again.
"""

from collections.abc import Callable, Mapping
from datetime import date
from itertools import count

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.conditions import Conditions
from edge_agent.corridor.design import USUAL_MAX_PLANS, Limits, PlanDesigner
from edge_agent.corridor.schedule import WORTH_A_CHANGE, best_week, few_plans
from edge_agent.corridor.steady import Flows, PlanRows, pass_platoons, plan_rows, serve
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import FREE, CorridorPlan, DaySchedule, Timing
from edge_agent.corridor.transitions import correction_s, out_of_step_s
from edge_agent.counts.calendar import WEEKDAYS

_PERIODS = 6
_SKETCHED_CYCLES = 8
_NEARBY_S = (-10, -5, 0, 5, 10)
_SATURDAY = 5


def search(
    corridor: Corridor,
    days: Mapping[date, Flows],
    today: Timing | None = None,
    limits: Limits | None = None,
    on_progress: Callable[[str, float], None] = lambda doing, done: None,
) -> Timing:
    """The best timing found for those days' flows, which are (T, M) for each signal, and NaN in uncounted hours.

    The limits must leave some cycle. Offsets are to today's reference.
    """
    limits = limits or Limits()
    designer = PlanDesigner(corridor, limits, today.offset_reference if today else "end-of-green")
    conditions, cycles_s = Conditions(days), limits.cycles_s(corridor)
    options = _Options(designer, conditions)
    in_use = map(designer.mended, today.plans.values() if today else ())
    options.add([plan for plan in in_use if limits.admit(corridor, plan)])

    periods, sketched_s = conditions.periods(_PERIODS), _spread(cycles_s)
    for n, hours in enumerate(periods):
        on_progress("Trying cycles", 0.35 * n / len(periods))
        traffic = conditions.summary(hours[None]).take(np.zeros(len(sketched_s), np.int64))
        options.add(designer.written(designer.sketch(traffic, np.array(sketched_s, float))))

    signals_done = count(1)

    def on_signal() -> None:
        on_progress("Refining splits and offsets", 0.35 + 0.3 * next(signals_done) / len(corridor.signals))

    plans, hours = options.shortlist(free_handicap=1.2)
    nearby = [(n, s) for n, plan in enumerate(plans) for s in _nearby(plan.cycle_s, cycles_s)]
    traffic = conditions.summary(hours).take(np.array([n for n, _ in nearby]))
    sketches = designer.sketch(traffic, np.array([float(cycle_s) for _, cycle_s in nearby]))
    options.add(designer.written(designer.refine(traffic, sketches, on_signal)))

    plans, hours = options.shortlist(free_handicap=1.05)
    rows = plan_rows(corridor, plans, designer.reference)
    options.add(designer.written(designer.refine(conditions.summary(hours), rows, on_signal)))
    return options.timing()


def _spread(cycles_s: range) -> list[int]:
    """Cycles in round figures where the range allows, closer together at the short end, where they differ more."""
    wanted_s = np.geomspace(cycles_s[0], cycles_s[-1], _SKETCHED_CYCLES)
    return sorted({int(np.clip(5 * round(cycle_s / 5), cycles_s[0], cycles_s[-1])) for cycle_s in wanted_s})


def _nearby(cycle_s: int, cycles_s: range) -> list[int]:
    return sorted({int(np.clip(5 * round(cycle_s / 5) + more_s, cycles_s[0], cycles_s[-1])) for more_s in _NEARBY_S})


class _Options:
    """Free operation, which is option 0, and every plan so far, each with its cost per hour in each state."""

    def __init__(self, designer: PlanDesigner, conditions: Conditions) -> None:
        self._designer, self._conditions, self._traffic = designer, conditions, conditions.strained()
        self._plans: list[CorridorPlan] = []
        self._in_step: list[Floats] = []
        self._adrift: list[Floats] = []
        self._lasting: list[Floats] = []
        self._cost(None)

    def add(self, plans: list[CorridorPlan]) -> None:
        for plan in plans:
            if plan not in self._plans:
                self._plans.append(plan)
                self._cost(self._rows(len(self._plans), self._traffic.weights.size))

    def shortlist(self, free_handicap: float) -> tuple[list[CorridorPlan], Floats]:
        """The plans worth refining, and the hours that each has in each state.

        The plans will improve, so free operation's cost is multiplied by a handicap.
        """
        handicap = np.array([free_handicap] + [1.0] * len(self._plans))
        week = self._week(handicap)
        used = sorted({int(option) for running in week.values() for option in running} - {0})
        hours = np.array([sum(self._conditions.hours[day][week[day] == n].sum(axis=0) for day in week) for n in used])
        if not hours.any():
            everything = self._conditions.hours.sum(axis=(0, 1))
            return [self._plans[int((np.array(self._in_step[1:]) @ everything).argmin())]], everything[None]
        counted = np.flatnonzero(hours.any(axis=1))
        return [self._plans[used[n] - 1] for n in counted], hours[counted]

    def timing(self) -> Timing:
        week = self._week(np.ones(len(self._in_step)))
        names, schedule = {0: FREE}, {}
        for day, name in enumerate(WEEKDAYS):
            # A weekday with no counts takes the schedule of the nearest one of its kind.
            like = min(week, key=lambda other: ((other >= _SATURDAY) != (day >= _SATURDAY), abs(other - day)))
            for option in week[like]:
                names.setdefault(int(option), f"plan-{len(names)}")
            schedule[name] = _starts([names[option] for option in week[like]])
        plans = {name: self._plans[option - 1] for option, name in names.items() if option}
        return Timing(self._designer.reference, plans, schedule)

    def _rows(self, option: int, times: int) -> PlanRows | None:
        if not option:
            return None
        plan = plan_rows(self._designer.corridor, [self._plans[option - 1]], self._designer.reference)
        return plan.take(np.zeros(times, np.int64))

    def _cost(self, rows: PlanRows | None) -> None:
        corridor, traffic, weight = self._designer.corridor, self._traffic, self._designer.limits.main_weight
        states = serve(corridor, traffic.demands, rows)
        self._in_step.append(traffic.total(np.sum([state.cost(weight) for state in states], axis=0)))
        self._lasting.append(self._conditions.lasting_overload(states, weight))
        pass_platoons(corridor, states, None)
        self._adrift.append(traffic.total(np.sum([state.cost(weight) for state in states], axis=0)))

    def _week(self, handicap: Floats) -> dict[int, Ints]:
        """The option that runs in each interval, for each weekday that has counts."""
        limits, hours = self._designer.limits, self._conditions.hours
        costs = (hours @ np.transpose(self._in_step) + np.stack(self._lasting, axis=2)) * handicap
        flat = costs.reshape(-1, costs.shape[2])
        if limits.allow_free:
            kept = [0, *few_plans(flat, [0], limits.max_plans or USUAL_MAX_PLANS)]
            # No plan is known to suit an hour that was never counted. One may start just before, to get into step.
            counted = hours.any(axis=(0, 2))
            costs[:, ~(counted | np.roll(counted, -1)), 1:] = costs.max()
        else:
            kept = [1 + option for option in few_plans(flat[:, 1:], [], limits.max_plans or USUAL_MAX_PLANS)]
        weekdays = [day for day in range(len(WEEKDAYS)) if hours[day].any()]
        costs, changes = costs[:, :, kept], self._changes(kept)
        # Days are solved apart. If the change at midnight cost nothing, the evening's plan would run on until then.
        overnight = int(costs[:, 0].sum(axis=0).argmin())
        costs[:, -1] += changes[:, 0, :, overnight] * (np.arange(len(kept)) != overnight)
        week = best_week(costs, changes, weekdays)
        return {day: np.array(kept)[running] for day, running in week.items()}

    def _changes(self, kept: list[int]) -> Floats:
        """(7, T, old, new): the charge for each change, summed over the days."""
        hours = self._conditions.hours
        intervals = hours.shape[1]
        interval_s = 86_400 / intervals
        in_step, adrift = (hours @ np.transpose(each)[:, kept] for each in (self._in_step, self._adrift))
        changes = np.zeros((*in_step.shape, len(kept)))
        changes += WORTH_A_CHANGE * in_step.min(axis=2).sum(axis=1)[:, None, None, None] + 1e-9
        rows = [self._rows(option, intervals) for option in kept]
        for new, new_rows in enumerate(rows):
            if new_rows is None:
                continue  # Going free takes no transition.
            for old, old_rows in enumerate(rows):
                moved_s, lasting_s = correction_s(old_rows, new_rows, np.linspace(0, 86_400, intervals, endpoint=False))
                lost = np.maximum(adrift - in_step, 0)[:, :, new] * out_of_step_s(lasting_s).mean(axis=1)
                changes[:, :, old, new] += (lost + adrift[:, :, new] * moved_s.mean(axis=1)) / interval_s
        return changes


def _starts(names: list[str]) -> DaySchedule:
    return tuple((n * 1440 // len(names), name) for n, name in enumerate(names) if n == 0 or name != names[n - 1])

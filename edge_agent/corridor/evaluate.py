"""The delay model's entry point: what a timing costs on one day's flows.

    performance = evaluate(corridor, timing, timing.on(day), flows_vph)

T is the day's intervals from midnight, G a signal's lane groups, and P its phases in numerical order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.overload import inherited_queue_veh
from edge_agent.corridor.steady import STOP_S, Flows, PlanRows, SignalState, pass_platoons, plan_rows, steady_state
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import FREE, DaySchedule, Timing, plans_by_interval
from edge_agent.corridor.transitions import correction_s, out_of_step_s


@dataclass(frozen=True)
class SignalPerformance:
    """`cycle_s` is (T,) and `greens_s` (T, P), both averages; a skipped phase has a green of 0. The rest are (T, G)."""

    vehicles: Floats
    delay_veh_h: Floats
    stops: Floats
    capacity_veh: Floats
    greens_s: Floats
    cycle_s: Floats


@dataclass(frozen=True)
class Performance:
    """`plans` names what runs at the middle of each interval.

    `travel_s` (T, 2) is the time to drive the main street through every signal, forward and back. `through_veh`
    (T, 2) is the mean through traffic at a signal, to weight it by.
    """

    plans: tuple[str, ...]
    signals: tuple[SignalPerformance, ...]
    travel_s: Floats
    through_veh: Floats

    @property
    def delay_by_interval_veh_h(self) -> Floats:
        return np.asarray(sum(signal.delay_veh_h.sum(axis=1) for signal in self.signals))

    @property
    def stops_by_interval(self) -> Floats:
        return np.asarray(sum(signal.stops.sum(axis=1) for signal in self.signals))

    @property
    def cost_by_interval_veh_h(self) -> Floats:
        return self.delay_by_interval_veh_h + self.stops_by_interval * STOP_S / 3600

    @property
    def delay_veh_h(self) -> float:
        return float(self.delay_by_interval_veh_h.sum())

    @property
    def stops(self) -> float:
        return float(self.stops_by_interval.sum())

    @property
    def cost_veh_h(self) -> float:
        """Delay, plus `STOP_S` for each stop."""
        return float(self.cost_by_interval_veh_h.sum())


def evaluate(
    corridor: Corridor,
    timing: Timing,
    schedule: DaySchedule,
    flows_vph: Flows,
    interval_minutes: int | None = None,
    at_once: int | None = None,
) -> Performance:
    """The day under `schedule`, which names plans of `timing`. Each signal's flows are (T, M).

    The intervals fill the day unless their length is given. A change inside one divides it at its true minute. An
    unknown flow brings no vehicles. Working on only so many intervals `at_once` takes less memory, and more time.
    """
    flows_vph = [np.nan_to_num(flows) for flows in flows_vph]
    count = len(flows_vph[0])
    interval_h = (interval_minutes or 1440 / count) / 60
    names = plans_by_interval(schedule, count, interval_minutes)
    day = [_Tally(count, signal.layout.serves.shape) for signal in corridor.signals]

    for own in _batches(_pieces(schedule, count, 60 * interval_h), at_once):
        rows, shares = np.array([piece.interval for piece in own]), np.array([piece.share for piece in own])
        plans = _rows_of(corridor, timing, [piece.plan for piece in own])
        states = steady_state(corridor, [flows[rows] for flows in flows_vph], plans, interval_h)
        for tally, state in zip(day, states, strict=True):
            tally.record(rows, shares, state)
        if plans:
            _charge_transitions(corridor, timing, own, plans, states, day, interval_h)
    signals = tuple(tally.performance(interval_h) for tally in day)
    return Performance(names, signals, *_main_street(corridor, signals))


@dataclass(frozen=True)
class _Piece:
    """The share of an interval in which one plan runs. `follows` is the plan that ran just before."""

    interval: int
    start_minute: int
    share: float
    plan: str
    follows: str


def _pieces(schedule: DaySchedule, count: int, interval_minutes: float) -> list[_Piece]:
    starting, pieces = dict(schedule), []
    plan, minutes = starting[0], round(interval_minutes)
    edges = sorted({*range(0, count * minutes + 1, minutes), *(start for start in starting if start < count * minutes)})
    for start, end in pairwise(edges):
        follows, plan = plan, starting.get(start, plan)
        pieces.append(_Piece(start // minutes, start, (end - start) / minutes, plan, follows))
    return pieces


def _batches(pieces: list[_Piece], at_once: int | None) -> Iterator[list[_Piece]]:
    """Free operation and coordination are modelled apart."""
    size = at_once or len(pieces)
    for is_free in (True, False):
        own = [piece for piece in pieces if (piece.plan == FREE) == is_free]
        yield from (own[first : first + size] for first in range(0, len(own), size))


class _Tally:
    """One signal's day as it is filled in. Delay and stops are for each vehicle."""

    def __init__(self, intervals: int, groups_and_phases: tuple[int, ...]) -> None:
        groups, phases = groups_and_phases
        self.flow_vph, self.capacity_vph, self.delay_s, self.stops = np.zeros((4, intervals, groups))
        self.greens_s, self.cycle_s = np.zeros((intervals, phases)), np.zeros(intervals)

    def record(self, rows: Ints, shares: Floats, state: SignalState) -> None:
        """Each row of `state` stands for that share of its interval."""
        self.flow_vph[rows] = state.approach.flow_vph
        np.add.at(self.cycle_s, rows, shares * state.greens.cycle_s)
        sums = self.capacity_vph, self.delay_s, self.stops, self.greens_s
        parts = state.approach.capacity_vph, state.delay_s, state.stops, state.greens.green_s
        for total, part in zip(sums, parts, strict=True):
            np.add.at(total, rows, shares[:, None] * part)

    def performance(self, interval_h: float) -> SignalPerformance:
        vehicles, capacity_veh = self.flow_vph * interval_h, self.capacity_vph * interval_h
        inherited_s = 3600 * inherited_queue_veh(vehicles, capacity_veh) / self.capacity_vph
        delay_veh_h = vehicles * (self.delay_s + inherited_s) / 3600
        stops = vehicles * (self.stops + np.minimum(inherited_s / self.cycle_s[:, None], 3))
        return SignalPerformance(vehicles, delay_veh_h, stops, capacity_veh, self.greens_s, self.cycle_s)


def _rows_of(corridor: Corridor, timing: Timing, names: list[str]) -> PlanRows | None:
    if names[0] == FREE:
        return None
    distinct = list(dict.fromkeys(names))
    plans = plan_rows(corridor, [timing.plans[name] for name in distinct], timing.offset_reference)
    return plans.take(np.array([distinct.index(name) for name in names]))


def _charge_transitions(
    corridor: Corridor,
    timing: Timing,
    pieces: list[_Piece],
    plans: PlanRows,
    states: list[SignalState],
    day: list[_Tally],
    interval_h: float,
) -> None:
    """Adds each change's cost to the interval that it starts in. It leaves `states` with even arrivals."""
    changes = [(place, piece) for place, piece in enumerate(pieces) if piece.follows != piece.plan]
    in_step = [(state.delay_s.copy(), state.stops.copy()) for state in states]
    if changes:
        pass_platoons(corridor, states, None)
    interval_s = 3600 * interval_h
    for place, piece in changes:
        old, new = _rows_of(corridor, timing, [piece.follows]), plans.take(np.array([place]))
        moved_s, lasting_s = correction_s(old, new, np.array([60.0 * piece.start_minute]))
        moved, adrift = moved_s[0] / interval_s, np.minimum(out_of_step_s(lasting_s)[0] / interval_s, 1)
        for n, (tally, state, (delay_s, stops)) in enumerate(zip(day, states, in_step, strict=True)):
            tally.delay_s[piece.interval] += adrift[n] * (state.delay_s - delay_s)[place]
            tally.stops[piece.interval] += adrift[n] * (state.stops - stops)[place]
            tally.delay_s[piece.interval] += moved[n] * state.delay_s[place]


def _main_street(corridor: Corridor, signals: tuple[SignalPerformance, ...]) -> tuple[Floats, Floats]:
    travel_s, through_veh = np.zeros((2, len(signals[0].cycle_s), 2))
    for signal, own in zip(corridor.signals, signals, strict=True):
        for way, forward in enumerate((True, False)):
            groups = signal.layout.through[forward]
            vehicles = own.vehicles[:, groups].sum(axis=1)
            delay_s = 3600 * own.delay_veh_h[:, groups].sum(axis=1) / np.maximum(vehicles, 1e-9)
            travel_s[:, way] += signal.travel_s + delay_s
            through_veh[:, way] += vehicles / len(signals)
    return travel_s, through_veh

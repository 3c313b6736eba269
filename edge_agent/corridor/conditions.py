"""Many days' intervals, boiled down to a few dozen states of traffic that plans can be costed on.

Intervals are grouped by likeness and not by the clock, so heavy days keep states of their own. Each state is also
costed under two strains, because a plan that only just fits today's counts fails when traffic grows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.overload import waiting_by_cause
from edge_agent.corridor.queues import SignalDemand
from edge_agent.corridor.steady import Flows, SignalState

STATES = 48
GROWTH, GROWN_SHARE = 1.2, 0.15
"""Plans stay in for years, and saturation flows are estimates: this share of the weight goes on heavier traffic."""
CROSSING_SHARE = 0.1
"""Counts say nothing of pedestrians, so this share goes on a call at every crossing in every cycle."""
_STRAINS = ((1.0, 0.0, 1 - GROWN_SHARE - CROSSING_SHARE), (GROWTH, 0.0, GROWN_SHARE), (1.0, 1.0, CROSSING_SHARE))
"""The growth, whether every crossing is called, and the share of the weight."""
_SUMMARY_ROWS = (4, 2, 1)
"""For each strain. The more weight it has, the more kinds of traffic stand for it."""
PERIOD_H = 1.0
"""A plan is designed on states, which carry no queue to each other. Overload is taken to last as long as a peak."""
_LEAST_VARIANCE = 2.0
"""Times the flow. Even where the counts show no spread, as in one design hour, other days will differ by this much."""
_MOST_FITTED = 4000
_KIND_OF_DAY = np.array([0, 0, 0, 0, 0, 1, 2])


@dataclass(frozen=True)
class WeightedTraffic:
    """Weighted rows of traffic, R for each of D designs. There is a demand of D·R rows for each signal."""

    demands: tuple[SignalDemand, ...]
    weights: Floats
    """(D, R)."""

    @property
    def design_of_row(self) -> Ints:
        return np.repeat(np.arange(len(self.weights)), self.weights.shape[1])

    def rows_of(self, designs: Ints) -> Ints:
        each = self.weights.shape[1]
        return np.ravel(designs[:, None] * each + np.arange(each)).astype(np.int64)

    def take(self, designs: Ints) -> "WeightedTraffic":
        rows = self.rows_of(designs)
        return WeightedTraffic(tuple(demand.take(rows) for demand in self.demands), self.weights[designs])

    def total(self, by_row: Floats) -> Floats:
        """(..., D·R) to the weighted sum for each design, (..., D)."""
        return np.asarray((by_row.reshape(*by_row.shape[:-1], *self.weights.shape) * self.weights).sum(axis=-1))


class Conditions:
    """`hours[weekday, interval, state]` is the time spent in each state, summed over the days.

    An interval that is busier than its state counts for more time. One with any unknown flow counts for none.
    """

    def __init__(self, days: Mapping[date, Flows]) -> None:
        first = next(iter(days.values()))
        self._ends = np.cumsum([flows.shape[1] for flows in first])[:-1]
        intervals = len(first[0])
        flows_vph = np.concatenate([np.hstack(list(flows)) for flows in days.values()])
        known = np.flatnonzero(~np.isnan(flows_vph).any(axis=1))
        flows_vph = flows_vph[known]
        state = _alike(flows_vph, np.ones(len(known)), STATES)
        self.flows_vph, _ = _means(flows_vph, np.ones(len(known)), state, state.max() + 1)
        squares, _ = _means(flows_vph**2, np.ones(len(known)), state, state.max() + 1)
        # Poisson noise does not last, and the overflow formula allows for it already.
        self._variances = np.maximum(squares - self.flows_vph**2 - self.flows_vph * intervals / 24, 0)
        busier = (flows_vph.sum(axis=1) + 1) / (self.flows_vph.sum(axis=1)[state] + 1)

        weekdays = np.array([day.weekday() for day in days])
        self.days = np.bincount(weekdays, minlength=7)
        self.hours = np.zeros((7, intervals, len(self.flows_vph)))
        np.add.at(self.hours, (weekdays[known // intervals], known % intervals, state), busier * 24 / intervals)

        self._interval_h, self._weekdays = 24 / intervals, weekdays
        self._day_flows_vph = list(days.values())
        self._day_states = np.zeros((len(days), intervals), np.int64)
        self._day_states.flat[known] = state
        self._group_vehicles: dict[int, Floats] = {}

    def strained(self) -> WeightedTraffic:
        """Each state as a design of three rows: as counted, grown, and with pedestrians.

        Overload lasts one interval here. `lasting_overload` has the rest of its cost.
        """
        count = len(self.flows_vph)
        growth, crossing, shares = np.tile(np.transpose(_STRAINS), count)
        flows_vph = np.repeat(self.flows_vph, len(_STRAINS), axis=0) * growth[:, None]
        variances = np.repeat(self._variances, len(_STRAINS), axis=0)
        return self._traffic(flows_vph, variances, crossing, shares.reshape(count, -1), self._interval_h)

    def lasting_overload(self, signals: Sequence[SignalState], main_weight: float) -> Floats:
        """(7, T): the vehicle-hours that each interval's overflow costs later on, summed over the days.

        `signals` have served the `strained` traffic. Each counted interval gets the capacity of its state, so a
        movement that surges for hours on one day is seen as it was, and not as a share of many states.
        """
        by_day = np.zeros(self._day_states.shape)
        for place, signal in enumerate(signals):
            counted_veh = self._vehicles(place, signal.layout.membership)
            for strain, (growth, _, share) in enumerate(_STRAINS):
                capacity_veh = signal.approach.capacity_vph[strain :: len(_STRAINS)] * self._interval_h
                capacity_veh, vehicles = capacity_veh[self._day_states], growth * counted_veh
                heavy = np.flatnonzero((vehicles > capacity_veh).any(axis=(1, 2)))
                waiting = waiting_by_cause(vehicles[heavy], capacity_veh[heavy])
                by_day[heavy] += share * self._interval_h * waiting @ signal.weights(main_weight)
        # A surge on one Monday could as well have come on another working day, so those share theirs.
        alike = np.equal.outer(_KIND_OF_DAY, _KIND_OF_DAY[self._weekdays])
        return np.asarray(alike @ by_day * (self.days / np.maximum(alike.sum(axis=1), 1))[:, None])

    def periods(self, count: int) -> Floats:
        """(periods, states): the hours of up to `count` kinds of traffic that might each want a plan."""
        hours = self.hours.sum(axis=(0, 1))
        period = _alike(self.flows_vph, hours * (self.flows_vph.sum(axis=1) + 1), count)
        return np.asarray(np.equal.outer(np.unique(period), period) * hours)

    def summary(self, hours: Floats) -> WeightedTraffic:
        """For each row of `hours` (D, states), seven rows of traffic that stand for those hours."""
        flows_vph, variances, crossing, weights = [], [], [], []
        for own in hours:
            for count, (growth, crossed, share) in zip(_SUMMARY_ROWS, _STRAINS, strict=True):
                labels = _alike(self.flows_vph, own, count)
                means, totals = _means(self.flows_vph, own, labels, count)
                squares, _ = _means(self.flows_vph**2 + self._variances, own, labels, count)
                flows_vph.append(means * growth)
                variances.append(np.maximum(squares - means**2, 0))
                crossing += [crossed] * count
                weights += list(share * totals / own.sum())
        by_design = np.reshape(weights, (len(hours), -1))
        return self._traffic(np.vstack(flows_vph), np.vstack(variances), np.array(crossing), by_design, PERIOD_H)

    def _vehicles(self, place: int, membership: Floats) -> Floats:
        """(D, T, G): what was counted in each of one signal's lane groups."""
        if place not in self._group_vehicles:
            flows_vph = np.nan_to_num([day[place] for day in self._day_flows_vph])
            self._group_vehicles[place] = flows_vph @ membership * self._interval_h
        return self._group_vehicles[place]

    def _traffic(
        self, flows_vph: Floats, variances: Floats, crossing: Floats, weights: Floats, period_h: float
    ) -> WeightedTraffic:
        variances = variances + _LEAST_VARIANCE * flows_vph
        by_signal = zip(np.split(flows_vph, self._ends, axis=1), np.split(variances, self._ends, axis=1), strict=True)
        return WeightedTraffic(
            tuple(SignalDemand(own_vph, period_h, crossing, own) for own_vph, own in by_signal), weights
        )


def _means(points: Floats, weights: Floats, labels: Ints, count: int) -> tuple[Floats, Floats]:
    shares = np.equal.outer(np.arange(count), labels) * weights
    totals = shares.sum(axis=1)
    return shares @ points / np.maximum(totals, 1e-12)[:, None], totals


def _alike(points: Floats, weights: Floats, count: int) -> Ints:
    """A label for each point, by k-means, with none skipped. The first centres are spread from light to heavy."""
    fitted = np.flatnonzero(weights > 0)
    fitted = fitted[np.argsort(points[fitted].sum(axis=1), kind="stable")]
    fitted = fitted[:: 1 + len(fitted) // _MOST_FITTED]
    sample, sample_weights = points[fitted], weights[fitted]
    vehicles = np.cumsum(sample_weights * (sample.sum(axis=1) + 1))
    centres = sample[np.unique(np.searchsorted(vehicles, (np.arange(count) + 0.5) / count * vehicles[-1]))]
    for _ in range(12):
        centres, totals = _means(sample, sample_weights, _nearest(sample, centres), len(centres))
        centres = centres[totals > 0]
    return np.asarray(np.unique(_nearest(points, centres), return_inverse=True)[1])


def _nearest(points: Floats, centres: Floats) -> Ints:
    return np.asarray(((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1))

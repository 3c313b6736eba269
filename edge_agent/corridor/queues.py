"""Delay and stops at one signal's lane groups, given its average greens and the shape of the arrivals.

Delay has the Highway Capacity Manual's parts. The uniform part is the area under the queue over one cycle. The
overflow part is for the cycles that fail, by chance or for want of capacity.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.greens import START_UP_S, AverageGreens, Filtering, filtering
from edge_agent.corridor.layout import SignalArrays
from edge_agent.corridor.platoons import STEPS, window

SLOWING_S = 4.0
"""A vehicle that is held for less than this only slows down, and is not counted as stopping."""
VEHICLE_SPACE_M = 7.5
BLOCKING_S = 30.0
"""What each vehicle that does not fit its link or bay costs those that it blocks: about half a red. An assumption."""
_LEAST_K = 0.04
"""The manual's k for an actuated phase with a 2 s passage time, well under capacity. It rises to 0.5 at capacity."""
_SCORES, _CHANCES = np.array([-0.7, 0.5, 3.0]), np.array([0.565, 0.365, 0.07])
"""A light, a busy and a rare heavy hour, with a mean of 0 and a variance of 1. Counts have a long tail."""
_TINY = 1e-9


@dataclass(frozen=True)
class SignalDemand:
    """One signal's flows (N, M), which last for `period_h`.

    Where `crossing` (N,) is 1, every crossing is called. A row that is the mean of many hours has their `variances`.
    """

    flows_vph: Floats
    period_h: float
    crossing: Floats
    variances: Floats | None = None

    @property
    def heavy_vph(self) -> Floats:
        return self.flows_vph if self.variances is None else self.flows_vph + 2 * np.sqrt(self.variances)

    def take(self, rows: Ints) -> "SignalDemand":
        variances = None if self.variances is None else self.variances[rows]
        return SignalDemand(self.flows_vph[rows], self.period_h, self.crossing[rows], variances)


@dataclass(frozen=True)
class Approach:
    """What does not depend on when vehicles arrive. Arrays are (N, G), and `service_veh` is (N, G, STEPS)."""

    cycle_s: Floats
    flow_vph: Floats
    capacity_vph: Floats
    service_veh: Floats
    open_share: Floats
    storage_veh: Floats
    other_delay_s: Floats
    overflow_stops: Floats
    overflow_veh: Floats
    yielding_share: Floats


@dataclass(frozen=True)
class Queued:
    """Seconds of delay and stops for each vehicle, and the profile that leaves."""

    delay_s: Floats
    stops: Floats
    leaving_veh: Floats


def approaches(
    layout: SignalArrays, demand: SignalDemand, greens: AverageGreens, is_free: bool, room_m: Floats
) -> Approach:
    """`room_m` (G,) is how long each group's queue may be."""
    flows_vph = demand.flows_vph
    cycle_s, flow_vph = greens.cycle_s[:, None], flows_vph @ layout.membership
    second = filtering(layout, flows_vph, greens)
    service_veh, open_share = _service(layout, greens, second)
    capacity_vph = _capacity_vph(layout, greens, second, is_free)
    overflow_s = _mean_overflow_s(layout, demand, capacity_vph)
    overflow_veh = overflow_s * capacity_vph / 3600

    # A long red holds more vehicles than a short one, so reds that vary cost more than their average does.
    longest_phase = np.where(layout.is_through[layout.own_phase], layout.own_phase, layout.second_phase)
    spare = np.maximum(1 - flow_vph / (3600 * layout.saturation_vps), 0.3)
    varying_s = greens.red_variance_s2[:, longest_phase] / (2 * cycle_s * spare)

    # A permitted turn that finds no queue may still have to wait for a gap.
    oncoming_vps = np.maximum(flows_vph @ layout.opposing / 3600, _TINY)
    exposure = np.minimum(oncoming_vps * layout.turning_gap_s, 3) * (second.sneakers_veh > 0)
    in_gaps = second.green_s / cycle_s
    gap_wait_s = np.minimum((np.expm1(exposure) - exposure) / oncoming_vps, second.green_s / 2)
    return Approach(
        cycle_s=cycle_s,
        flow_vph=flow_vph,
        capacity_vph=capacity_vph,
        service_veh=service_veh,
        open_share=open_share,
        storage_veh=np.broadcast_to(room_m * layout.lanes / VEHICLE_SPACE_M, flow_vph.shape),
        other_delay_s=overflow_s + varying_s + in_gaps * gap_wait_s,
        overflow_stops=np.minimum(overflow_s / cycle_s, 3),
        overflow_veh=overflow_veh,
        yielding_share=-np.expm1(-exposure) * second.green_s / np.maximum(open_share.mean(axis=2) * cycle_s, _TINY),
    )


def _mean_overflow_s(layout: SignalArrays, demand: SignalDemand, capacity_vph: Floats) -> Floats:
    """Overflow climbs so steeply near capacity that its mean comes from a group's few heavy hours."""
    flow_vph = demand.flows_vph @ layout.membership
    if demand.variances is None:
        return _overflow_s(flow_vph, capacity_vph, demand.period_h)
    flows_vph = np.maximum(flow_vph + np.multiply.outer(_SCORES, np.sqrt(demand.variances @ layout.membership)), 0)
    vehicles = flows_vph * _CHANCES[:, None, None] + _TINY
    return np.asarray(np.average(_overflow_s(flows_vph, capacity_vph, demand.period_h), axis=0, weights=vehicles))


def _overflow_s(flow_vph: Floats, capacity_vph: Floats, period_h: float) -> Floats:
    """The manual's d2, with its k for actuated phases."""
    ratio = flow_vph / capacity_vph
    k = np.clip((1 - 2 * _LEAST_K) * (ratio - 0.5) + _LEAST_K, _LEAST_K, 0.5)
    root = np.sqrt((ratio - 1) ** 2 + 8 * k * ratio / (capacity_vph * period_h))
    return np.asarray(900 * period_h * (ratio - 1 + root))


def queue(approach: Approach, groups: Ints, shape: Floats) -> Queued:
    """For those groups, with arrivals of that shape (..., N, STEPS). The results are (..., N, groups)."""
    service_veh, shape = approach.service_veh[:, groups], shape[..., None, :]
    # What a cycle cannot serve is overflow, and is charged there.
    demand_veh = np.maximum(approach.flow_vph[:, groups] * approach.cycle_s / 3600, 1e-6)
    cycle_veh = np.minimum(demand_veh, service_veh.sum(axis=-1) + 1e-6)
    arriving_veh = cycle_veh[..., None] * shape

    # The queue is the rise in (arrivals - service) since its lowest point, which may be in the cycle before.
    net_veh = arriving_veh - service_veh
    total_veh = np.cumsum(net_veh, axis=-1)
    lowest_veh = np.minimum.accumulate(total_veh, axis=-1)
    after_veh = total_veh - np.minimum(lowest_veh, lowest_veh[..., -1:] - total_veh[..., -1:])
    before_veh = np.roll(after_veh, 1, axis=-1)
    queued_share = np.minimum((before_veh + _TINY * (net_veh > 0)) / np.maximum(-net_veh, _TINY), 1)
    area_veh = np.einsum("...t,...t->...", before_veh + after_veh, queued_share) / 2
    uniform_s = area_veh * (approach.cycle_s / STEPS) / cycle_veh

    passing = np.einsum("...t,...t->...", (1 - queued_share) * approach.open_share[:, groups], shape).clip(0, 1)
    # Those who are held wait for anything from no time to twice their mean.
    halting = np.exp(-SLOWING_S * (1 - passing) / (2 * uniform_s + _TINY))
    stopping = (1 - passing) * halting + passing * np.minimum(approach.yielding_share[:, groups], 1)
    reach_veh = (1 - passing) * cycle_veh + approach.overflow_veh[:, groups]
    blocking_s = BLOCKING_S * np.minimum(_excess_veh(reach_veh, approach.storage_veh[:, groups]) / demand_veh, 1)
    return Queued(
        delay_s=uniform_s + approach.other_delay_s[:, groups] + blocking_s,
        stops=stopping + approach.overflow_stops[:, groups],
        leaving_veh=np.maximum(before_veh + arriving_veh - after_veh, 0),
    )


def _excess_veh(reach_veh: Floats, storage_veh: Floats) -> Floats:
    """The mean number that do not fit, where the queue's reach varies from cycle to cycle as a Poisson count does."""
    scale_veh = 0.58 * np.sqrt(reach_veh + _TINY)  # This softplus is close to the normal distribution's mean excess.
    return np.asarray(scale_veh * np.logaddexp(0, (reach_veh - storage_veh) / scale_veh))


def _service(layout: SignalArrays, greens: AverageGreens, second: Filtering) -> tuple[Floats, Floats]:
    """(N, G, STEPS): the vehicles that could leave in each step, and the share of the step in which they may."""
    step_s = greens.cycle_s[:, None] / STEPS
    by_phase = window(greens.start_s + START_UP_S, greens.green_s, step_s)
    open_share = by_phase[:, layout.own_phase] * layout.is_protected[:, None]
    service_veh = open_share * (layout.saturation_vps * step_s)[:, :, None]
    if layout.permitted:
        groups = layout.permitted.groups
        ends_s = (greens.start_s + greens.green_s)[:, layout.second_phase[groups]] + START_UP_S
        gaps = window(ends_s - second.green_s[:, groups], second.green_s[:, groups], step_s)
        sneaking = window(ends_s, step_s + 0 * ends_s, step_s) * second.sneakers_veh[:, groups, None]
        service_veh[:, groups] += gaps * (second.rate_vps[:, groups] * step_s)[:, :, None] + sneaking
        open_share[:, groups] = np.minimum(open_share[:, groups] + gaps, 1)
    return service_veh, open_share


def _capacity_vph(layout: SignalArrays, greens: AverageGreens, second: Filtering, is_free: bool) -> Floats:
    """With the group's own phase at its limit. When free, that makes the cycle longer too."""
    limit_s = greens.limit_s[:, layout.own_phase]
    more_s = limit_s - greens.green_s[:, layout.own_phase]
    own_veh = np.where(layout.is_protected, limit_s * layout.saturation_vps, more_s * second.rate_vps)
    cycle_s = greens.cycle_s[:, None] + more_s * is_free
    return np.asarray(np.maximum(3600 * (own_veh + second.served_veh) / cycle_s, 1))

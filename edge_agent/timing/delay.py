"""Control delay by the Highway Capacity Manual 2000, for a pretimed, isolated signal.

So k = 0.5, I = 1 and PF = 1. Arguments broadcast against each other.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.timing.intersection import Intersection, Splits
from edge_agent.timing.permitted import Service, permitted_groups


class Supply(NamedTuple):
    """What a timing offers a lane group: its capacity, and d1 with a queue standing and without."""

    capacity_vph: Floats
    queued_s: Floats
    unqueued_s: Floats


def steady_delay_s(
    flow_vph: Floats, saturation_vph: Floats, green_s: Floats, cycle_s: int | Floats, interval_h: float
) -> Floats:
    """d1 + d2, in seconds per vehicle, for an interval that starts with no queue."""
    capacity_vph = saturation_vph * green_s / cycle_s
    ratio = flow_vph / capacity_vph
    return _uniform_s(ratio, green_s, cycle_s) + _incremental_s(ratio, capacity_vph, interval_h)


def design_delay(
    intersection: Intersection, flows_vph: Floats, cycle_s: int, splits_s: Splits, interval_h: float
) -> float:
    """What splits are chosen to minimise: v·(d1 + d2) over all lane groups, for flows (M,) or summed over (N, M)."""
    flow_vph = flows_vph @ intersection.membership
    ordered_s = intersection.in_order(splits_s)
    each_s = steady_delay_s(
        flow_vph, intersection.saturation_vph, intersection.greens_s(ordered_s), cycle_s, interval_h
    )
    if permitted := permitted_groups(intersection):
        service = permitted.service(flows_vph, ordered_s, cycle_s)
        each_s[..., permitted.groups] = permitted_delay_s(service, flow_vph[..., permitted.groups], interval_h)
    return float(np.vdot(flow_vph, each_s))


def permitted_delay_s(service: Service, flow_vph: Floats, interval_h: float) -> Floats:
    """As `steady_delay_s`, for lane groups with a permitted phase."""
    capacity_vph = service.capacity_vph
    return service.uniform_s(flow_vph) + _incremental_s(flow_vph / capacity_vph, capacity_vph, interval_h)


def interval_delays_veh_h(
    intersection: Intersection, flows_vph: Floats, timings: Iterable[tuple[int, Splits]], interval_h: float
) -> Floats:
    """Delay (T,) for flows (T, M) under each interval's cycle and splits, carrying queues from none.

    An unknown flow brings no vehicles.
    """
    timings, flows_vph = list(timings), np.nan_to_num(flows_vph)
    if len(timings) != len(flows_vph):
        raise ValueError(f"{len(timings)} timings for {len(flows_vph)} intervals")
    if not timings:
        return np.zeros(0)
    cycle_s = np.array([[float(cycle_s)] for cycle_s, _ in timings])
    splits_s = np.array([[splits[number] for number in intersection.phases] for _, splits in timings], dtype=float)
    served = supply(intersection, flows_vph, splits_s, cycle_s)
    return np.asarray(carried_delays_veh_h(flows_vph @ intersection.membership, served, 0.0, interval_h).sum(axis=1))


def supply(intersection: Intersection, flows_vph: Floats, splits_s: Floats, cycle_s: int | Floats) -> Supply:
    """By lane group, for flows (..., M) and splits (..., P) in the order of `Intersection.phases`."""
    flow_vph, green_s = flows_vph @ intersection.membership, intersection.greens_s(splits_s)
    served = protected_supply(flow_vph, intersection.saturation_vph, green_s, cycle_s)
    if permitted := permitted_groups(intersection):
        service = permitted.service(flows_vph, splits_s, cycle_s)
        served = Supply(*(np.broadcast_to(each, flow_vph.shape).copy() for each in served))
        served.capacity_vph[..., permitted.groups] = service.capacity_vph
        served.queued_s[..., permitted.groups] = service.uniform_s(service.capacity_vph)
        served.unqueued_s[..., permitted.groups] = service.uniform_s(flow_vph[..., permitted.groups])
    return served


def protected_supply(flow_vph: Floats, saturation_vph: Floats, green_s: Floats, cycle_s: int | Floats) -> Supply:
    capacity_vph = saturation_vph * green_s / cycle_s
    return Supply(capacity_vph, 0.5 * (cycle_s - green_s), _uniform_s(flow_vph / capacity_vph, green_s, cycle_s))


def carried_delays_veh_h(
    flow_vph: Floats, served: Supply, first_queue_veh: Floats | float, interval_h: float
) -> Floats:
    """Each lane group's delay, d1 + d2 + d3, with its queue carried along the first axis."""
    ratio = flow_vph / served.capacity_vph
    each_s = served.unqueued_s + _incremental_s(ratio, served.capacity_vph, interval_h)
    growth_veh = (flow_vph - served.capacity_vph) * interval_h
    queue_veh = np.zeros_like(growth_veh)
    queue_veh[0] = first_queue_veh
    if queue_veh[0].any() or (growth_veh[:-1] > 0).any():
        for n in range(1, len(queue_veh)):
            queue_veh[n] = np.maximum(0, queue_veh[n - 1] + growth_veh[n - 1])
        queued_share, d3 = _initial_queue(queue_veh, ratio, served.capacity_vph, interval_h)
        each_s += d3 + queued_share * (served.queued_s - served.unqueued_s)
    return np.asarray(flow_vph * each_s * (interval_h / 3600))


def _uniform_s(ratio: Floats, green_s: Floats, cycle_s: int | Floats) -> Floats:
    share = green_s / cycle_s
    return 0.5 * cycle_s * (1 - share) ** 2 / (1 - np.minimum(1, ratio) * share)


def _incremental_s(ratio: Floats, capacity_vph: Floats, interval_h: float) -> Floats:
    root: Floats = np.sqrt((ratio - 1) ** 2 + 4 * ratio / (capacity_vph * interval_h))
    return 900 * interval_h * (ratio - 1 + root)


def _initial_queue(queue_veh: Floats, ratio: Floats, capacity_vph: Floats, interval_h: float) -> tuple[Floats, Floats]:
    """The manual's t/T, the share of the interval for which an inherited queue lasts, and d3."""
    spare_veh = capacity_vph * interval_h * (1 - np.minimum(1, ratio))
    cleared_veh = np.minimum(queue_veh, spare_veh)
    queued_share = np.divide(cleared_veh, spare_veh, out=np.sign(queue_veh), where=spare_veh > 0)
    # The manual's Q·(1 + u) is the queue at the start plus what is left of it at the end.
    d3 = 1800 * (2 * queue_veh - cleared_veh) * queued_share / capacity_vph
    return queued_share, d3

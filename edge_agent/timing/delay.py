"""Control delay by the Highway Capacity Manual 2000, for a pretimed, isolated signal.

So k = 0.5, I = 1 and PF = 1. Arguments broadcast against each other.
"""

from collections.abc import Iterable

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.timing.intersection import Intersection, Splits


def steady_delay_s(
    flow_vph: Floats, saturation_vph: Floats, green_s: Floats, cycle_s: int, interval_h: float
) -> Floats:
    """d1 + d2, in seconds per vehicle, for an interval that starts with no queue."""
    capacity_vph = saturation_vph * green_s / cycle_s
    ratio = flow_vph / capacity_vph
    return _uniform_s(ratio, green_s, cycle_s) + _incremental_s(ratio, capacity_vph, interval_h)


def interval_delays_veh_h(
    intersection: Intersection, flows_vph: Floats, timings: Iterable[tuple[int, Splits]], interval_h: float
) -> Floats:
    """Delay (T,) for flows (T, M) under each interval's cycle and splits, carrying queues from none.

    An unknown flow brings no vehicles.
    """
    queue_veh = np.zeros(len(intersection.lane_groups))
    delays_veh_h = []
    by_group_vph = np.nan_to_num(flows_vph) @ intersection.membership
    for flow_vph, (cycle_s, splits_s) in zip(by_group_vph, timings, strict=True):
        green_s = intersection.greens_s(splits_s)
        capacity_vph = intersection.saturation_vph * green_s / cycle_s
        ratio = flow_vph / capacity_vph
        queued_share, d3 = _initial_queue(queue_veh, ratio, capacity_vph, interval_h)
        d1 = queued_share * _uniform_s(np.ones_like(ratio), green_s, cycle_s)
        d1 += (1 - queued_share) * _uniform_s(ratio, green_s, cycle_s)
        d2 = _incremental_s(ratio, capacity_vph, interval_h)
        delays_veh_h.append(flow_vph @ (d1 + d2 + d3) * interval_h / 3600)
        queue_veh = np.maximum(0, queue_veh + (flow_vph - capacity_vph) * interval_h)
    return np.array(delays_veh_h)


def _uniform_s(ratio: Floats, green_s: Floats, cycle_s: int) -> Floats:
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

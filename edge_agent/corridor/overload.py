"""Queues that outlast an interval, because more arrived than could be served.

Arrays are vehicles in each interval, (..., T, G), and each day starts with no queue.
"""

import numpy as np

from edge_agent.arrays import Floats

_TINY = 1e-9


def inherited_queue_veh(vehicles: Floats, capacity_veh: Floats) -> Floats:
    """The mean queue that arrivals find left from earlier intervals. It gives the Highway Capacity Manual's d3."""
    first_veh = _queue_at_start_veh(vehicles - capacity_veh)
    spare_veh = np.maximum(capacity_veh - vehicles, _TINY)
    cleared_veh = np.minimum(first_veh, spare_veh)
    return np.asarray((first_veh - cleared_veh / 2) * cleared_veh / spare_veh)


def waiting_by_cause(vehicles: Floats, capacity_veh: Floats) -> Floats:
    """The vehicle-intervals spent behind inherited queues, charged to the intervals that overflowed.

    A schedule is chosen interval by interval. Charged where it is felt, the wait would count against a plan in the
    quiet hours after a peak, which it would never have run in.
    """
    excess_veh = np.maximum(vehicles - capacity_veh, 0)
    waiting = inherited_queue_veh(vehicles, capacity_veh) * vehicles / capacity_veh

    # A spell of overload lasts from one interval that starts with no queue until the next.
    starts_clear = np.swapaxes(_queue_at_start_veh(vehicles - capacity_veh) < _TINY, -1, -2)
    spell = np.swapaxes(np.cumsum(starts_clear).reshape(starts_clear.shape), -1, -2)
    spell_waiting, spell_excess_veh = (np.bincount(spell.ravel(), each.ravel()) for each in (waiting, excess_veh))
    return np.asarray(excess_veh * (spell_waiting / np.maximum(spell_excess_veh, _TINY))[spell])


def _queue_at_start_veh(gain_veh: Floats) -> Floats:
    """The queue is the rise in (arrivals - capacity) since its lowest point."""
    total_veh = np.cumsum(gain_veh, axis=-2) - gain_veh
    return np.asarray(total_veh - np.minimum.accumulate(total_veh, axis=-2))

"""Cyclic flow profiles, and how they spread along a link by Robertson's model.

A profile is the vehicles in each of `STEPS` equal steps of the cycle, on the last axis. As in TRANSYT, the number
of steps is fixed and their length is not, so that plans with different cycles are worked out together.
"""

import numpy as np

from edge_agent.arrays import Floats

STEPS = 60
SPREAD = 0.138
"""The share of the running time by which a platoon's tail stretches: the Highway Capacity Manual's figure."""
JITTER_S = 3.0
"""Added to that tail on any link, because actuated greens and the queues at them differ from cycle to cycle."""
RUNNING_FACTOR, PULLING_AWAY_S = 1.05, 2.0
"""A platoon moves at its slower drivers' pace, and takes time to reach it."""

EVEN = np.full((1, STEPS), 1 / STEPS)
"""The shape of arrivals that keep no time with the cycle."""
_ONE_STEP = np.exp(-2j * np.pi * np.arange(STEPS // 2 + 1) / STEPS)
_EDGES = np.arange(STEPS + 1.0)


def window(start_s: Floats, length_s: Floats, step_s: Floats) -> Floats:
    """(..., STEPS): the share of each step that lies in a stretch of the cycle, which may run past its end."""
    start = (start_s / step_s % STEPS)[..., None]
    length = np.minimum(length_s / step_s, STEPS)[..., None]
    covered = np.minimum(np.maximum(_EDGES - start, 0), length) + np.minimum(_EDGES, start + length - STEPS).clip(0)
    return np.asarray(covered[..., 1:] - covered[..., :-1])


def running_s(travel_s: float) -> float:
    return RUNNING_FACTOR * travel_s + PULLING_AWAY_S


def arrival_shape(leaving_veh: Floats, counted_veh: Floats, travel_s: float, later_s: Floats, step_s: Floats) -> Floats:
    """(N, STEPS): the share of a cycle's arrivals in each step, at a signal whose clock is `later_s` behind.

    Neighbours' counts never balance. The count downstream is believed: a loss on the way thins the platoon,
    and a gain arrives evenly.
    """
    tail = (SPREAD * travel_s + JITTER_S) / step_s
    lag = (running_s(travel_s) - later_s) / step_s - tail
    whole, part = np.divmod(lag[:, None], 1)
    smoothing = 1 / (1 + tail[:, None])
    delayed = _ONE_STEP ** (whole % STEPS) * (1 - part + part * _ONE_STEP)
    response = delayed * smoothing / (1 - (1 - smoothing) * _ONE_STEP)
    arriving_veh = np.maximum(np.fft.irfft(np.fft.rfft(leaving_veh) * response, STEPS), 0)
    sent_veh = arriving_veh.sum(axis=1)
    shape = arriving_veh / np.maximum(np.maximum(sent_veh, counted_veh), 1e-9)[:, None]
    return np.asarray(shape + (1 - shape.sum(axis=1, keepdims=True)) / STEPS)

"""Offsets, for several designs at once.

Each link is costed at every difference between its two signals' zeros, with the platoons that leave them as they
are. Changing one link's difference shifts all the signals beyond it. That reshapes the platoons, so it is repeated.
A last climb tries moves one at a time, and sees what each does to the platoons further on.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.conditions import WeightedTraffic
from edge_agent.corridor.platoons import STEPS
from edge_agent.corridor.queues import queue
from edge_agent.corridor.steady import STOP_S, PlanRows, SignalState, pass_platoons
from edge_agent.corridor.street import Corridor

_SHIFTS = np.arange(0, STEPS, 3)
"""The differences that are costed, in steps. A link's cost is smooth, so those between are interpolated."""
_MOVES = (0.5, 0.25, -0.25, 0.12, -0.12, 0.05, -0.05, 0.02, -0.02)
"""In shares of the cycle."""
_REACH = 2
"""A move is judged at this many signals on each side. Each red reshapes the platoons, so little is felt further."""


def best_zeros_s(
    corridor: Corridor,
    states: list[SignalState],
    traffic: WeightedTraffic,
    cycle_s: Floats,
    pinned_s: Mapping[int, Floats],
    main_weight: float,
    rounds: int,
) -> Floats:
    """(D, signals). `pinned_s` has the zeros (D,) that may not move, by place. `states` are left running the result."""
    best_s, least = np.zeros((len(cycle_s), len(states))), np.full(len(cycle_s), np.inf)
    for _ in range(rounds):
        links = [_link_costs(corridor, states, place, traffic, main_weight) for place in range(1, len(states))]
        zeros_s = np.array(
            [
                _cheapest_chain([link[:, n] for link in links], int(cycle), {at: z[n] for at, z in pinned_s.items()})
                for n, cycle in enumerate(cycle_s)
            ]
        )
        pass_platoons(corridor, states, zeros_s[traffic.design_of_row])
        costs = traffic.total(np.sum([state.cost(main_weight) for state in states], axis=0))
        best_s, least = np.where((costs < least)[:, None], zeros_s, best_s), np.minimum(costs, least)
    pass_platoons(corridor, states, best_s[traffic.design_of_row])
    return best_s


def climbed_zeros_s(
    corridor: Corridor,
    states: list[SignalState],
    traffic: WeightedTraffic,
    plans: PlanRows,
    pinned: list[int],
    weight: float,
) -> Floats:
    """The plans' zeros after moving each signal, alone and with all those beyond it, wherever that helps."""
    zeros_s, places = plans.zeros_s, np.arange(len(states))

    def cost(trial_s: Floats, near: range) -> Floats:
        pass_platoons(corridor, states, trial_s[traffic.design_of_row], near)
        return traffic.total(np.sum([states[place].cost(weight) for place in near], axis=0))

    for place in range(1, len(states)):
        near = range(max(place - _REACH, 0), min(place + _REACH + 1, len(states)))
        least = cost(zeros_s, near)
        for share, moved in product(_MOVES, (places >= place, places == place)):
            # Only differences matter, so to move the pinned signals is to move all the others the opposite way.
            signs = moved - float(moved[pinned].any())
            if not signs[pinned].any():
                trial_s = zeros_s + np.round(share * plans.cycle_s)[:, None] * signs
                costs = cost(trial_s, near)
                zeros_s, least = np.where((costs < least)[:, None], trial_s, zeros_s), np.minimum(costs, least)
        cost(zeros_s, near)
    return zeros_s


def _link_costs(
    corridor: Corridor, states: list[SignalState], place: int, traffic: WeightedTraffic, main_weight: float
) -> Floats:
    """(shifts, D): the cost both ways on the link into `place`, as its zero falls later than the signal's before."""
    costs = np.zeros((len(_SHIFTS), traffic.weights.size))
    for forward, source, target in (
        (True, states[place - 1], states[place]),
        (False, states[place], states[place - 1]),
    ):
        groups = target.layout.arriving[forward]
        shape = target.shape_from(source, forward, corridor.signals[place].travel_s, np.zeros(costs.shape[1]))
        weights = (target.approach.flow_vph * target.weights(main_weight))[:, groups]
        for n, shift in enumerate(_SHIFTS):
            queued = queue(target.approach, groups, np.roll(shape, -shift if forward else shift, axis=1))
            costs[n] += (weights * (queued.delay_s + STOP_S * queued.stops)).sum(axis=1)
    return traffic.total(costs)


def _cheapest_chain(links: list[Floats], cycle_s: int, pinned_s: Mapping[int, float]) -> Floats:
    """Each signal's zero, by dynamic programming along the street. With no pin, the first signal's is 0."""
    seconds = np.arange(cycle_s)
    pinned_s = pinned_s or {0: 0.0}

    def barred(place: int) -> Floats:
        if place not in pinned_s:
            return np.zeros(cycle_s)
        return np.where(seconds == round(pinned_s[place]) % cycle_s, 0, np.inf)

    difference = (seconds[None, :] - seconds[:, None]) % cycle_s
    total, choices = barred(0), []
    for place, link in enumerate(links, start=1):
        options = total[:, None] + _by_second(link, cycle_s)[difference]
        choices.append(options.argmin(axis=0))
        total = options.min(axis=0) + barred(place)
    zeros = [int(total.argmin())]
    for choice in reversed(choices):
        zeros.append(int(choice[zeros[-1]]))
    return np.array([pinned_s.get(place, zero) for place, zero in enumerate(reversed(zeros))], float)


def _by_second(costs: Floats, cycle_s: int) -> Floats:
    """The smooth periodic curve through the costs, at each second of the cycle."""
    return np.fft.irfft(np.fft.rfft(costs), cycle_s)

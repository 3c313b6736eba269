"""The average greens of an actuated signal, free or coordinated, after chapter 31 of the Highway Capacity Manual.

A phase asks for the time to clear its queue and then to find a gap, if a vehicle or a pedestrian has called it. Its
queue depends on its red, and so on the other phases, so the estimate is repeated until it settles.

The manual works with one average cycle. Minimums, maximums and barriers act on each cycle and not on the average, so
here a small fixed set of light and heavy cycles is run through the rings, and then averaged.

N is the rows, each a state of traffic with its own timing. S is the sample cycles.
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.layout import SignalArrays
from edge_agent.corridor.rings import run_coordinated, run_free
from edge_agent.timing.permitted import CRITICAL_GAP_S

START_UP_S = 2.0
"""The manual's lost time at the start of green. As much of the yellow is used, so effective green is as long."""
OCCUPANCY_S = 1.2
"""How long a moving vehicle holds a stop-line detector: about 17 m of detector and vehicle at 50 km/h."""
SNEAKERS = 1.0
"""Lefts that turn as a permitted phase ends. The manual allows two, but a plan should not depend on the second."""
SAMPLES = 16
_FREE_ROUNDS, _COORDINATED_ROUNDS = 6, 3
_MOST_FLOW_RATIO = 0.95
"""Beyond this a queue never clears, and the phase runs to its limit whatever the ratio."""


@dataclass(frozen=True)
class AverageGreens:
    """`cycle_s` is (N,), and the rest (N, P). A cycle in which a phase is skipped counts as a green of 0.

    `limit_s` is the green that the phase could have if it needed it. `served` is the share of cycles that it runs in.
    """

    cycle_s: Floats
    start_s: Floats
    green_s: Floats
    duration_s: Floats
    limit_s: Floats
    served: Floats
    red_variance_s2: Floats


@dataclass(frozen=True)
class Filtering:
    """What each lane group gets in its permitted phase, (N, G). It is all 0 for a group that has none."""

    green_s: Floats
    rate_vps: Floats
    sneakers_veh: Floats

    @property
    def served_veh(self) -> Floats:
        return self.green_s * self.rate_vps + self.sneakers_veh


def average_greens(layout: SignalArrays, flows_vph: Floats, splits_s: Floats | None, crossing: Floats) -> AverageGreens:
    """For flows (N, M) and splits (N, P), or None when free. Where `crossing` (N,) is 1, every crossing is called."""
    limit_s = layout.max_green_s[None, :] if splits_s is None else splits_s - layout.clearance_s
    greens = _first_guess(layout, flows_vph, splits_s, limit_s)
    for _ in range(_FREE_ROUNDS if splits_s is None else _COORDINATED_ROUNDS):
        asked_s, called = _asked_s(layout, flows_vph, greens, limit_s, crossing)
        greens = _averaged(layout, asked_s, called, splits_s, limit_s)
    return greens


def filtering(layout: SignalArrays, flows_vph: Floats, greens: AverageGreens) -> Filtering:
    green_s, rate_vps, sneakers_veh = np.zeros((3, len(flows_vph), len(layout.lanes)))
    if layout.permitted:
        # The pretimed formulas take a whole clearance off each split, though a skipped phase has none.
        splits_s = np.where(layout.is_through, np.maximum(greens.green_s, 0.1) + layout.clearance_s, greens.duration_s)
        turn = layout.permitted.service(flows_vph, splits_s, greens.cycle_s[:, None] + 0.1).permitted
        groups = layout.permitted.groups
        green_s[:, groups], rate_vps[:, groups] = turn.green_s, turn.rate_vps
        waits_for_gaps = turn.served_veh > turn.green_s * turn.rate_vps
        # In random traffic, the number of gaps falls exponentially with their length.
        fewer = np.exp(-flows_vph @ layout.opposing / 3600 * (layout.turning_gap_s - CRITICAL_GAP_S))
        rate_vps[:, groups] *= np.where(waits_for_gaps, fewer[:, groups], 1)
        sneakers_veh[:, groups] = SNEAKERS * waits_for_gaps
    return Filtering(green_s, rate_vps, sneakers_veh * greens.served[:, layout.second_phase])


def flow_ratios(layout: SignalArrays, flows_vph: Floats) -> Floats:
    """(N, P): flow over saturation flow, for each phase's busiest lane group."""
    ratio = flows_vph @ layout.membership / (3600 * layout.saturation_vps)
    return np.asarray((ratio[:, :, None] * layout.serves).max(axis=1))


def _first_guess(layout: SignalArrays, flows_vph: Floats, splits_s: Floats | None, limit_s: Floats) -> AverageGreens:
    """Greens in proportion to the flows. When free, the cycle is the shortest that would serve them."""
    ratios = flow_ratios(layout, flows_vph)
    if splits_s is None:
        critical = sum(np.max([ratios[:, list(run)].sum(axis=1) for run in runs], axis=0) for runs in layout.stages)
        lost_s = sum(max(layout.clearance_s[list(run)].sum() for run in runs) for runs in layout.stages)
        cycle_s = 1.5 * lost_s / np.maximum(1 - np.asarray(critical), 0.15)
    else:
        cycle_s = sum(splits_s[:, list(runs[0])].sum(axis=1) for runs in layout.stages)
    green_s = np.minimum(np.maximum(ratios * cycle_s[:, None] + START_UP_S, layout.min_green_s), limit_s)
    asked_s = (green_s + layout.clearance_s).T[:, :, None]
    return _averaged(layout, asked_s, np.ones_like(asked_s), splits_s, limit_s)


def _asked_s(
    layout: SignalArrays, flows_vph: Floats, greens: AverageGreens, limit_s: Floats, crossing: Floats
) -> tuple[Floats, Floats]:
    """The time that each phase asks for with its clearance, and whether it is called, both (P, N, S)."""
    waiting_veh, mean_s, spread_s = _vehicle_needs(layout, flows_vph, greens)
    ranks, scores = _sample_cycles(len(layout.numbers))
    least_s = np.where(layout.has_max_recall, limit_s, layout.min_green_s)
    green_s = _by_phase(mean_s) + _by_phase(spread_s) * scores
    green_s = np.minimum(np.maximum(green_s, _by_phase(least_s)), _by_phase(limit_s))

    call_chance = np.where(layout.has_recall | layout.is_held, 1, -np.expm1(-waiting_veh))
    called = _in_heaviest(call_chance, ranks)
    asked_s = called * (green_s + layout.clearance_s[:, None, None])

    walk_chance = -np.expm1(-layout.pedestrians_per_s * greens.cycle_s[:, None])
    walk_chance = np.maximum(walk_chance, np.maximum(layout.has_pedestrian_recall, crossing[:, None]))
    walk_chance = walk_chance * (layout.crossing_s > 0)
    if walk_chance.any():
        walked = _in_heaviest(walk_chance, np.roll(ranks, 1, axis=2))
        crossing_s = np.maximum(layout.crossing_s, layout.min_green_s) + layout.clearance_s
        asked_s += walked * np.maximum(crossing_s[:, None, None] - asked_s, 0)
        called = np.maximum(called, walked)
    return asked_s, called


def _vehicle_needs(layout: SignalArrays, flows_vph: Floats, greens: AverageGreens) -> tuple[Floats, Floats, Floats]:
    """(N, P): the vehicles that wait for each phase, and the mean and standard deviation of the green they need."""
    flow_vps, cycle_s = flows_vph @ layout.membership / 3600, greens.cycle_s[:, None]
    own_s, second = greens.green_s[:, layout.own_phase], filtering(layout, flows_vph, greens)
    red_s = np.maximum(cycle_s - own_s, 0)

    # A protected turn with a permitted phase too finds what came since that phase, and what that phase left.
    second_ends_s = (greens.start_s + greens.green_s)[:, layout.second_phase]
    since_s = np.minimum((greens.start_s[:, layout.own_phase] - second_ends_s) % cycle_s, red_s)
    left_veh = np.maximum(flow_vps * (red_s - since_s) - second.served_veh, 0)
    has_both = layout.own_phase != layout.second_phase
    waiting_veh = np.where(has_both, flow_vps * since_s + left_veh, flow_vps * red_s)

    # A turn that is only permitted cannot start until the oncoming queue has gone.
    blocked_s = np.where(layout.is_protected, 0, np.maximum(own_s - second.green_s, 0))
    rate_vps = np.where(layout.is_protected, layout.saturation_vps, np.maximum(second.rate_vps, 0.01))
    spare = 1 - np.minimum(flow_vps / rate_vps, _MOST_FLOW_RATIO)
    queue_veh = waiting_veh + flow_vps * blocked_s
    service_s = blocked_s * -np.expm1(-queue_veh) + queue_veh / (rate_vps * spare)
    service_variance_s2 = queue_veh / (rate_vps**2 * spare**2 * np.maximum(spare, 0.5))
    critical = np.where(layout.serves > 0, service_s[:, :, None], -1).argmax(axis=1)
    has_traffic = layout.serves.any(axis=0)
    service_s, service_variance_s2 = (
        np.take_along_axis(each, critical, axis=1) * has_traffic for each in (service_s, service_variance_s2)
    )

    # Adams' wait for a gap in random traffic. Its standard deviation is about as large as its mean.
    calls_per_s, gap_s = np.maximum(flow_vps @ layout.serves, 1e-6), layout.passage_s + OCCUPANCY_S
    extension_s = np.expm1(np.minimum(calls_per_s * gap_s, 6)) / calls_per_s - gap_s
    extension_s = np.maximum(extension_s, 0)
    mean_s = START_UP_S + service_s + extension_s + layout.passage_s
    return waiting_veh @ layout.serves, mean_s, np.sqrt(service_variance_s2 + extension_s * (extension_s + gap_s))


def _averaged(
    layout: SignalArrays, asked_s: Floats, called: Floats, splits_s: Floats | None, limit_s: Floats
) -> AverageGreens:
    if splits_s is None:
        starts_s, durations_s = run_free(layout, asked_s, called)
        cycles_s = sum(durations_s[list(runs[0])].sum(axis=0) for runs in layout.stages)
    else:
        starts_s, durations_s = run_coordinated(layout, asked_s, called, _by_phase(splits_s))
        cycles_s = sum(splits_s[:, list(runs[0])].sum(axis=1, keepdims=True) for runs in layout.stages)
    clearance_s = layout.clearance_s[:, None, None]
    served = np.minimum(
        durations_s / (np.minimum(layout.min_green_s, limit_s.min(axis=0))[:, None, None] + clearance_s), 1
    )
    # A phase that nothing interrupts stays green, and has no clearance.
    greens_s = durations_s - np.minimum(clearance_s * served, np.maximum(cycles_s - durations_s, 0))
    reds_s = cycles_s - greens_s
    green_s = _mean(greens_s)
    can_grow = True if splits_s is None else ~layout.is_held
    return AverageGreens(
        cycle_s=np.mean(cycles_s, axis=-1),
        start_s=_mean(starts_s),
        green_s=green_s,
        duration_s=_mean(durations_s),
        limit_s=np.maximum(green_s, limit_s * can_grow),
        served=_mean(served),
        red_variance_s2=np.maximum(_mean(reds_s * reds_s) - _mean(reds_s) ** 2, 0),
    )


def _by_phase(values: Floats) -> Floats:
    """(N, P) to (P, N, 1)."""
    return np.ascontiguousarray(values.T)[:, :, None]


def _mean(values: Floats) -> Floats:
    """(P, N, S) to (N, P)."""
    return np.asarray(np.einsum("pns->np", values) / values.shape[2])


def _in_heaviest(chance: Floats, ranks: Floats) -> Floats:
    """1 in that share of the sample cycles, heaviest first, with a fraction in the last."""
    return np.clip(SAMPLES * _by_phase(chance) - ranks, 0, 1)


@cache
def _sample_cycles(phases: int) -> tuple[Floats, Floats]:
    """(P, 1, S): each phase's rank in each sample cycle, from 0 for its heaviest, and its standard score there.

    It is a Latin hypercube. Each phase takes, of some fixed shuffles, the one least like the other phases'.
    """
    normal = np.array([NormalDist().inv_cdf(1 - (rank + 0.5) / SAMPLES) for rank in range(SAMPLES)])
    skewed = normal + (normal**2 - 1) / 10  # Queues have a longer tail on the heavy side.
    scores = (skewed - skewed.mean()) / skewed.std()
    shuffles = np.random.RandomState(0).rand(2000, SAMPLES).argsort(axis=1)
    chosen = [0]
    while len(chosen) < phases:
        likeness = np.abs(scores[shuffles] @ scores[shuffles[chosen]].T).max(axis=1)
        chosen.append(int(likeness.argmin()))
    ranks = shuffles[chosen][:, None, :]
    return ranks.astype(float), scores[ranks]

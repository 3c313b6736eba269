"""Where phases fall in a cycle, given how long each one asks for.

Time runs from the barrier that the coordinated phases' stage ends at when every phase uses its whole split.
The first axis of every array here is the phase.
"""

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.layout import Run, SignalArrays


def programmed_starts_s(layout: SignalArrays, splits_s: Floats) -> Floats:
    """When each phase starts if all use their whole splits."""
    starts_s, barrier_s = np.zeros_like(splits_s), np.zeros_like(splits_s[0])
    for runs in layout.stages:
        for run in runs:
            time_s = barrier_s
            for phase in run:
                starts_s[phase] = time_s
                time_s = time_s + splits_s[phase]
        barrier_s = time_s
    return starts_s


def run_free(layout: SignalArrays, asked_s: Floats, called: Floats) -> tuple[Floats, Floats]:
    """Each phase's start and duration. The rings cross each barrier together."""
    durations_s = asked_s.copy()
    for runs in layout.stages:
        _meet_at_barrier(layout, runs, durations_s, called)
    return programmed_starts_s(layout, durations_s), durations_s


def run_coordinated(layout: SignalArrays, asked_s: Floats, called: Floats, splits_s: Floats) -> tuple[Floats, Floats]:
    """As `run_free`, but the coordinated phases end at their fixed points, and take what the others leave."""
    durations_s = asked_s.copy()
    side_s = sum(_meet_at_barrier(layout, runs, durations_s, called) for runs in layout.stages[:-1])
    ends_s = programmed_starts_s(layout, splits_s) + splits_s
    cycle_s = ends_s[layout.stages[-1][0][-1]]

    # A lagging left that gaps out lets the side street start early.
    ring_ends_s = []
    for run in layout.stages[-1]:
        lagging = list(run[run.index(layout.resting[run]) + 1 :])
        ring_ends_s.append(ends_s[layout.resting[run]] + durations_s[lagging].sum(axis=0))
    barrier_s = np.max(ring_ends_s, axis=0)
    early_s = cycle_s - barrier_s

    for run in layout.stages[-1]:
        held = layout.resting[run]
        leading_s = durations_s[list(run[: run.index(held)])].sum(axis=0)
        least_s = layout.min_green_s[held] + layout.clearance_s[held]
        durations_s[held] = np.maximum(ends_s[held] + early_s - side_s - leading_s, least_s)
    _meet_at_barrier(layout, layout.stages[-1], durations_s, called)
    return programmed_starts_s(layout, durations_s) - early_s, durations_s


def _meet_at_barrier(layout: SignalArrays, runs: tuple[Run, ...], durations_s: Floats, called: Floats) -> Floats:
    """Lengthens the shorter rings in place, and returns the stage's length.

    A ring waits in its last phase, or in its resting phase if the last has no call.
    """
    lengths_s = [durations_s[list(run)].sum(axis=0) for run in runs]
    stage_s: Floats = np.max(lengths_s, axis=0)
    for run, length_s in zip(runs, lengths_s, strict=True):
        spare_s = stage_s - length_s
        durations_s[run[-1]] += spare_s * called[run[-1]]
        durations_s[layout.resting[run]] += spare_s * (1 - called[run[-1]])
    return stage_s

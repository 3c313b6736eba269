"""Every guard of the master, as one function each, in the order in which a decision meets them.

docs/explanation/live-corridor.md has the same list, and a test keeps the two in step. Counts alone cannot tell a
false detector from real traffic, so the guards go by what most movements show, and bound what believing the rest can
cost. With `control.guards: false` only `too_few_counts` and the rules on a programme act.
"""

from statistics import median_high, median_low

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.corridor.live.programme import Programme
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.corridor.schedule import SHORTEST_PLAN_MINUTES
from edge_agent.counts.screening import screen

# ---- Guards on the counts


def detector_check(setup: MasterSetup, so_far_vph: Floats, usual_vph: Floats) -> Floats:
    """The flows so far, (t, M), with each signal's outages, dropouts and stuck or impossible counts made unknown.

    A failed detector reports zeros and low counts, which would otherwise pass for a quiet street.
    """
    interval_h, checked_vph = 1 / setup.intervals_per_hour, []
    for signal, columns in zip(setup.corridor.signals, setup.columns.values(), strict=True):
        lanes = signal.intersection.movement_lanes
        checked_vph.append(screen(so_far_vph[:, columns], usual_vph[:, columns], lanes, interval_h).flows_vph)
    return np.hstack(checked_vph)


SIGNALS_APART = 1.6
"""Neighbours carry much of the same traffic, so one that has risen or fallen this much more is miscounting."""


def signal_check(setup: MasterSetup, last_hour_vph: Floats, usual_vph: Floats) -> list[str]:
    """The signals whose counts, (t, M), have all risen or fallen together while their neighbours' have not.

    A feed that counts every vehicle twice is its own witness on every movement. Of two signals that disagree, the
    one that is nearer to its usual day is believed.
    """
    known = ~np.isnan(last_hour_vph)
    read_vph, due_vph = (np.where(known, each, 0).mean(axis=0, keepdims=True) for each in (last_hour_vph, usual_vph))
    levels = {
        signal_id: shared_level(read_vph[:, columns], due_vph[:, columns], most=np.inf).item()
        for signal_id, columns in setup.columns.items()
        if known[:, columns].any()
    }
    if not levels:
        return []
    middle = np.clip(1, median_low(levels.values()), median_high(levels.values()))
    believed = min(levels.values(), key=lambda level: abs(np.log(level / middle)))
    return [name for name, level in levels.items() if max(level / believed, believed / level) > SIGNALS_APART]


def silent_signals(setup: MasterSetup, uncounted: Bools) -> list[str]:
    """Those that have had no usable count for an hour on most of their movements, (M,)."""
    return [signal_id for signal_id, columns in setup.columns.items() if uncounted[columns].mean() > 0.5]


def too_few_counts(setup: MasterSetup, silent: list[str]) -> bool:
    """Whether there is too little to forecast from. Neighbours can stand in for a signal, but not for most of them."""
    return 2 * len(silent) > len(setup.corridor.signals)


# ---- Guards on the forecast

MAX_LEVEL = 1.8
"""Beyond this, a feed that counts every vehicle twice is as likely as the traffic."""
_PRIOR_VPH = 10
"""Added to a flow and to the usual one, so that a few vehicles show nothing."""


def shared_level(flows_vph: Floats, usual_vph: Floats, prior: float = _PRIOR_VPH, most: float = MAX_LEVEL) -> Floats:
    """(t, 1): the multiple of the usual flows, (t, M), that most movements show. It is 1 where none is known.

    One detector can be false, but seldom most of them at once. So a rise that they share is believed, however long
    it lasts. The guards below compare each movement with the usual day at this level.
    """
    levels = (flows_vph + prior) / (usual_vph + prior)
    order = np.argsort(levels, axis=1)
    votes = np.take_along_axis(np.where(np.isnan(levels), 0, np.sqrt(usual_vph)), order, axis=1).cumsum(axis=1)
    middle = np.take_along_axis(order, (votes < votes[:, -1:] / 2).sum(axis=1, keepdims=True), axis=1)
    return np.minimum(np.where(votes[:, -1:] > 0, np.take_along_axis(levels, middle, axis=1), 1), most)


MIN_FORECAST_SHARE = 0.75
"""Real traffic is often a little under the shared level, and a halved detector is far under it."""


def no_lone_fall(flows_vph: Floats, shared_vph: Floats) -> Floats:
    """The flows, with none far below the shared level. A halved detector reads like a movement that fell alone."""
    return np.maximum(flows_vph, MIN_FORECAST_SHARE * shared_vph)


MAX_LONE_SHARE = 1.6
"""From here a detector with a record of false calls is no longer believed in training either."""
APART = 1.35
"""A movement this many times over or under the shared level is about as near to doubled or halved as to sound."""
_CHANCE_SIGMAS = 3.0


def witnessed(recent_vph: Floats, shared_vph: Floats, per_hour: int) -> Floats:
    """(M,): for each movement, the flow that all the others have gained of late, (t, M), beyond what chance gives."""
    known = ~np.isnan(recent_vph)
    read_vph, due_vph = (np.where(known, each, 0).mean(axis=0) for each in (recent_vph, shared_vph))
    chance_vph = _CHANCE_SIGMAS * np.sqrt((due_vph + per_hour) * per_hour / len(recent_vph))
    gained_vph = np.maximum(read_vph - APART * due_vph - chance_vph, 0)
    return np.asarray(gained_vph.sum() - gained_vph)


def no_lone_surge(flows_vph: Floats, shared_vph: Floats, witnessed_vph: Floats) -> Floats:
    """The flows, with none far above the shared level unless other movements have gained as much.

    A camera counts shadows, and a loop chatters. Traffic that really surges passes more than one detector.
    """
    return np.minimum(flows_vph, MAX_LONE_SHARE * (shared_vph + _PRIOR_VPH) + witnessed_vph)


def corroborated(flows_vph: Floats, shared_vph: Floats) -> Floats:
    """The *corroborated day*: the forecast, if every movement that stands apart from the rest has a false detector."""
    share = (flows_vph + _PRIOR_VPH) / (shared_vph + _PRIOR_VPH)
    return np.where((share > APART) | (share < 1 / APART), shared_vph, flows_vph)


# ---- Rules on a programme. Each is asked about the minutes from `first` on, which are all that can still be changed.


def too_brief(programme: Programme, schedule: Programme, first: int) -> bool:
    """Whether a plan would run for too short a time to repay its transition. The schedule's own short plans may."""
    scheduled = set(schedule.stretches())
    return any(
        until >= first and until - start < SHORTEST_PLAN_MINUTES and (start, until, plan) not in scheduled
        for start, until, plan in programme.stretches()
    )


MAX_CHANGES = 12
"""In a day. Each costs a transition, and drivers and engineers alike need a street that they can predict."""


def too_many_changes(programme: Programme, schedule: Programme, standing: Programme) -> bool:
    """Whether the day would have too many changes, with the schedule's that are still to come.

    A schedule that has more than the limit may keep them, and so may a day that a fault has added some to.
    """

    def changes(own: Programme) -> int:
        ends_at_midnight = own.starts[-1][1] != schedule.starts[-1][1]
        return own.changes + ends_at_midnight

    return changes(programme) > max(MAX_CHANGES, changes(schedule), changes(standing))


def outside_window(programme: Programme, schedule: Programme, first: int, window_minutes: int) -> bool:
    """For `times`: whether it does anything but move the schedule's changes, in their order, within the window."""
    to_come = [start for start in programme.starts if start[0] >= first]
    if len(to_come) >= len(schedule.starts):
        return True
    (_, running), *scheduled = schedule.starts[-len(to_come) - 1 :]
    return running != programme.at(first - 1) or any(
        plan != own_plan or abs(minute - own_minute) > window_minutes
        for (minute, plan), (own_minute, own_plan) in zip(to_come, scheduled, strict=True)
    )


# ---- Guards on a course

MAX_RISK_SHARE = 0.005
"""Should a detector be false, an hour of a departure may add this share of the usual day's cost."""
MAX_DAY_RISK_SHARE = 0.01
"""And all of the day's departures together, this share."""


def too_risky(risk_veh: float, risked_veh_h: float, day_veh_h: float) -> bool:
    """The risk limit: whether a course would add too much on the corroborated day, an hour or with today's others."""
    return risk_veh > 0 and (risk_veh > MAX_RISK_SHARE * day_veh_h or risked_veh_h > MAX_DAY_RISK_SHARE * day_veh_h)

"""Which readings to believe. Detectors report their own failures as zeros and low counts, not as gaps."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from edge_agent.arrays import Bools, Floats

MAX_LANE_FLOW_VPH = 2400
"""About what a freeway lane carries with no signal at all."""
BUSY_VPH = 100
"""An intersection that usually carries this much is never truly empty for a whole interval."""
DROPOUT_SHARE = 0.25
DROPOUT_MIN_VEHICLES = 15
"""A reading under DROPOUT_SHARE of this many expected vehicles is chance about once in 5,000 (Poisson)."""
DIP_SHARE = 0.75
"""A feed that loses five minutes in fifteen reads two thirds."""
LONE_DIP_SHARE = 0.5
"""One movement varies more than the whole intersection does, so it has to fall further."""
DIP_SIGMAS = 4.0
"""A Poisson count falls this many standard deviations short at most about once in 30,000."""
DIP_H = 1.0
"""A fall that lasts longer than this is the traffic's own."""
STUCK_CHANCE = 1e-5
"""An intersection gives about a thousand counts a day, so chance passes for a stuck detector only every few months."""
STUCK_ABOVE_VEHICLES = 2
"""Counts this small repeat for hours on a sound detector at night, so they are never taken to be stuck."""
STUCK_TYPICAL_CHANGE_VEHICLES = 2
"""Repeats are a fault only where the typical day moves by more than this, in all, over the same intervals."""

IMPOSSIBLE, OUTAGE, DROPOUT, DIP, STUCK = (
    "more than its lanes can carry",
    "an outage",
    "a dropout",
    "a dip",
    "a stuck detector",
)


@dataclass(frozen=True)
class Screened:
    """Flows (T, M) with doubtful readings made unknown, and where each kind of fault was found."""

    flows_vph: Floats
    faults: dict[str, Bools]


def known_median(values: Floats, axis: int) -> Floats:
    """The median of the known values along an axis; NaN, without a warning, where there is none."""
    ordered = np.sort(values, axis=axis)
    known = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(known - 1, 0) // 2, axis)
    high = np.take_along_axis(ordered, known // 2, axis)
    return ((low + high) / 2).squeeze(axis)


def outages(flows_vph: Floats, usual_total_vph: Floats) -> Bools:
    """The intervals, (T,), that read zero on every movement at a time that is usually busy."""
    return np.asarray((np.nansum(flows_vph, axis=1) == 0) & (usual_total_vph >= BUSY_VPH))


def screen(flows_vph: Floats, usual_vph: Floats, lanes: Floats, interval_h: float) -> Screened:
    """Screen flows (T, M) against the usual day (T, M), given each movement's lanes (M,).

    A holiday or a storm lowers the movements together, and lasts. A dropout lowers one far below the level that
    the others show, and a dip is over within the hour. Later rows can change the verdict on earlier ones, so a
    decision passes only the rows before it.
    """
    impossible = flows_vph > lanes * MAX_LANE_FLOW_VPH
    outage = outages(flows_vph, usual_vph.sum(axis=1))[:, None] & ~np.isnan(flows_vph)
    vehicles, usual = np.where(impossible | outage, np.nan, flows_vph) * interval_h, usual_vph * interval_h
    stuck = _stuck(vehicles, usual)
    vehicles[stuck] = np.nan

    # Zeros are kept out of the level, or enough dead detectors would pass for a quiet day.
    level = known_median(vehicles / np.where((usual > 0) & (vehicles > 0), usual, np.nan), axis=1)[:, None]
    expected = usual * np.minimum(level, 1)
    dropout = (vehicles < DROPOUT_SHARE * expected) & (expected >= DROPOUT_MIN_VEHICLES)
    # A light movement expects too few in one interval, so a run of zeros is judged as a whole.
    zero = vehicles == 0
    dropout |= zero & (run_totals(zero, np.fmax(expected, 0)) >= DROPOUT_MIN_VEHICLES)
    vehicles[dropout] = np.nan

    dip = _dips(vehicles, usual, level, max(round(DIP_H / interval_h), 1))
    faults = {IMPOSSIBLE: impossible, OUTAGE: outage, STUCK: stuck, DROPOUT: dropout, DIP: dip}
    return Screened(np.where(dip | np.isnan(vehicles), np.nan, flows_vph), faults)


def run_totals(inside: Bools, values: Floats) -> Floats:
    """For each reading `inside` an unbroken run down its column, the sum of `values` over the whole run."""
    run = np.cumsum(~inside, axis=0) + (len(inside) + 1) * np.arange(inside.shape[1])
    return np.asarray(np.bincount(run.ravel(), np.where(inside, values, 0).ravel())[run] * inside)


def _stuck(vehicles: Floats, usual: Floats) -> Bools:
    """Repeats of one count, too many for chance, at a time when the usual day does not stand still."""
    repeat = np.zeros(vehicles.shape, bool)
    repeat[1:] = (vehicles[1:] == vehicles[:-1]) & (vehicles[1:] > STUCK_ABOVE_VEHICLES)
    if not (repeat[1:] & repeat[:-1]).any():  # One repeat is never too many, and most days have no two in a row.
        return np.zeros_like(repeat)
    # A Poisson count with mean n is n about once in sqrt(2πn).
    surprise = run_totals(repeat, np.log(2 * np.pi * np.where(repeat, vehicles, 1)) / 2)
    unlikely: Bools = surprise > -np.log(STUCK_CHANCE)
    if not unlikely.any():
        return unlikely
    typical_change = np.abs(np.nan_to_num(np.diff(usual, axis=0, prepend=usual[:1])))
    return unlikely & (run_totals(repeat, typical_change) > STUCK_TYPICAL_CHANGE_VEHICLES)


def _dips(vehicles: Floats, usual: Floats, level: Floats, span: int) -> Bools:
    """Brief falls, of one movement or of all together, from the share of the usual day read before and after."""
    # 1. Each count as a share of the typical day's. A last column holds the total of the movements.
    known = ~np.isnan(vehicles + usual)
    counted, typical = (np.column_stack([n, np.where(known, n, 0).sum(axis=1)]) for n in (vehicles, usual))
    share = counted / np.where(typical > 0, typical, np.nan)

    # 2. The counts that fall short of the share around them by more than chance allows.
    around = _share_around(share, span)
    expected = around * typical
    low = expected - counted > DIP_SIGMAS * np.sqrt(expected)
    if not low.any():
        return np.zeros_like(known)

    # 3. All fall together only if the median movement falls too, give or take a tenth, and not just the busiest.
    total_share = np.maximum(share[:, -1:], level - 0.1)
    together = low[:, -1:] & (total_share < DIP_SHARE * around[:, -1:])
    alone = (low & (share < LONE_DIP_SHARE * around))[:, :-1]
    return np.asarray(known & (together | alone))


def _share_around(share: Floats, span: int) -> Floats:
    """For each count, the share that every run of over `span` intervals holding it reaches, up to 1.

    A fall that lasts longer lowers this with it. Intervals still to come are taken to reach any share.
    """
    intervals, columns = share.shape
    padded = np.vstack([np.full((span, columns), np.nan), share, np.full((span, columns), np.inf)])
    highest_in_run = reduce(np.fmax, (padded[n : n + intervals + span] for n in range(span + 1)))
    lowest_of_runs = reduce(np.fmin, (highest_in_run[n : n + intervals] for n in range(span + 1)))
    return np.asarray(np.minimum(lowest_of_runs, 1))

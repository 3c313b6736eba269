"""Which readings to believe. Detectors report their own failures as zeros and low counts, not as gaps."""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Bools, Floats

MAX_LANE_FLOW_VPH = 2400
BUSY_VPH = 100
"""An intersection that usually carries this much is never truly empty for a whole interval."""
DROPOUT_SHARE = 0.25
DROPOUT_MIN_VEHICLES = 15
"""A reading under DROPOUT_SHARE of this many expected vehicles is chance about once in 5,000 (Poisson)."""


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

    Each interval is judged alone, so no verdict depends on a later count. A holiday or a storm lowers
    the movements together; a dropout lowers one far below the level that the others show.
    """
    impossible = flows_vph > lanes * MAX_LANE_FLOW_VPH
    outage = outages(flows_vph, usual_vph.sum(axis=1))[:, None] & ~np.isnan(flows_vph)
    believed = np.where(impossible | outage, np.nan, flows_vph)

    # Zeros are kept out of the level, or enough dead detectors would pass for a quiet day.
    level = known_median(believed / np.where((usual_vph > 0) & (believed > 0), usual_vph, np.nan), axis=1)
    expected_vph = usual_vph * np.minimum(level, 1)[:, None]
    dropout = (believed < DROPOUT_SHARE * expected_vph) & (expected_vph * interval_h >= DROPOUT_MIN_VEHICLES)

    faults = {"more than its lanes can carry": impossible, "an outage": outage, "a dropout": dropout}
    return Screened(np.where(dropout, np.nan, believed), faults)

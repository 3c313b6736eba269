"""What each plan would cost on a forecast, by the corridor's delay model.

K is the plans that may be run, h the intervals ahead, and G every lane group of every signal. The model is the slow
part of a decision, so it is run on half hours, and on many forecasts at once where a study has them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.live.expectation import NOTABLE_VPH, Expectation
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.corridor.queues import SignalDemand
from edge_agent.corridor.steady import PlanRows, pass_platoons, serve
from edge_agent.corridor.timing import FREE

BLOCK_MINUTES = 30
_MOST_ROWS = 400
"""The model's memory grows with the rows that it is given at once, and its speed no longer does beyond this."""


@dataclass(frozen=True)
class Appraisal:
    """A forecast, with each plan's cost on it in vehicle-hours an hour.

    `in_step` and `adrift`, (K, h), are with and without progression. `capacity_vph` is (K, h, G). `if_false`, (K,),
    is the cost on the corroborated day's next half hour.
    """

    expectation: Expectation
    in_step: Floats
    adrift: Floats
    capacity_vph: Floats
    if_false: Floats


def appraise(setup: MasterSetup, expectations: Sequence[Expectation]) -> list[Appraisal]:
    per_block = max(BLOCK_MINUTES // setup.calendar.interval_minutes, 1)
    rows = [_rows(expectation, per_block) for expectation in expectations]
    flows_vph, variances = (np.vstack(each) for each in zip(*rows, strict=True))
    in_step, adrift, capacity_vph = _costs(setup, flows_vph, variances)

    appraisals, first = [], 0
    for expectation, (own_vph, _) in zip(expectations, rows, strict=True):
        blocks = first + np.arange(len(expectation.flows_vph)) // per_block
        # Within a half hour, the cost is shared among the intervals by their traffic.
        busier = (expectation.flows_vph.sum(axis=1) + 1) / (flows_vph[blocks].sum(axis=1) + 1)
        costs = in_step[:, blocks] * busier, adrift[:, blocks] * busier
        first += len(own_vph)
        if_false = in_step[:, first - 1 if first - 1 > blocks[-1] else blocks[0]]
        appraisals.append(Appraisal(expectation, *costs, capacity_vph[:, blocks], if_false))
    return appraisals


def _rows(expectation: Expectation, per_block: int) -> tuple[Floats, Floats]:
    """Flows and their variances: each half hour of the forecast, then the corroborated day's first, if it differs."""
    blocks = [slice(n, n + per_block) for n in range(0, len(expectation.flows_vph), per_block)]
    flows_vph = [expectation.flows_vph[block].mean(axis=0) for block in blocks]
    variances = [(expectation.spread_vph[block] ** 2).mean(axis=0) for block in blocks]
    corroborated_vph = expectation.corroborated_vph[blocks[0]].mean(axis=0)
    if np.abs(corroborated_vph - flows_vph[0]).max() >= NOTABLE_VPH:
        flows_vph, variances = [*flows_vph, corroborated_vph], [*variances, variances[0]]
    return np.array(flows_vph), np.array(variances)


def _costs(setup: MasterSetup, flows_vph: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """For N rows of traffic: each plan's cost in step and adrift, (K, N), and its capacities, (K, N, G)."""
    count, parts = len(flows_vph), []
    if FREE in setup.plans:
        for rows in _batches(count):
            parts.append(_served(setup, flows_vph[rows], variances[rows], None))
    if setup.timing.plans:
        for rows in _batches(count * len(setup.timing.plans)):
            plans, traffic = np.divmod(rows, count)
            parts.append(_served(setup, flows_vph[traffic], variances[traffic], setup.plan_rows.take(plans)))
    in_step, adrift, capacity_vph = (np.concatenate(each) for each in zip(*parts, strict=True))
    shape = len(setup.plans), count
    return in_step.reshape(shape), adrift.reshape(shape), capacity_vph.reshape(*shape, -1)


def _batches(count: int) -> list[Ints]:
    return np.array_split(np.arange(count), -(-count // _MOST_ROWS))


def _served(
    setup: MasterSetup, flows_vph: Floats, variances: Floats, plans: PlanRows | None
) -> tuple[Floats, Floats, Floats]:
    interval_h, no_crossing = 1 / setup.intervals_per_hour, np.zeros(len(flows_vph))
    by_signal = zip(setup.by_signal(flows_vph), setup.by_signal(variances), strict=True)
    states = serve(setup.corridor, [SignalDemand(own, interval_h, no_crossing, wide) for own, wide in by_signal], plans)
    in_step = np.sum([state.cost() for state in states], axis=0)
    if plans:
        pass_platoons(setup.corridor, states, None)
    adrift = np.sum([state.cost() for state in states], axis=0)
    return in_step, adrift, np.hstack([state.approach.capacity_vph for state in states])

"""Expected delay over a spread of possible flows, with queues carried, and the splits that minimise it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.timing.delay import carried_delays_veh_h, protected_supply, supply
from edge_agent.timing.intersection import Intersection, Splits
from edge_agent.timing.permitted import permitted_groups
from edge_agent.timing.plans import Plan
from edge_agent.timing.splits import TRICKLE_VPH, least_delay_splits, possible_greens_s

Limits = Mapping[int, tuple[int, int]]
"""By phase, the least and the most split allowed."""


@dataclass(frozen=True)
class Prospect:
    """The coming intervals as K scenarios: flows (h, K, M), and the queues that each starts with, (K, G)."""

    intersection: Intersection
    interval_h: float
    flows_vph: Floats
    queue_veh: Floats
    _tables: dict[int, Floats] = field(default_factory=dict, init=False)
    _weighed: dict[object, Floats] = field(default_factory=dict, init=False)

    def delays_veh_h(self, plan: Plan) -> Floats:
        """(h, K): each interval's delay in each scenario, if the plan runs from now."""
        timing = (plan.cycle_s, *plan.splits_s.items())
        if timing not in self._weighed:
            self._weighed[timing] = self._delays_veh_h(plan)
        return self._weighed[timing]

    def _delays_veh_h(self, plan: Plan) -> Floats:
        site = self.intersection
        if plan.cycle_s in self._tables and not permitted_groups(site):
            table = self._tables[plan.cycle_s]
            spare_s = [plan.splits_s[g.phase] - site.phases[g.phase].min_split_s for g in site.lane_groups]
            if min(spare_s) >= 0 and max(spare_s) < table.shape[3]:
                return np.asarray(table[:, :, range(len(spare_s)), spare_s].sum(axis=2))
        served = supply(site, self.flows_vph, site.in_order(plan.splits_s), plan.cycle_s)
        flow_vph = self.flows_vph @ site.membership
        return np.asarray(carried_delays_veh_h(flow_vph, served, self.queue_veh, self.interval_h).sum(axis=2))

    def best_splits(self, cycle_s: int, weights: Floats, limits: Limits) -> Splits | None:
        """The least delay with each interval and scenario weighted, (h, K). None if the limits leave no splits."""
        table = self._table(cycle_s)
        summed = weights.ravel() @ table.reshape(weights.size, -1)
        by_spare = summed.reshape(table.shape[2:]) * 3600 / self.interval_h
        weighed = weights > 0
        return least_delay_splits(
            self.intersection, cycle_s, by_spare, self.flows_vph[weighed], self.interval_h, weights[weighed], limits
        )

    def _table(self, cycle_s: int) -> Floats:
        """(h, K, G, S): each group's delay, as if protected, by the seconds that its split has over the minimum."""
        if cycle_s not in self._tables:
            site = self.intersection
            green_s = possible_greens_s(site, cycle_s)
            flow_vph = np.maximum(self.flows_vph @ site.membership, TRICKLE_VPH)[..., None]
            served = protected_supply(flow_vph, site.saturation_vph[:, None], green_s, cycle_s)
            self._tables[cycle_s] = carried_delays_veh_h(flow_vph, served, self.queue_veh[..., None], self.interval_h)
        return self._tables[cycle_s]


def queue_left_veh(intersection: Intersection, flows_vph: Floats, plans: Sequence[Plan], interval_h: float) -> Floats:
    """(..., G): the queues after flows (..., t, M), each interval under its plan, from none."""
    if not plans:
        return np.zeros((*flows_vph.shape[:-2], len(intersection.lane_groups)))
    splits_s = np.array([[plan.splits_s[number] for number in intersection.phases] for plan in plans], dtype=float)
    served = supply(intersection, flows_vph, splits_s, np.array([[float(plan.cycle_s)] for plan in plans]))
    growth_veh = (flows_vph @ intersection.membership - served.capacity_vph) * interval_h
    return np.asarray(np.maximum(growth_veh[..., ::-1, :].cumsum(axis=-2).max(axis=-2), 0))

"""A corridor's drivers, and the speeds at which their queues discharge at each lane group's saturation flow.

A driver crosses several signals, so one kind has to serve them all. Their gaps suit the main street's through lanes.
Any other movement gets its flow from its speed across the junction, since a slower stream has longer headways.
"""

from dataclasses import dataclass

from edge_agent.sim.sumo.demand import DRIVER, following

_SLOPE, _BASE_S, _SPACING_M = 0.88, 0.31, 7.6
"""A queue's headway is the slope times the time gap, plus the base, plus the spacing over the speed.

They are fitted to SUMO's output, and `benchmarks/sumo.py` checks them.
"""
_SLOWEST_MPS = 3.0
_ALONG_A_STREET = {"speedDev": 0.1, "lcAssertive": 2}
"""Desired speeds differ by SUMO's usual 10%, which spreads the platoons. Drivers take gaps half as long as SUMO's
would, or they stop dead beside a queue to wait for one."""


@dataclass(frozen=True)
class Drivers:
    """Their queues discharge at `flow_vph` a lane where the limit is `speed_mps`."""

    flow_vph: float
    speed_mps: float

    @property
    def attributes(self) -> dict[str, float]:
        """Of SUMO's vehicle type."""
        return following(self.flow_vph, _SLOPE, _BASE_S + _SPACING_M / self.speed_mps) | DRIVER | _ALONG_A_STREET

    def speed_for(self, flow_vph: float) -> float:
        """A flow above the main street's is out of reach, and gets the main street's."""
        longer_s = max(0.0, 3600 / flow_vph - 3600 / self.flow_vph)
        return round(max(_SLOWEST_MPS, 1 / (1 / self.speed_mps + longer_s / _SPACING_M)), 2)

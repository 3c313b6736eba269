"""The `controller_counts` section: which of the controller's detectors count which movement."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from edge_agent.config.fields import DetectorNumber, Name, RuleError, Section
from edge_agent.config.sensors import MAX_DETECTORS, SensorsSection
from edge_agent.config.site import SiteSection
from edge_agent.errors import quoted


def _one_movement(value: object) -> object:
    if not isinstance(value, list):
        return value
    if len(value) != 1:
        raise ValueError(
            "a volume cannot be divided among movements. Name the lane's main movement, or use `fuse` with "
            "departure detectors"
        )
    return value[0]


Movement = Annotated[Name, BeforeValidator(_one_movement)]


class ControllerCountsSection(Section):
    detectors: Annotated[dict[DetectorNumber, Movement], Field(min_length=1, max_length=MAX_DETECTORS)]

    def detectors_of(self, movement: str) -> list[int]:
        return sorted(number for number, counted in self.detectors.items() if counted == movement)

    def check(self, site: SiteSection, sensors: SensorsSection | None) -> None:
        """Raises RuleError unless each movement is the site's, and is counted in no other way."""
        known = site.intersection.movements
        lanes = sensors.stop_bar.values() if sensors else ()
        fused = {movement for lane in lanes for movement in lane}
        for number, movement in self.detectors.items():
            if movement not in known:
                problem = f"{quoted(movement)} is not a movement here. Use one of {', '.join(known)}"
                raise RuleError(problem, "controller_counts", "detectors", number)
            if movement in fused:
                problem = f"{movement} is under sensors.stop_bar too, so two counts would compete. Keep one of them"
                raise RuleError(problem, "controller_counts", "detectors", number)

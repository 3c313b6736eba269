"""The `sensors` section: the layout of the detectors that `fuse` reads."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from edge_agent.config.fields import Name, RuleError, Section
from edge_agent.config.site import SiteSection, repeated
from edge_agent.counts.movements import parse_movement
from edge_agent.errors import quoted
from edge_agent.fusion.detector_map import DetectorMap, Rules

MAX_DETECTORS = 128
SETTLE_S = 60.0


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


Movements = Annotated[list[Name], Field(min_length=1, max_length=12), BeforeValidator(_as_list)]


class SensorsSection(Section):
    stop_bar: Annotated[dict[Name, Movements], Field(min_length=1, max_length=MAX_DETECTORS)]
    departure: Annotated[dict[Name, Movements], Field(max_length=MAX_DETECTORS)] = Field(default_factory=dict)
    signal: Name | None = None
    right_turn_on_red: bool = True
    settle_seconds: Annotated[float, Field(ge=5, le=600)] | None = None
    max_silence_seconds: Annotated[float, Field(ge=30, le=3600)] = 600
    min_headway_seconds: Annotated[float, Field(ge=0.05, le=2)] = 0.8
    min_gap_seconds: Annotated[float, Field(ge=0, le=2)] = 0.25

    @model_validator(mode="after")
    def _shared_lanes_can_be_told_apart(self) -> Self:
        if both := [name for name in self.departure if name in self.stop_bar]:
            raise RuleError("this detector is under stop_bar too. List it once", "departure", both[0])
        for lane, movements in self.stop_bar.items():
            if twice := repeated(movements):
                raise RuleError(f"{quoted(twice[0])} is listed twice. List it once", "stop_bar", lane)
            for name, over in self.departure.items():
                if len(together := [m for m in movements if m in over]) > 1:
                    problem = f"{' and '.join(together)} share stop-bar detector {lane}, so they cannot share this one"
                    raise RuleError(f"{problem}. List only the movements that leave over it", "departure", name)
        return self

    def check(self, site: SiteSection) -> None:
        """Raises RuleError unless the layout suits the site."""
        known = site.intersection.movements
        for key, detectors in (("stop_bar", self.stop_bar), ("departure", self.departure)):
            for name, movements in detectors.items():
                if wrong := [movement for movement in movements if movement not in known]:
                    problem = f"{quoted(wrong[0])} is not a movement here. Use {', '.join(known)}"
                    raise RuleError(problem, "sensors", key, name)
        watched = {movement for over in self.departure.values() for movement in over}
        for lane, movements in self.stop_bar.items():
            if len(unwatched := [movement for movement in movements if movement not in watched]) > 1:
                problem = (
                    f"nothing tells {' from '.join(unwatched)} in this shared lane. Under sensors.departure, give "
                    "detectors for all its movements, or all but one"
                )
                raise RuleError(problem, "sensors", "stop_bar", lane)

    def layout(self, site: SiteSection, grace_s: float) -> DetectorMap:
        return DetectorMap(
            rules={movement: self._rules(site, movement) for movement in site.intersection.movements},
            stop_bar={name: tuple(movements) for name, movements in self.stop_bar.items()},
            departure={name: tuple(movements) for name, movements in self.departure.items()},
            settle_s=self.settle_seconds or min(SETTLE_S, max(grace_s / 2, 5)),
            max_silence_s=self.max_silence_seconds,
            min_headway_s=self.min_headway_seconds,
            min_gap_s=self.min_gap_seconds,
        )

    def _rules(self, site: SiteSection, movement: str) -> Rules:
        """A left turn that shares its group's phase may have to yield, whether or not the site file says so."""
        group = next(group for group in site.lane_groups.values() if movement in group.movements)
        parsed = parse_movement(movement)
        turns = parsed.turns.replace("U", "L") if parsed and parsed.turns else "LTR"
        return Rules(
            phases=tuple(sorted({group.phase, group.permitted_phase or group.phase})),
            turns=turns,
            on_red=self.right_turn_on_red and "R" in turns,
            yields="L" in turns and (group.permitted_phase is not None or len(group.movements) > 1),
        )

"""The `site` section: the intersection itself."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from edge_agent.config.fields import Name, PhaseNumber, RuleError, Section
from edge_agent.corridor.street import Recall
from edge_agent.counts.movements import Movement, facing, parse_movement
from edge_agent.errors import quoted
from edge_agent.timing.intersection import Intersection, LaneGroup, Phase

MAX_MOVEMENTS = 200

Item = TypeVar("Item", bound=Hashable)
Seconds = Annotated[float, Field(ge=0, le=255)]


def repeated(items: Iterable[Item]) -> list[Item]:
    return [item for item, times in Counter(items).items() if times > 1]


class LaneGroupSection(Section):
    movements: Annotated[list[Name], Field(min_length=1, max_length=MAX_MOVEMENTS)]
    phase: PhaseNumber
    lanes: Annotated[int, Field(ge=1, le=20)]
    saturation_flow: Annotated[float, Field(ge=100, le=3000)]
    permitted_phase: PhaseNumber | None = None
    opposed_by: Annotated[list[Name], Field(max_length=MAX_MOVEMENTS)] | None = None
    bay_length: Annotated[float, Field(ge=15, le=500)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_only_permitted(cls, keys: object) -> object:
        if isinstance(keys, dict) and "permitted_phase" in keys:
            return {"phase": keys["permitted_phase"]} | keys
        return keys


def _named_turns(group: LaneGroupSection) -> list[Movement]:
    return [turn for turn in map(parse_movement, group.movements) if turn and turn.approach]


class PhaseSection(Section):
    min_green: Annotated[float, Field(ge=1, le=255)]
    yellow: Annotated[float, Field(gt=0, le=25.5)]
    red_clear: Annotated[float, Field(ge=0, le=25.5)]
    walk: Seconds = 0
    ped_clear: Seconds = 0
    passage: Annotated[float, Field(ge=0, le=25.5)] = 2.0
    max_green: Annotated[float, Field(ge=1, le=255)] | None = None
    recall: Recall | None = None
    pedestrians_per_hour: Annotated[float, Field(ge=0, le=3600)] = 0

    @model_validator(mode="after")
    def _maximum_is_above_the_minimum(self) -> Self:
        if self.max_green is not None and self.max_green < self.min_green:
            raise RuleError(f"this is under min_green. Use {self.min_green:g} or more", "max_green")
        return self


class SiteSection(Section):
    id: Name
    timezone: str
    lane_groups: Annotated[dict[Name, LaneGroupSection], Field(min_length=1, max_length=MAX_MOVEMENTS)]
    phases: Annotated[dict[PhaseNumber, PhaseSection], Field(min_length=1)]
    rings: Annotated[list[list[list[PhaseNumber]]], Field(min_length=1)]
    coordinated_phases: list[PhaseNumber] = Field(default_factory=list)

    @field_validator("id")
    @classmethod
    def _fits_a_topic(cls, name: str) -> str:
        if set(name) & set("/+#"):
            raise ValueError(f"{quoted(name)} goes into MQTT topics, where / + and # are special. Remove them")
        return name

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{quoted(name)} is not a time zone. Use an IANA name like America/Denver") from None
        return name

    @model_validator(mode="after")
    def _lane_groups_agree(self) -> Self:
        seen: set[str] = set()
        for name, group in self.lane_groups.items():
            for movement in group.movements:
                if movement.casefold() in seen:
                    problem = f"{quoted(movement)} is listed twice. Put each movement in one lane group"
                    raise RuleError(problem, "lane_groups", name, "movements")
                seen.add(movement.casefold())
            self._known(group.phase, "lane_groups", name, "phase")
            if group.permitted_phase is not None:
                self._known(group.permitted_phase, "lane_groups", name, "permitted_phase")
        if len(seen) > MAX_MOVEMENTS:
            raise RuleError(f"{len(seen)} movements are too many. List up to {MAX_MOVEMENTS}", "lane_groups")
        return self

    @model_validator(mode="after")
    def _opposing_groups_exist(self) -> Self:
        for name, group in self.lane_groups.items():
            keys = ("lane_groups", name, "opposed_by")
            if group.opposed_by and group.permitted_phase is None:
                raise RuleError("only a permitted turn yields. Add permitted_phase, or remove this key", *keys)
            if wrong := [other for other in group.opposed_by or () if other == name or other not in self.lane_groups]:
                raise RuleError(f"{quoted(wrong[0])} is not another lane group. Name the oncoming one", *keys)
        return self

    @model_validator(mode="after")
    def _rings_agree(self) -> Self:
        listed = [phase for ring in self.rings for run in ring for phase in run]
        for key, phases in (("rings", listed), ("coordinated_phases", self.coordinated_phases)):
            for phase in phases:
                self._known(phase, key)
        if twice := repeated(listed):
            raise RuleError(f"phase {twice[0]} appears twice. List each phase once", "rings")
        if absent := sorted(set(self.phases) - set(listed)):
            raise RuleError(f"phase {absent[0]} is in no ring. Add it, or remove it from site.phases", "rings")
        if len({len(ring) for ring in self.rings}) > 1:
            raise RuleError(
                f"the rings have {[len(ring) for ring in self.rings]} barrier groups. Give each the same "
                "number, with [] where a ring has no phase",
                "rings",
            )
        if not all(any(runs) for runs in (*self.rings, *zip(*self.rings, strict=True))):
            raise RuleError("a whole ring or barrier group has no phase. Remove it", "rings")
        return self

    def _known(self, phase: int, *keys: str) -> None:
        if phase not in self.phases:
            raise RuleError(f"phase {phase} is not in site.phases. Add it, or use {sorted(self.phases)}", *keys)

    def _lane_group(self, group: LaneGroupSection) -> LaneGroup:
        plain = LaneGroup(tuple(sorted(group.movements)), group.phase, group.lanes, float(group.saturation_flow))
        if group.permitted_phase is None:
            return plain
        opposing = tuple(sorted(movement for other in self._opposing(group) for movement in other.movements))
        if group.permitted_phase == group.phase and not opposing:
            return plain
        return replace(plain, permitted_phase=group.permitted_phase, opposing=opposing)

    def _opposing(self, group: LaneGroupSection) -> list[LaneGroupSection]:
        """As given, or else the oncoming through lanes: by their names, or failing that by standard phase numbers."""
        if group.opposed_by is not None:
            return [self.lane_groups[name] for name in dict.fromkeys(group.opposed_by)]
        others = [other for other in self.lane_groups.values() if other is not group]
        if not (turns := _named_turns(group)):
            facing_phase = group.phase + 1 if group.phase % 2 else (group.phase + 3) % 8 + 1
            return [other for other in others if other.phase == facing_phase]
        oncoming = {facing(turn.approach) for turn in turns if set(turn.turns) & set("LU")}
        return [
            other
            for other in others
            if any(turn.approach in oncoming and "T" in (turn.turns or "T") for turn in _named_turns(other))
        ]

    def serves_only_left_turns(self, phase: int) -> bool:
        turns = [turn for group in self.lane_groups.values() if group.phase == phase for turn in _named_turns(group)]
        return bool(turns) and all(turn.is_left for turn in turns)

    @property
    def main_phases(self) -> list[int]:
        """Those that never gap out: the coordinated phases, which by NEMA's custom are 2 and 6."""
        return self.coordinated_phases or [2, 6]

    @cached_property
    def intersection(self) -> Intersection:
        lane_groups = map(self._lane_group, self.lane_groups.values())
        return Intersection(
            lane_groups=tuple(sorted(lane_groups, key=lambda group: group.movements)),
            phases={
                number: Phase(max(phase.min_green, phase.walk + phase.ped_clear), phase.yellow + phase.red_clear)
                for number, phase in sorted(self.phases.items())
            },
            rings=tuple(tuple(map(tuple, ring)) for ring in self.rings),
        )

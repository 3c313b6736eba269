"""The `model`, `timing` and `control` sections."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from edge_agent.config.fields import LocalPath, RuleError, Section
from edge_agent.config.site import repeated
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import quoted

INTERVALS_MINUTES = (5, 10, 15, 20, 30, 60)

Weekday = Annotated[
    Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"],
    BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value),
]
CycleSeconds = Annotated[int, Field(ge=10, le=255)]


class ModelSection(Section):
    path: LocalPath = "model.npz"  # type: ignore[assignment]
    adopt: LocalPath | None = None
    interval_minutes: int = 15
    day_groups: list[Annotated[list[Weekday], Field(min_length=1)]] = Field(
        default=[["mon", "tue", "wed", "thu"], ["fri"], ["sat"], ["sun"]]
    )
    history_days: Annotated[int, Field(ge=1, le=1000)] = 132
    periods: Annotated[int, Field(ge=1, le=24)] = 7
    min_period_minutes: Annotated[int, Field(ge=1, le=1440)] = 60
    components: Annotated[int, Field(ge=1, le=20)] = 4
    asymmetry: Annotated[float, Field(ge=1, le=100)] = 2

    @model_validator(mode="after")
    def _divides_the_week(self) -> Self:
        days = [day for group in self.day_groups for day in group]
        if wrong := repeated(days) + [day for day in WEEKDAYS if day not in days]:
            problem = f"{wrong[0]} is in {sum(day == wrong[0] for day in days)} groups. Put each day in one"
            raise RuleError(problem, "day_groups")
        return self

    @model_validator(mode="after")
    def _divides_the_day(self) -> Self:
        if self.interval_minutes not in INTERVALS_MINUTES:
            problem = f"{self.interval_minutes} is not supported. Use one of {INTERVALS_MINUTES}"
            raise RuleError(problem, "interval_minutes")
        if self.periods * self.min_period_intervals * self.interval_minutes > 1440:
            raise RuleError(
                f"{self.periods} periods of {self.min_period_minutes} minutes, in whole intervals, do not fit "
                "in a day. Lower this or model.min_period_minutes",
                "periods",
            )
        return self

    @property
    def min_period_intervals(self) -> int:
        return -(-self.min_period_minutes // self.interval_minutes)

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(sorted(group, key=WEEKDAYS.index)) for group in self.day_groups)


class CycleRange(Section):
    min: CycleSeconds
    max: CycleSeconds

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min {self.min} is above max {self.max}. Swap them")
        return self


class TimingSection(Section):
    cycle: CycleRange = CycleRange(min=90, max=90)
    flow_inflation: Annotated[float, Field(ge=1, le=2)] = 1.1
    nominal_splits: Literal["paper", "static"] = "paper"

    @field_validator("cycle", mode="before")
    @classmethod
    def _fixed_or_range(cls, value: object) -> object:
        if isinstance(value, dict | CycleRange):
            return value
        if type(value) is int and 10 <= value <= 255:
            return CycleRange(min=value, max=value)
        raise ValueError(f"{quoted(value)} is not a cycle. Give whole seconds from 10 to 255, or {{min: 60, max: 150}}")


class ControlSection(Section):
    mode: Literal["shadow", "active"] = "shadow"
    strategy: Literal["paper", "delay"] = "paper"
    adjust: Literal["times-and-splits", "times"] = "times-and-splits"
    window_minutes: Annotated[int, Field(ge=0, le=180)] = 45
    grace_seconds: Annotated[float, Field(ge=0)] = 180
    guards: bool = True
    refresh: bool = True
    refresh_minutes: Annotated[int, Field(ge=5, le=240)] = 15
    refresh_step_seconds: Annotated[int, Field(ge=1, le=120)] = 10
    actuated: bool = False
    move_coordinated: bool = False

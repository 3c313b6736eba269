"""The `model` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edge_agent.config.fields import LocalPath, RuleError, Section
from edge_agent.config.site import repeated
from edge_agent.counts.calendar import WEEKDAYS

INTERVALS_MINUTES = (5, 10, 15, 20, 30, 60)

Weekday = Annotated[
    Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"],
    BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value),
]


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

"""The `timing` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from edge_agent.config.fields import Section
from edge_agent.errors import quoted

LONGEST_CYCLE_S = 255
CycleSeconds = Annotated[int, Field(ge=10, le=LONGEST_CYCLE_S)]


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

"""The `retraining` section."""

from datetime import time
from typing import Annotated

from pydantic import Field

from edge_agent.config.fields import Section, TimeOfDay
from edge_agent.config.model import Weekday


class RetrainingSection(Section):
    enabled: bool = True
    days: Annotated[list[Weekday], Field(min_length=1, max_length=7)] = Field(default=["sun"])
    at: TimeOfDay = "03:00"
    test_days: Annotated[int, Field(ge=3, le=56)] = 7
    time_limit_minutes: Annotated[float, Field(gt=0, le=720)] = 60
    recommend_percent: Annotated[float, Field(gt=0, le=100)] = 3

    @property
    def time_of_day(self) -> time:
        return time.fromisoformat(self.at)

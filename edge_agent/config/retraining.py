"""The `retraining` section."""

import re
from datetime import time
from typing import Annotated

from pydantic import BeforeValidator, Field

from edge_agent.config.fields import Section
from edge_agent.config.model import Weekday
from edge_agent.errors import quoted


def _a_time_of_day(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", value.strip())):
        raise ValueError(f"{quoted(value)} is not a time of day. Write it like 03:00, on the 24-hour clock")
    return value.strip().zfill(5)


class RetrainingSection(Section):
    enabled: bool = True
    days: Annotated[list[Weekday], Field(min_length=1, max_length=7)] = Field(default=["sun"])
    at: Annotated[str, BeforeValidator(_a_time_of_day)] = "03:00"
    test_days: Annotated[int, Field(ge=3, le=56)] = 7
    time_limit_minutes: Annotated[float, Field(gt=0, le=720)] = 60
    recommend_percent: Annotated[float, Field(gt=0, le=100)] = 3

    @property
    def time_of_day(self) -> time:
        return time.fromisoformat(self.at)

"""The `mqtt.feed` section: how to read counts that a sensor publishes in a format of its own."""

import re
from typing import Annotated, Literal, Self

from paho.mqtt.matcher import MQTTMatcher
from pydantic import Field, field_validator, model_validator

from edge_agent.config.fields import Name, RuleError, Section
from edge_agent.errors import quoted

MAX_DETECTORS = 1000


class FeedSection(Section):
    """`records`, `time`, `counts`, `name` and `value` are dotted paths into a message."""

    topic: Name
    records: Name | None = None
    time: Name = "start"
    time_format: Literal["iso", "unix", "unix-ms"] = "iso"
    time_marks: Literal["start", "end"] = "start"
    minutes: Annotated[int, Field(ge=1, le=60)] | None = None
    counts: Name = "counts"
    name: Name | None = None
    name_level: Annotated[int, Field(ge=1, le=50)] | None = None
    value: Name | None = None
    unit: Literal["vehicles", "vehicles-per-hour"] = "vehicles"
    unknown: Annotated[list[float], Field(max_length=20)] = Field(default_factory=list)
    movements: Annotated[dict[Name, Name], Field(max_length=MAX_DETECTORS)] = Field(default_factory=dict)
    ignore: Annotated[list[Name], Field(max_length=MAX_DETECTORS)] = Field(default_factory=list)

    @field_validator("topic")
    @classmethod
    def _is_a_filter(cls, topic: str) -> str:
        if not re.fullmatch(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)", topic):
            raise ValueError(f"{quoted(topic)} is not a topic filter. Use + for a whole level, and # only at the end")
        return topic

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.name and self.name_level:
            raise RuleError("name and name_level both say where the detector's name is. Keep one", "name_level")
        if bool(self.name or self.name_level) != bool(self.value):
            raise ValueError("value goes with name or name_level. Give both, or use counts for an object by name")
        return self

    def covers(self, topic: str) -> bool:
        matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
        matcher[self.topic] = True
        return any(matcher.iter_match(topic))  # type: ignore[no-untyped-call]

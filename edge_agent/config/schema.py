"""The site file, version 1. docs/configuration.md explains each key."""

from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from edge_agent.config.fields import LocalPath, Name, Port, RuleError, Secret, Section
from edge_agent.config.site import SiteSection, repeated
from edge_agent.counts.calendar import WEEKDAYS, Calendar
from edge_agent.errors import quoted

FORMAT_VERSION = 1
INTERVALS_MINUTES = (5, 10, 15, 20, 30, 60)

Weekday = Annotated[
    Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"],
    BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value),
]
CycleSeconds = Annotated[int, Field(ge=10, le=255)]


def _a_host(name: str) -> str:
    try:
        name.encode("idna")
    except UnicodeError:
        raise ValueError(f"{quoted(name)} is not a host name or address. Correct it") from None
    return name


Host = Annotated[Name, AfterValidator(_a_host)]


class ModelSection(Section):
    path: LocalPath = "model.npz"  # type: ignore[assignment]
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
    strategy: Literal["paper"] = "paper"
    adjust: Literal["times-and-splits", "times"] = "times-and-splits"
    window_minutes: Annotated[int, Field(ge=0, le=180)] = 45
    grace_seconds: Annotated[float, Field(ge=0)] = 180
    guards: bool = True


class MqttSection(Section):
    host: Host = "127.0.0.1"
    port: Port = 1883
    topic_prefix: Name | None = None

    @field_validator("topic_prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str | None) -> str | None:
        if prefix is not None and (set(prefix) & set("+#") or prefix.startswith("$") or not prefix.strip("/")):
            raise ValueError(f"{quoted(prefix)} is not a topic. Use one with no +, # or leading $")
        return prefix and prefix.rstrip("/")


class SparesSection(Section):
    patterns: Annotated[list[Annotated[int, Field(ge=1, le=253)]], Field(min_length=2, max_length=2)] | None = None

    @field_validator("patterns")
    @classmethod
    def _distinct(cls, patterns: list[int] | None) -> list[int] | None:
        if patterns and repeated(patterns):
            raise ValueError(f"{patterns} names one pattern twice. Name two, to alternate between")
        return patterns


class ControllerSection(Section):
    host: Host = "127.0.0.1"
    port: Port = 161
    version: Literal["v1", "v2c"] = "v1"
    community: Secret = "public"  # type: ignore[assignment]
    method: Literal["command"] = "command"
    spares: SparesSection = SparesSection()


class Config(Section):
    version: int
    site: SiteSection
    model: ModelSection = Field(default=None)  # type: ignore[assignment]  # validated, so its path is resolved
    timing: TimingSection = TimingSection()
    control: ControlSection = ControlSection()
    mqtt: MqttSection = MqttSection()
    controller: ControllerSection = ControllerSection()
    state_dir: LocalPath = "state"  # type: ignore[assignment]

    @field_validator("version")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"{version} is not a format that this release reads. Use {FORMAT_VERSION}")
        return version

    @field_validator("model", "timing", "control", "mqtt", "controller", mode="before")
    @classmethod
    def _empty_is_default(cls, section: object) -> object:
        return {} if section is None else section

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.timing.cycle.max < (needed_s := self.site.intersection.min_cycle_s):
            raise RuleError(
                f"{self.timing.cycle.max} s is too short for the phases' minimum splits. Use {needed_s} or more",
                "timing",
                "cycle",
            )
        if self.control.grace_seconds >= self.calendar.interval_s:
            raise RuleError(
                f"{self.control.grace_seconds:g} reaches the next interval. Use under {self.calendar.interval_s}",
                "control",
                "grace_seconds",
            )
        return self

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(ZoneInfo(self.site.timezone), self.model.interval_minutes)

    @property
    def cycles_s(self) -> range:
        """The cycles that training may choose from."""
        return range(max(self.timing.cycle.min, self.site.intersection.min_cycle_s), self.timing.cycle.max + 1)

    @property
    def reach(self) -> int:
        """How many whole intervals a switch may move either way."""
        return self.control.window_minutes // self.model.interval_minutes

    @property
    def topic_prefix(self) -> str:
        return self.mqtt.topic_prefix or f"traffic/{self.site.id}"

    def topic(self, name: str) -> str:
        return f"{self.topic_prefix}/{name}"

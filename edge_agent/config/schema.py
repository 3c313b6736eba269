"""The site file, version 1. docs/reference/site-file.md explains each key."""

import os
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationInfo, field_validator, model_validator

from edge_agent.config.control import ControlSection
from edge_agent.config.controller import ControllerSection
from edge_agent.config.controller_counts import ControllerCountsSection
from edge_agent.config.fields import FormatVersion, LocalPath, RuleError, Section
from edge_agent.config.http import HttpSection
from edge_agent.config.membership import MembershipSection
from edge_agent.config.model import ModelSection
from edge_agent.config.mqtt import MqttSection
from edge_agent.config.remote import RemoteSection
from edge_agent.config.retraining import RetrainingSection
from edge_agent.config.sensors import SensorsSection
from edge_agent.config.site import SiteSection
from edge_agent.config.timing import LONGEST_CYCLE_S, CycleRange, TimingSection
from edge_agent.counts.calendar import Calendar
from edge_agent.errors import quoted
from edge_agent.fusion.detector_map import DetectorMap

_NOT_FOR_COUNTS = ("status", "decisions", "forecast", "config/set", "config/state")
_FOR_FUSION = ("events", "fusion", "counts")
_FOR_A_CORRIDOR = ("corridor/order", "corridor/report", "corridor/count")
_SPARE_S = 20
"""Added to the shortest cycle for a default, since in the shortest no split could follow the traffic."""


class Config(Section):
    version: FormatVersion
    site: SiteSection
    model: ModelSection = Field(default=None)  # type: ignore[assignment]  # validated, so its path is resolved
    timing: TimingSection = TimingSection()
    control: ControlSection = ControlSection()
    mqtt: MqttSection = MqttSection()
    controller: ControllerSection = ControllerSection()
    controller_counts: ControllerCountsSection | None = None
    sensors: SensorsSection | None = None
    membership: MembershipSection | None = None
    retraining: RetrainingSection = RetrainingSection()
    remote: RemoteSection = RemoteSection()
    http: HttpSection = HttpSection()
    state_dir: LocalPath = Field(default_factory=lambda: os.environ.get("EDGE_AGENT_STATE_DIR", "state"))  # type: ignore[assignment]

    @field_validator("model", "timing", "control", "mqtt", "controller", "retraining", "remote", "http", mode="before")
    @classmethod
    def _empty_is_default(cls, section: object) -> object:
        return {} if section is None else section

    @field_validator("timing")
    @classmethod
    def _default_cycle_fits(cls, timing: TimingSection, info: ValidationInfo) -> TimingSection:
        """A corridor's signal has no use for this key, and must not be refused for leaving it out."""
        if "cycle" in timing.model_fields_set or "site" not in info.data:
            return timing
        needed_s = info.data["site"].intersection.min_cycle_s
        if not timing.cycle.max < needed_s <= LONGEST_CYCLE_S:
            return timing
        cycle_s = min(needed_s + _SPARE_S, LONGEST_CYCLE_S)
        return timing.model_copy(update={"cycle": CycleRange(min=cycle_s, max=cycle_s)})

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

    @model_validator(mode="after")
    def _feed_suits_the_site(self) -> Self:
        if (feed := self.mqtt.feed) is None:
            return self
        if feed.minutes and self.model.interval_minutes % feed.minutes:
            problem = f"{feed.minutes} does not divide model.interval_minutes. Use a bin that does"
            raise RuleError(problem, "mqtt", "feed", "minutes")
        movements = self.site.intersection.movements
        for name, movement in feed.movements.items():
            if movement not in movements:
                problem = f"{quoted(movement)} is not a movement here. Use one of {', '.join(movements)}"
                raise RuleError(problem, "mqtt", "feed", "movements", name)
        own_topics = list(_NOT_FOR_COUNTS)
        if self.sensors:
            own_topics += _FOR_FUSION
        if self.controller_counts:
            own_topics.append("counts")
        if self.membership:
            own_topics += _FOR_A_CORRIDOR
        for topic in map(self.topic, own_topics):
            if feed.covers(topic):
                problem = f"{quoted(feed.topic)} also matches {topic}. Use a narrower topic"
                raise RuleError(problem, "mqtt", "feed", "topic")
        return self

    @model_validator(mode="after")
    def _sensors_suit_the_site(self) -> Self:
        if self.sensors:
            self.sensors.check(self.site)
            if (settle_s := self.sensors.settle_seconds) and settle_s >= self.control.grace_seconds:
                problem = f"counts would come after the daemon stops waiting. Use under {self.control.grace_seconds:g}"
                raise RuleError(f"{problem}, or raise control.grace_seconds", "sensors", "settle_seconds")
        return self

    @model_validator(mode="after")
    def _controller_counts_suit_the_site(self) -> Self:
        if self.controller_counts:
            self.controller_counts.check(self.site, self.sensors)
        return self

    @model_validator(mode="after")
    def _a_member_commands(self) -> Self:
        if self.membership and self.controller.method != "command":
            problem = "a corridor's plans have to lapse with the backup timer if a cabinet fails. Use command"
            raise RuleError(problem, "controller", "method")
        return self

    @cached_property
    def layout(self) -> DetectorMap | None:
        return self.sensors.layout(self.site, self.control.grace_seconds) if self.sensors else None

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

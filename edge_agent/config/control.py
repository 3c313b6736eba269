"""The `control` section."""

from typing import Annotated, Literal

from pydantic import Field

from edge_agent.config.fields import Section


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

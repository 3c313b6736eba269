"""The record of retraining in `state_dir`: retraining.json, version 1. See docs/reference/formats.md."""

import contextlib
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from edge_agent.errors import InputError
from edge_agent.files import MEGABYTE, open_binary, replacing, set_aside

FILE_NAME = "retraining.json"
PROPOSAL_NAME = "proposed-timing.yaml"
"""Beside it on a corridor's master, while a new timing is recommended. Only an engineer reads it."""
MAX_ATTEMPTS = 100
MAX_BYTES = 16 * MEGABYTE

Outcome = Literal["accepted", "rejected", "skipped", "failed", "stopped"]
Day = Annotated[date, Field(ge=date(1969, 1, 1), le=date(2106, 1, 1))]


class _AttemptRecord(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Comparison(_AttemptRecord):
    """Delay over the test days: under each model, on the controller's own schedule, and on other fixed ones."""

    days: list[date]
    strategy: str
    in_force_veh_h: float
    candidate_veh_h: float
    nominal_veh_h: float
    schedules_veh_h: dict[str, float]


class RetimingAdvice(_AttemptRecord):
    """`splits` is for an agency's own schedule: seconds by day group, start time and phase."""

    kind: str
    saving_percent: float
    saving_veh_h_per_day: float
    detail: str
    splits: dict[str, dict[str, dict[int, int]]] | None = None


class TimingReview(_AttemptRecord):
    """A corridor's weekly look at the `timing` in force, named by its digest. It has figures if it could be tested."""

    timing: str
    detail: str
    designed_on: list[date] = Field(default_factory=list)
    tested_on: list[date] = Field(default_factory=list)
    in_force_veh_h: float | None = None
    retimed_veh_h: float | None = None


class Attempt(_AttemptRecord):
    """`until` is the last day that it could use, and `base` names the trained or pushed model that it went by."""

    version: Literal[1] = 1
    ended: datetime = Field(default_factory=lambda: datetime.now(UTC).replace(microsecond=0))
    until: Day
    scheduled: bool
    base: str
    outcome: Outcome
    reason: str
    test: Comparison | None = None
    retiming: TimingReview | None = None
    recommendation: RetimingAdvice | None = None


class _File(_AttemptRecord):
    version: Literal[1]
    attempts: list[Attempt]


def read_attempts(folder: Path) -> list[Attempt]:
    """Oldest first. Raises InputError."""
    path = folder / FILE_NAME
    if not path.exists():
        return []
    with open_binary(path, MAX_BYTES) as stream:
        try:
            return _File.model_validate_json(stream.read()).attempts
        except ValidationError:
            raise InputError(f"{path}: damaged, or from a later release. The next attempt sets it aside.") from None


def add_attempt(folder: Path, attempt: Attempt) -> None:
    """Raises InputError."""
    try:
        earlier = read_attempts(folder)
    except InputError:
        earlier = []
        with contextlib.suppress(OSError):
            set_aside(folder / FILE_NAME)
    with replacing(folder / FILE_NAME) as stream:
        stream.write(_File(version=1, attempts=[*earlier, attempt][-MAX_ATTEMPTS:]).model_dump_json(indent=1).encode())

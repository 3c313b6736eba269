"""The count message, version 1. docs/reference/formats.md describes it."""

import json
import re
from datetime import datetime
from typing import Any

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import Calendar, Day
from edge_agent.counts.records import MAX_COUNT, Count
from edge_agent.errors import InputError, quoted

VERSION = 1
MAX_MESSAGE_BYTES = 65_536
"""One interval takes a few hundred bytes. The limit bounds what a stray message costs to read."""
MAX_NESTING = 16
"""Python reads JSON by recursion, so depth is checked before it is parsed."""
EARLY_S = 120
"""How far a sensor's clock may run ahead before its events are from the future."""
SNAP_S = 59
"""How far a stamp may be from the edge of its bin. A whole minute off, it is more likely that of a shorter bin."""

_TEXT = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_BRACKET = re.compile(rb"[][{}]")


class NotEndedError(InputError):
    """A count from the future, unless it is this computer's clock that is behind."""


def encode_count(count: Count, calendar: Calendar, movements: tuple[str, ...]) -> dict[str, Any]:
    vehicles = map(_json_number, count.vehicles.tolist())
    return {
        "version": VERSION,
        "start": calendar.local(count.start).isoformat(),
        "minutes": calendar.interval_minutes,
        "counts": dict(zip(movements, vehicles, strict=True)),
    }


def _json_number(vehicles: float) -> float | None:
    """An unknown count is null, and a whole one has no decimal point."""
    if np.isnan(vehicles):
        return None
    return int(vehicles) if vehicles.is_integer() else vehicles


def decode_count(payload: bytes, calendar: Calendar, movements: tuple[str, ...]) -> Count:
    """Raises InputError for a message that is wrong in any part. Fields that it does not know are ignored."""
    message = parse_json(payload)
    if not isinstance(message, dict):
        raise InputError(f"{quoted(message)} is not a count message. Send one JSON object.")
    for field in ("version", "start", "minutes", "counts"):
        if field not in message:
            raise InputError(f"{field}: missing. Send version, start, minutes and counts.")
    for field, wanted in (("version", VERSION), ("minutes", calendar.interval_minutes)):
        if isinstance(message[field], bool) or message[field] != wanted:
            raise InputError(f"{field}: {quoted(message[field])} is not supported. Send {wanted}.")
    return Count(_start(message["start"], calendar), _vehicles(message["counts"], movements))


def snapped(instant: float, day: Day, bin_s: int) -> int | None:
    """The edge of a bin that a stamp in `day` stands for, if it is near one. Sensors often stamp as they send."""
    edge = day.start + round((instant - day.start) / bin_s) * bin_s
    return edge if abs(instant - edge) <= min(SNAP_S, bin_s / 4) else None


def parse_json(payload: bytes) -> Any:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"The message is over the limit of {MAX_MESSAGE_BYTES:,} bytes. Send one interval in each.")
    if _is_too_deep(payload):
        raise InputError(f"{quoted(payload)} is not JSON within {MAX_NESTING} levels of nesting. Send it flatter.")
    try:
        return json.loads(payload, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{quoted(payload)} is not JSON ({error}). Send one JSON object.") from None


def _is_too_deep(payload: bytes) -> bool:
    depth = 0
    for bracket in _BRACKET.finditer(_TEXT.sub(b"", payload)):
        depth += 1 if bracket[0] in b"[{" else -1
        if not 0 <= depth <= MAX_NESTING:
            break
    return depth > MAX_NESTING


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"{quoted(key)} appears twice. Send it once.")
        members[key] = value
    return members


def _start(text: Any, calendar: Calendar) -> int:
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is None:
            raise ValueError
        start = moment.timestamp()
        day = calendar.day_at(start)
    except (ValueError, TypeError, OverflowError, OSError):
        raise InputError(
            f"start: {quoted(text)} is not a time with a UTC offset. Send one like 2024-05-14T07:15:00-06:00."
        ) from None
    if (edge := snapped(start, day, day.interval_s)) is None:
        raise InputError(
            f"start: {quoted(text)} is inside an interval. Send the start of a {calendar.interval_minutes}-minute one."
        )
    return edge


def _vehicles(counts: Any, movements: tuple[str, ...]) -> Floats:
    if not isinstance(counts, dict):
        raise InputError(f"counts: {quoted(counts)} is not an object. Send vehicles by movement.")
    for movement, value in counts.items():
        if movement not in movements:
            raise InputError(f"counts: {quoted(movement)} is not a movement here. Send {', '.join(movements)}.")
        if value is not None and (type(value) not in (int, float) or not 0 <= value <= MAX_COUNT):
            raise InputError(
                f"counts.{movement}: {quoted(value)} is not a count. Send a number from 0 to {MAX_COUNT:,}, "
                "or null if it is unknown."
            )
    return np.array([counts.get(movement) for movement in movements], dtype=float)

"""The event message, version 1. docs/reference/formats.md describes it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

from edge_agent.errors import InputError, quoted
from edge_agent.fusion.events import Event, Kind
from edge_agent.mqtt.count_message import EARLY_S, parse_json

VERSION = 1
MAX_EVENTS = 500
EARLIEST = 946_684_800
"""2000. An earlier time is from a clock that was never set."""

_STATES: dict[str, dict[str, tuple[Kind, ...]]] = {
    "detector": {
        "on": (Kind.ON,),
        "off": (Kind.OFF,),
        "pulse": (Kind.ON, Kind.OFF),
        "fault": (Kind.FAULT,),
        "restored": (Kind.RESTORED,),
    },
    "phase": {"green": (Kind.GREEN,), "yellow": (Kind.YELLOW,), "red": (Kind.RED,)},
}


class LostEventError(InputError):
    """What could not be read may have been a vehicle: at `detector`, or at any if that is empty."""

    def __init__(self, cause: InputError, detector: str = "", instant: float | None = None) -> None:
        super().__init__(str(cause))
        self.detector, self.instant = detector, instant


def encode_events(events: Iterable[Event]) -> dict[str, Any]:
    return {"version": VERSION, "events": list(map(_encoded, events))}


def decode_events(payload: bytes, now: float) -> Iterator[Event | InputError]:
    """Each event, or what is wrong with it: one bad event does not spoil the others in its message."""
    try:
        entries = _entries(parse_json(payload))
    except InputError as error:
        yield LostEventError(error) if b'"detector"' in payload else error
        return
    for entry in entries:
        try:
            yield from _decoded(entry, now)
        except InputError as error:
            yield _as_loss(error, entry, now)


def _as_loss(error: InputError, entry: Any, now: float) -> InputError:
    if not isinstance(entry, dict) or "detector" not in entry:
        return error
    detector = str(entry["detector"]) if type(entry["detector"]) in (int, str) else ""
    try:
        return LostEventError(error, detector, _instant(entry.get("time"), now))
    except InputError:
        return LostEventError(error, detector)


def _encoded(event: Event) -> dict[str, Any]:
    source: dict[str, Any] = {"phase": int(event.source)} if event.kind.is_phase else {"detector": event.source}
    return {"time": round(event.instant, 3), **(source if event.kind else {}), "state": event.kind.name.lower()}


def _entries(message: Any) -> list[Any]:
    if not isinstance(message, dict):
        raise InputError(f"{quoted(message)} is not an event message. Send one JSON object.")
    if isinstance(version := message.get("version"), bool) or version != VERSION:
        raise InputError(f"version: {quoted(version)} is not supported. Send {VERSION}.")
    if not isinstance(entries := message.get("events"), list):
        raise InputError(f"events: {quoted(entries)} is not a list. Send a list of events.")
    if len(entries) > MAX_EVENTS:
        raise InputError(f"events: {len(entries):,} are over the limit of {MAX_EVENTS}. Send fewer in each message.")
    return entries


def _decoded(entry: Any, now: float) -> list[Event]:
    if not isinstance(entry, dict):
        raise InputError(f"{quoted(entry)} is not an event. Send an object with time, state, and detector or phase.")
    instant, state = _instant(entry.get("time"), now), entry.get("state")
    if state == "alive":
        return [Event(instant, Kind.ALIVE)]
    if len(fields := [field for field in _STATES if field in entry]) != 1:
        raise InputError(f"{quoted(entry)} needs either detector or phase. Send one of them.")
    field, source, states = fields[0], entry[fields[0]], _STATES[fields[0]]
    if type(source) not in (int, str) or (field == "phase" and not str(source).isdecimal()):
        raise InputError(f"{field}: {quoted(source)} does not name one. Send it as the site file has it.")
    if not isinstance(state, str) or state not in states:
        raise InputError(f"state: {quoted(state)} is not a state of a {field}. Send {', '.join(states)}.")
    return [Event(instant, kind, str(source)) for kind in states[state]]


def _instant(time: Any, now: float) -> float:
    instant = time if type(time) in (int, float) else 0
    if isinstance(time, str):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(time)
            instant = moment.timestamp() if moment.tzinfo else 0
    if not instant >= EARLIEST:
        raise InputError(
            f"time: {quoted(time)} has no UTC offset, or is not a time since 2000. Send Unix seconds as a number, "
            "or a time like 2024-05-14T07:15:02.4-06:00."
        )
    if instant > now + EARLY_S:
        raise InputError(f"time: {quoted(time)} is in the future. Send seconds, and check both clocks.")
    return float(instant)

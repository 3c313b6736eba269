"""Telling a dead detector from an empty lane.

Silence alone proves nothing at night. It is weighed in vehicles: how many the detector would have seen
meanwhile, at its usual share of those that the others saw.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise

from edge_agent.counts.calendar import DAY_S
from edge_agent.counts.screening import MAX_LANE_FLOW_VPH
from edge_agent.fusion.events import Edge, Kind
from edge_agent.fusion.passages import Pulse

MISSED_VEHICLES = 15
"""A silence in which this many were due is a failure."""
FORGIVEN_VPH = 8
"""So many due in an hour never add up to one: a side street may carry nothing all night."""
LONGEST_RED_S = 240
LONGEST_PRESENCE_S = 300
REMEMBERED_VEHICLES = 100
FAULT_LASTS_S = 900
"""After this long a pulse ends a reported fault, in case the report of its end was lost."""

EDGE_S = 10
"""So much of an interval may lie outside the feed. A log never starts and ends on the very tenth."""


class Doubt(StrEnum):
    UNHEARD = "not heard from yet"
    SILENT = "silent while traffic passes"
    ALL_SILENT = "silent, with all the others"
    STUCK = "stuck on"
    CHATTERING = "chattering"
    FAULT = "reported as failed"
    UNREAD = "sending events that cannot be read"


@dataclass(frozen=True)
class Record:
    """What is remembered of a detector at the start of an interval.

    It saw `own` vehicles while the others saw `others`, and `missed` have been due since its last event.
    """

    last: Edge | None = None
    sends_offs: bool = False
    own: float = 0.0
    others: float = 0.0
    missed: float = 0.0
    failed_at: float | None = None


@dataclass(frozen=True)
class Window:
    """An interval, and the instant up to which the events after it are known."""

    start: int
    end: int
    horizon: float

    def count(self, instants: Sequence[float]) -> int:
        return between(instants, self.start, self.end)


@dataclass(frozen=True)
class HeardEvents:
    """One detector's events around an interval, in order, and what they come to."""

    edges: list[Edge]
    pulses: list[Pulse]
    passed: list[float]
    sends_offs: bool


def between(instants: Sequence[float], start: float, end: float) -> int:
    return bisect_left(instants, end) - bisect_left(instants, start)


def at_least(vehicles: float) -> float:
    """The low end of the mean that could have given such a count."""
    return max(vehicles - 2 * math.sqrt(vehicles), 0)


def least_share(own: float, others: float) -> float:
    """A detector's vehicles for each of the others', at the low end of what so few can show."""
    return at_least(own) / max(others, 1)


def chatters(heard: HeardEvents, window: Window) -> bool:
    vehicles = window.count(heard.passed)
    ons = sum(kind is Kind.ON and window.start <= instant < window.end for instant, kind in heard.edges)
    return vehicles > MAX_LANE_FLOW_VPH * (window.end - window.start) / 3600 or ons > 3 * vehicles + 30


def judge(record: Record, heard: HeardEvents, traffic: Sequence[float], window: Window) -> tuple[Doubt | None, Record]:
    """The verdict on a detector's interval, and its record after it. `traffic` is the other lanes' arrivals."""
    edges = [edge for edge in heard.edges if edge[0] >= window.start]
    switches = [edge for edge in edges if Kind.OFF <= edge[1] <= Kind.ON]
    failed, failed_at = _reported(record.failed_at, edges, window)
    silent, missed = _silence(record, heard, [instant for instant, _ in switches], traffic, window)
    findings = {
        Doubt.FAULT: failed,
        Doubt.CHATTERING: chatters(heard, window),
        Doubt.STUCK: heard.sends_offs and _sticks(record.last, switches, window),
        Doubt.UNHEARD: not (heard.sends_offs or record.own or len(heard.pulses) > 1),
        Doubt.SILENT: silent,
    }
    doubt = next((doubt for doubt, found in findings.items() if found), None)
    last = next((edge for edge in reversed(switches) if edge[0] < window.end), record.last)
    record = replace(record, last=last, sends_offs=heard.sends_offs, missed=missed, failed_at=failed_at)
    if doubt is None and (seen := window.count(heard.passed)):
        own, others = record.own + seen, record.others + window.count(traffic)
        kept = min(1, REMEMBERED_VEHICLES / own)
        return None, replace(record, own=kept * own, others=kept * others)
    return doubt, record if doubt else replace(record, others=record.others + _learned(record, traffic, window))


def _learned(record: Record, traffic: Sequence[float], window: Window) -> int:
    """An empty interval lowers the share only if it is no surprise, or a dead detector would teach us its silence."""
    return 0 if record.missed else window.count(traffic)


def _reported(failed_at: float | None, edges: list[Edge], window: Window) -> tuple[bool, float | None]:
    failed = failed_at is not None
    for instant, kind in edges:
        if instant >= window.end:
            break
        if kind is Kind.FAULT:
            failed, failed_at = True, instant
        elif kind is Kind.RESTORED or (failed_at is not None and instant > failed_at + FAULT_LASTS_S):
            failed_at = None
    return failed, failed_at


def _sticks(last: Edge | None, switches: list[Edge], window: Window) -> bool:
    """An on that is followed by an on has only lost its off."""
    edges = [*([last] if last else []), *switches, (window.horizon, Kind.OFF)]
    return any(
        kind is Kind.ON and then is Kind.OFF and on < window.end and off - on > LONGEST_PRESENCE_S
        for (on, kind), (off, then) in pairwise(edges)
    )


def _silence(
    record: Record, heard: HeardEvents, signs: list[float], traffic: Sequence[float], window: Window
) -> tuple[bool, float]:
    """Whether a silence that touches the interval is too long, and the vehicles missed by the interval's end."""
    since = record.last[0] if record.last else -math.inf
    own, others = record.own + window.count(heard.passed), record.others + window.count(traffic)
    silent, missed_by_end = False, 0.0
    for before, after in pairwise((since, *signs, window.horizon)):
        if before >= window.end or (after - before <= LONGEST_RED_S and after < window.end):
            continue
        start, end = max(before, window.start), min(after, window.end)
        share = least_share(own, others - between(traffic, start, end))
        missed = record.missed if before == since else 0.0
        if missed < MISSED_VEHICLES:
            missed = max(missed + share * between(traffic, start, end) - FORGIVEN_VPH * (end - start) / 3600, 0)
        is_dead = missed + share * between(traffic, end, after) >= MISSED_VEHICLES or DAY_S < after - before < math.inf
        silent |= is_dead and after - before > LONGEST_RED_S and end - start > EDGE_S
        if after >= window.end:
            missed_by_end = missed
    return silent, missed_by_end

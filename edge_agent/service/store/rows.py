"""What the store keeps, and each thing's row."""

import hashlib
import json
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from edge_agent.control.resume import Entry, Hold
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Detail, Forecast, Note, Setup, Switch, Traffic, Wait
from edge_agent.counts.calendar import Day
from edge_agent.counts.records import Count
from edge_agent.timing.plans import Plan

_KINDS: dict[str, type[Switch | Wait | Hold]] = {"switch": Switch, "wait": Wait, "hold": Hold}


@dataclass(frozen=True)
class Interval:
    """All that is known of one interval. `bins` has a mapped feed's readings, by detector and place."""

    start: int
    seconds: int
    whole: bool = False
    vehicles: dict[str, float] = field(default_factory=dict)
    bins: dict[str, dict[str, float | None]] = field(default_factory=dict)

    def count(self, movements: tuple[str, ...]) -> Count:
        return Count(self.start, np.array([self.vehicles.get(movement) for movement in movements], dtype=float))

    def row(self) -> tuple[object, ...]:
        return self.start, self.seconds, self.whole, _json(self.vehicles), _json(self.bins)

    @classmethod
    def from_row(cls, start: int, seconds: int, whole: int, vehicles: str, bins: str) -> "Interval":
        known = {movement: float(number) for movement, number in dict(json.loads(vehicles)).items()}
        return cls(start, seconds, bool(whole), known, dict(json.loads(bins)))


class DecisionRow(NamedTuple):
    date: str
    schedule: str
    made_at: float
    kind: str
    detail: str
    forecast: bytes | None


class SetRow(NamedTuple):
    sent_at: float
    objects: str
    error: str | None


def schedule_id(setup: Setup, day: Day, *, refreshing: bool) -> str:
    """Decisions carry over to another site file or model only if this stays the same, `refreshing` apart."""
    schedule, phases = group_on(setup.groups, day.date).schedule, setup.designer.intersection.phases
    facts = (
        (day.start, day.interval_s, setup.movements, schedule.minutes),
        [(plan.cycle_s, plan.offset_s, sorted(plan.splits_s.items())) for plan in schedule.plans],
        [(number, phase.min_split_s) for number, phase in phases.items()],
        *(["refresh"] if refreshing else []),
    )
    return hashlib.sha256(_json(facts).encode()).hexdigest()[:16]


def decision_row(entry: Entry, day: Day, schedule: str) -> DecisionRow:
    forecast = entry.forecast.flows_vph.astype("<f4").tobytes() if entry.forecast else None
    kind = type(entry.decision).__name__.lower()
    return DecisionRow(day.date.isoformat(), schedule, entry.made_at, kind, _json(entry.decision), forecast)


def entry_from(row: DecisionRow, setup: Setup, day: Day) -> Entry:
    """Raises ValueError, TypeError or LookupError for a row that is damaged."""
    values: dict[str, Any] = dict(json.loads(row.detail), day=day)
    if row.kind == "switch":
        plan = dict(values["plan"])
        plan["splits_s"] = {int(phase): split for phase, split in dict(plan["splits_s"]).items()}
        values["plan"] = _build(Plan, plan)
    if "detail" in values:  # A row from the first release has all of its detail in its reason.
        values["detail"] = _detail_from(dict(values["detail"]))
    decision = _build(_KINDS[row.kind], values)
    if isinstance(decision, Switch) and not _is_sound(decision, setup):
        raise ValueError("a plan that cannot run here")
    if row.forecast is None:
        return Entry(float(row.made_at), decision)
    flows_vph = np.frombuffer(row.forecast, "<f4").astype(float).reshape(-1, len(setup.movements))
    return Entry(float(row.made_at), decision, Forecast(day, decision.boundary, flows_vph))


def _detail_from(values: dict[str, Any]) -> Detail:
    traffic, saving_veh = values.get("traffic"), values.get("saving_veh")
    return Detail(
        traffic=None if traffic is None else _build(Traffic, dict(traffic)),
        saving_veh=None if saving_veh is None else float(saving_veh),
        notes=tuple(_build(Note, dict(note)) for note in values.get("notes", ())),
    )


def _is_sound(switch: Switch, setup: Setup) -> bool:
    plan, nominal = switch.plan, group_on(setup.groups, switch.day.date).schedule.plans[switch.period]
    return plan.same_timing(nominal) or not setup.designer.intersection.timing_fault(plan.cycle_s, plan.splits_s)


def _build(kind: Any, values: dict[str, Any]) -> Any:
    """Fields that the row lacks take their defaults, and those that this release lacks are left out."""
    known = {each.name for each in fields(kind)} & values.keys()
    return kind(**{name: tuple(values[name]) if isinstance(values[name], list) else values[name] for name in known})


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), default=_plain)


def _plain(value: Any) -> object:
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value) if each.name != "day"}
    return value.item()  # one of numpy's scalars

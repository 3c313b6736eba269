"""How a corridor's cabinet is: one document behind `status`, the status topic, the metrics and the page.

The master's has every signal. A member's has only its own.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

from edge_agent import __version__
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import Calendar
from edge_agent.ntcip.writers.supervisor import Report
from edge_agent.orders.clocks import ClockReading, clock_readings
from edge_agent.orders.messages import PlanSpan, Sighting
from edge_agent.service.corridor.master_loop import MasterLoop
from edge_agent.service.corridor.station import Station
from edge_agent.service.settings.corridor import CorridorSettings
from edge_agent.service.status.parts import part_document
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store

SILENT_AFTER_S = 3600
"""As for a lone site's detectors."""


@dataclass(frozen=True)
class CorridorView:
    """The daemon at one instant. `counts` has today's, for each signal that is shown."""

    now: float
    settings: CorridorSettings
    station: Station
    master: MasterLoop | None
    counts: Mapping[str, Sequence[Interval]]
    controller: Report
    broker_problem: str | None
    last_refusal: str | None
    refusal_since_order: str | None
    sensor_clock: Document
    store: Store
    other_problems: Sequence[str]
    retraining: Document
    tally: Counter[str]

    @cached_property
    def obstacles(self) -> dict[str, str]:
        return self.station.master.obstacles(self.now) if self.station.master else {}

    @cached_property
    def clocks(self) -> dict[str, ClockReading]:
        """Only the master can compare them."""
        if (master := self.station.master) is None:
            return {}
        return clock_readings(
            {site: each for site, each in master.heard.items() if master.fresh_report(site, self.now)}
        )


def brief_corridor_status(view: CorridorView) -> Document:
    settings, local = view.settings, view.settings.config.calendar.local(view.now)
    signals = [_signal(view, site) for site in view.counts]
    problems = list(_problems(view, signals))
    model = {"revision": settings.model_revision, "trained_until": settings.trained_until.isoformat()}
    return {
        "online": True,
        "release": __version__,
        "time": local.isoformat(timespec="seconds"),
        "date": local.date().isoformat(),
        "healthy": not problems,
        "problems": problems,
        "corridor": _corridor(view),
        "signals": signals,
        "intervals_received": len(view.counts[settings.config.site.id]),
        "messages_rejected": view.tally["messages_rejected"],
        "pushes_rejected": view.tally["pushes_rejected"],
        "sensor_clock": view.sensor_clock,
        "controller": asdict(view.controller),
        "broker": part_document(view.broker_problem, "down", "Connected and subscribed."),
        "store": part_document(view.store.problem, "failing", view.store.detail),
        "config": {"revision": settings.revision},
        "timing": {"revision": settings.timing_revision, "digest": view.station.terms.timing_digest},
        "model": model if view.master else None,
        "retraining": view.retraining if view.master else None,
    }


def full_corridor_status(view: CorridorView) -> Document:
    """With what changes too often for the status topic, and with the day's choices."""
    config, brief, clocks = view.settings.config, brief_corridor_status(view), view.clocks
    for signal in brief["signals"]:
        clock = clocks.get(signal["site"])
        signal["clock_ahead_s"] = round(clock.ahead_s, 1) if clock else None
        signal["clock_doubt_s"] = round(clock.doubt_s, 1) if clock else None
    departures = view.master.spans if view.master else ()
    return {
        "version": 1,
        "site": config.site.id,
        "mode": config.control.mode,
        **brief,
        "corridor_messages_refused": view.tally["corridor_messages_refused"],
        "last_refusal": view.last_refusal,
        "departures": [span_document(span, config.calendar) for span in departures],
        "choices": view.master.choices if view.master else [],
    }


def corridor_headline(brief: Document) -> str:
    health = "Healthy." if brief["healthy"] else brief["problems"][0]
    return " ".join(f"{brief['corridor']['detail']} {health}".split())


def span_document(span: PlanSpan, calendar: Calendar) -> Document:
    start, until = (calendar.local(instant).isoformat(timespec="seconds") for instant in (span.start, span.until))
    return {"plan": span.plan, "start": start, "until": until}


def _corridor(view: CorridorView) -> Document:
    """`plan` is what the order in force runs now. In shadow mode that is only what it would run."""
    station, terms, now = view.station, view.station.terms, view.now
    order = station.member.order if station.member.order and now < station.member.order.expires else None
    spans = [span for span in order.spans if now < span.until] if order else []
    mode = order.mode if order else terms.mode
    return {
        "id": terms.corridor,
        "role": "master" if station.master else "member",
        "master": station.roster.master,
        "mode": mode,
        "in_touch": order is not None,
        "may_order": station.master.may_order(now) if station.master else None,
        "plan": terms.plan_at(tuple(spans), now),
        "scheduled": terms.scheduled(now),
        "ordered": [span_document(span, terms.calendar) for span in spans],
        "detail": _what_runs(view, spans, shadow=mode == "shadow"),
    }


def _what_runs(view: CorridorView, spans: Sequence[PlanSpan], shadow: bool) -> str:
    terms, scheduled = view.station.terms, view.station.terms.scheduled(view.now)
    if not spans:
        return f"The corridor is on its schedule, which runs {scheduled}."
    span, verb = spans[0], "would run" if shadow else "runs"
    start, until = (f"{terms.calendar.local(instant):%H:%M}" for instant in (span.start, span.until))
    opening = "In shadow mode: the corridor" if shadow else "The corridor"
    if span.start <= view.now:
        return f"{opening} {verb} {span.plan} until {until}, in place of the schedule's {scheduled}."
    return f"{opening} {verb} {span.plan} from {start} to {until}. Until then its schedule runs {scheduled}."


def _signal(view: CorridorView, site: str) -> Document:
    station, now = view.station, view.now
    sighting: Sighting | None
    if station.master:
        report = station.master.fresh_report(site, now)
        sighting, mode = (report.sighting, report.mode) if report else (None, None)
        obstacle = view.obstacles.get(site)
    else:
        sighting, mode, obstacle = station.member.sighting, station.terms.mode, station.member.obstacle(now)
    ends = [each.start + each.seconds for each in view.counts[site] if each.vehicles]
    clock = view.clocks.get(site)
    return {
        "site": site,
        "mode": mode,
        "ready": obstacle is None,
        "obstacle": obstacle,
        "plan": sighting.plan if sighting else None,
        "step": sighting.step if sighting else "unknown",
        "commanded": bool(sighting and sighting.commanded),
        "clock_out": bool(clock and clock.is_out),
        "counted_until": f"{station.terms.calendar.local(max(ends)):%H:%M}" if ends else None,
        "counting": now - max(ends, default=station.terms.calendar.day_at(now).start) < SILENT_AFTER_S,
    }


def _problems(view: CorridorView, signals: Sequence[Document]) -> Iterator[str]:
    troubled = view.controller.state in ("unreachable", "blocked")
    yield from filter(None, (view.broker_problem, view.controller.detail if troubled else None, view.store.problem))
    if view.station.master is None and view.station.member.order is None:
        why = f" The last was refused: {view.refusal_since_order}" if view.refusal_since_order else ""
        yield f"No order is coming from the master, {view.station.roster.master}, so the schedule runs.{why}"
    for signal in signals:
        name, is_own = f"Signal {signal['site']}", signal["site"] == view.station.terms.site
        if signal["obstacle"] and not (is_own and troubled):
            yield f"{name} keeps the corridor on its schedule. {signal['obstacle']}"
        if signal["clock_out"]:
            yield _clock_problem(name, view.clocks[signal["site"]])
        if not signal["counting"]:
            yield f"{name} has had no count in the last hour."
    if view.sensor_clock["state"] in ("fast", "slow"):
        yield view.sensor_clock["detail"]
    yield from view.other_problems


def _clock_problem(name: str, clock: ClockReading) -> str:
    side = "ahead of" if clock.ahead_s > 0 else "behind"
    return (
        f"{name}'s controller is {abs(clock.ahead_s):.0f} s {side} the others, so its offset is out by as much. "
        "Set its clock, or check its time source."
    )

"""How the daemon is: one document behind `status`, the status topic, the metrics and the page."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from edge_agent import __version__
from edge_agent.control.decide import window
from edge_agent.control.reasons import clock
from edge_agent.control.resume import Entry
from edge_agent.control.state import State, Wait
from edge_agent.control.to_json import Document, plan_document
from edge_agent.counts.calendar import hh_mm
from edge_agent.ntcip.writers.supervisor import Report
from edge_agent.service.settings.current import Settings
from edge_agent.service.status.detector_health import detector_health
from edge_agent.service.status.parts import part_document
from edge_agent.service.store.store import Store


@dataclass(frozen=True)
class View:
    """The daemon at one instant. `started` is real Unix time, and `tally` counts events since then."""

    now: float
    started: float
    settings: Settings
    state: State
    journal: Sequence[Entry]
    controller: Report
    broker_problem: str | None
    sensor_clock: Document
    store: Store
    other_problems: Sequence[str]
    retraining: Document
    tally: Counter[str]


def status_document(view: View) -> Document:
    settings, state, store = view.settings, view.state, view.store
    detectors = detector_health(settings.setup, state, view.now)
    problems = _problems(view, detectors)
    return {
        "online": True,
        "release": __version__,
        "time": settings.config.calendar.local(view.now).isoformat(timespec="seconds"),
        "date": state.day.date.isoformat(),
        "healthy": not problems,
        "problems": problems,
        "plan": plan_document(settings.setup, state.running),
        "next": _next(view),
        "intervals_received": len(state.arrived),
        "messages_rejected": view.tally["messages_rejected"],
        "pushes_rejected": view.tally["pushes_rejected"],
        "detectors": detectors,
        "sensor_clock": view.sensor_clock,
        "controller": asdict(view.controller),
        "broker": part_document(view.broker_problem, "down", "Connected and subscribed."),
        "store": part_document(store.problem, "failing", store.detail),
        "config": {"revision": settings.revision},
        "model": {"revision": settings.model_revision, "trained_until": settings.model.last_day.isoformat()},
        "retraining": view.retraining,
    }


def full_status(view: View) -> Document:
    """With today's plans, which the status topic leaves to the decisions topic."""
    config, setup = view.settings.config, view.settings.setup
    plans = [plan_document(setup, switch) for switch in view.state.switches]
    return {"version": 1, "site": config.site.id, "mode": config.control.mode, **status_document(view), "plans": plans}


def headline(status: Document) -> str:
    health = "Healthy." if status["healthy"] else status["problems"][0]
    return " ".join(
        f"Plan since {status['plan']['start']}; controller {status['controller']['state']}. {health}".split()
    )


def provenance(status: Document) -> str:
    site_file, model = (
        f"pushed revision {revision}" if (revision := status[part]["revision"]) else "the cabinet's own"
        for part in ("config", "model")
    )
    trained = "retrained" if status.get("retraining", {}).get("model_in_force") else "trained"
    return f"Site file: {site_file}. Model: {model}, {trained} until {status['model']['trained_until']}."


def _next(view: View) -> Document:
    state, day = view.state, view.state.day
    if (period := state.next_period) is None:
        detail = "This plan runs until midnight, when the next day starts on its scheduled plan."
        return {"nominal_start": None, "earliest": None, "latest": None, "holding": False, "detail": detail}
    allowed = window(view.settings.setup, state, period)
    nominal = hh_mm(state.group.schedule.minutes[period])
    earliest, latest = clock(day, min(max(allowed[0], state.boundary), allowed[-1])), clock(day, allowed[-1])
    if len(allowed) == 1:
        earliest = latest = nominal
    when = f"at {latest}" if earliest == latest else f"between {earliest} and {latest}"
    detail = f"The next plan, scheduled for {nominal}, starts {when}."
    decisions = [entry.decision for entry in view.journal if entry.decision.period == period]
    if waits := [decision for decision in decisions if isinstance(decision, Wait)]:
        detail += f" {waits[-1].reason}"
    return {
        "nominal_start": nominal,
        "earliest": earliest,
        "latest": latest,
        "holding": state.holding,
        "detail": detail,
    }


def _problems(view: View, detectors: dict[str, Document]) -> list[str]:
    troubled = view.controller.state in ("unreachable", "blocked")
    problems = [view.broker_problem, view.controller.detail if troubled else None, view.store.problem]
    if view.sensor_clock["state"] in ("fast", "slow"):
        problems.append(view.sensor_clock["detail"])
    for verdict, words in (("silent", "No count in the last hour from"), ("suspect", "Doubtful counts from")):
        if names := [movement for movement, health in detectors.items() if health["state"] == verdict]:
            problems.append(f"{words} {'the whole site' if len(names) == len(detectors) else ', '.join(names)}.")
    return [problem for problem in (*problems, *view.other_problems) if problem]

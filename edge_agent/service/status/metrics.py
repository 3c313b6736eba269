"""Prometheus metrics, worked out from the daemon's state at each scrape."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edge_agent.service.retraining.record import Outcome
from edge_agent.service.status.document import View, status_document

_COUNTERS = {
    "messages_accepted": "Count messages accepted.",
    "messages_rejected": "Count messages rejected.",
    "pushes_rejected": "Config pushes rejected.",
    "decisions_switch": "Decisions to start a plan.",
    "decisions_wait": "Decisions to keep the running plan.",
    "sets": "SNMP SET requests sent.",
    "sets_failed": "SNMP SET requests refused or unanswered.",
    "mqtt_connections": "Connections made to the broker.",
}


def render_metrics(view: View) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Snapshot(view))
    return generate_latest(registry)


class _Snapshot(Collector):
    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        view, status = self._view, status_document(self._view)
        config, running, day = view.settings.config, view.state.running, view.state.day
        first = next(switch for switch in reversed(view.state.switches) if not switch.refresh)
        for name, purpose in _COUNTERS.items():
            yield CounterMetricFamily(f"edge_agent_{name}", purpose, view.tally[name])
        for name, purpose, value in (
            ("healthy", "1 if the status lists no problem.", status["healthy"]),
            ("broker_up", "1 while connected and subscribed.", view.broker_problem is None),
            ("store_up", "1 while the store can be written.", view.store.problem is None),
            (
                "sensor_clock_error_seconds",
                "How fast a sensor's wrong clock is, below 0 if slow; 0 if none is wrong.",
                view.sensor_clock["error_s"] or 0,
            ),
            ("unsaved_rows", "Rows held only in memory.", view.store.unsaved),
            ("intervals_received", "Intervals received today.", status["intervals_received"]),
            ("cycle_seconds", "The decided plan's cycle.", running.plan.cycle_s),
            (
                "plan_shift_seconds",
                "How much later than nominal the running period started.",
                (first.minute - first.nominal_minute) * 60,
            ),
            ("config_revision", "The pushed revision in force, or 0.", view.settings.revision or 0),
            ("model_age_days", "Days since the last one trained on.", (day.date - view.settings.model.last_day).days),
        ):
            yield GaugeMetricFamily(f"edge_agent_{name}", purpose, value)
        about = {(config.site.id, config.control.mode, status["release"]): 1}
        yield _labelled("info", "What is running.", ["site", "mode", "release"], about)
        yield _labelled("controller_state", "1 for the present state.", ["state"], {(view.controller.state,): 1})
        splits = {(str(phase),): split for phase, split in running.plan.splits_s.items()}
        yield _labelled("split_seconds", "The decided plan's splits.", ["phase"], splits)
        sound = {(name,): health["state"] in ("ok", "waiting") for name, health in status["detectors"].items()}
        yield _labelled("detector_up", "0 if silent or suspect in the last hour.", ["movement"], sound)
        yield from _retraining(view)


def _retraining(view: View) -> Iterator[Metric]:
    last, advice = view.retraining["last"], view.retraining["recommendation"]
    attempts = CounterMetricFamily("edge_agent_retrainings", "Attempts to retrain.", labels=["outcome"])
    for outcome in get_args(Outcome):
        attempts.add_metric([outcome], view.tally[f"retrainings_{outcome}"])
    yield attempts
    yield _labelled(
        "retraining_outcome", "1 for the last attempt's.", ["outcome"], {(last["outcome"],): 1} if last else {}
    )
    for name, purpose, value in (
        ("retraining_running", "1 while the daemon is retraining.", view.retraining["state"] == "running"),
        ("model_retrained", "1 if the model in force is a retrained one.", view.settings.retrained),
        (
            "recommended_saving_ratio",
            "The share of the controller's own schedule's delay that the recommended one would save, or 0.",
            advice["saving_percent"] / 100 if advice else 0,
        ),
    ):
        yield GaugeMetricFamily(f"edge_agent_{name}", purpose, value)


def _labelled(name: str, purpose: str, labels: list[str], samples: Mapping[Any, float]) -> Metric:
    family = GaugeMetricFamily(f"edge_agent_{name}", purpose, labels=labels)
    for values, value in samples.items():
        family.add_metric(values, value)
    return family

"""The Prometheus metrics that a lone site's daemon and a corridor's have in common."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edge_agent.control.to_json import Document
from edge_agent.service.retraining.record import Outcome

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


class _Snapshot(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = list(metrics)

    def collect(self) -> list[Metric]:
        return self._metrics


def exposition(metrics: Iterable[Metric]) -> bytes:
    """With the process's own."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Snapshot(metrics))
    return generate_latest(registry)


def common_metrics(status: Document, tally: Counter[str], unsaved_rows: int) -> Iterator[Metric]:
    """`status` is the full one."""
    for name, purpose in _COUNTERS.items():
        yield CounterMetricFamily(f"edge_agent_{name}", purpose, tally[name])
    for name, purpose, value in (
        ("healthy", "1 if the status lists no problem.", status["healthy"]),
        ("broker_up", "1 while connected and subscribed.", status["broker"]["state"] == "ok"),
        ("store_up", "1 while the store can be written.", status["store"]["state"] == "ok"),
        (
            "sensor_clock_error_seconds",
            "How fast a sensor's wrong clock is, below 0 if slow; 0 if none is wrong.",
            status["sensor_clock"]["error_s"] or 0,
        ),
        ("unsaved_rows", "Rows held only in memory.", unsaved_rows),
        ("intervals_received", "Intervals received today.", status["intervals_received"]),
        ("config_revision", "The pushed revision in force, or 0.", status["config"]["revision"] or 0),
    ):
        yield GaugeMetricFamily(f"edge_agent_{name}", purpose, value)
    if status["model"]:
        age = date.fromisoformat(status["date"]) - date.fromisoformat(status["model"]["trained_until"])
        yield GaugeMetricFamily("edge_agent_model_age_days", "Days since the last one trained on.", age.days)
    about = {(status["site"], status["mode"], status["release"]): 1}
    yield labelled("info", "What is running.", ["site", "mode", "release"], about)
    yield labelled("controller_state", "1 for the present state.", ["state"], {(status["controller"]["state"],): 1})


def retraining_metrics(retraining: Document, tally: Counter[str]) -> Iterator[Metric]:
    last, advice = retraining["last"], retraining["recommendation"]
    attempts = CounterMetricFamily("edge_agent_retrainings", "Attempts to retrain.", labels=["outcome"])
    for outcome in get_args(Outcome):
        attempts.add_metric([outcome], tally[f"retrainings_{outcome}"])
    yield attempts
    yield labelled(
        "retraining_outcome", "1 for the last attempt's.", ["outcome"], {(last["outcome"],): 1} if last else {}
    )
    for name, purpose, value in (
        ("retraining_running", "1 while the daemon is retraining.", retraining["state"] == "running"),
        ("model_retrained", "1 if the model in force is a retrained one.", retraining["model_in_force"]),
        (
            "recommended_saving_ratio",
            "The share of the controller's own schedule's delay that the recommended one would save, or 0.",
            advice["saving_percent"] / 100 if advice else 0,
        ),
    ):
        yield GaugeMetricFamily(f"edge_agent_{name}", purpose, value)


def labelled(name: str, purpose: str, labels: list[str], samples: Mapping[Any, float]) -> Metric:
    family = GaugeMetricFamily(f"edge_agent_{name}", purpose, labels=labels)
    for values, value in samples.items():
        family.add_metric(values, value)
    return family

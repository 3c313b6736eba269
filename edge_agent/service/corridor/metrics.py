"""Prometheus metrics for a corridor's cabinet, worked out from its status at each scrape."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from edge_agent.service.corridor.status import CorridorView, full_corridor_status
from edge_agent.service.status.metric_parts import common_metrics, exposition, labelled, retraining_metrics


def render_corridor_metrics(view: CorridorView) -> bytes:
    return exposition(_metrics(view))


def _metrics(view: CorridorView) -> Iterator[Metric]:
    status = full_corridor_status(view)
    corridor, signals = status["corridor"], status["signals"]
    yield from common_metrics(status, view.tally, view.store.unsaved)
    if view.master:
        yield from retraining_metrics(view.retraining, view.tally)
    yield CounterMetricFamily(
        "edge_agent_corridor_messages_refused",
        "Orders, reports and relayed counts that changed nothing.",
        status["corridor_messages_refused"],
    )
    for name, purpose, value in (
        ("corridor_in_touch", "1 while an order is in force here, if only for the schedule.", corridor["in_touch"]),
        (
            "corridor_departing",
            "1 while the ordered plan is not the schedule's.",
            corridor["plan"] != corridor["scheduled"],
        ),
        ("corridor_may_order", "On the master, 1 while all are ready and confirming.", bool(corridor["may_order"])),
        ("timing_revision", "The pushed timing file's revision, or 0.", status["timing"]["revision"] or 0),
    ):
        yield GaugeMetricFamily(f"edge_agent_{name}", purpose, value)
    about = (corridor["id"], corridor["role"], corridor["mode"], status["timing"]["digest"])
    yield labelled("corridor_info", "This cabinet's corridor.", ["corridor", "role", "mode", "timing"], {about: 1})

    for name, purpose, key in (
        ("signal_ready", "1 while it could run any order.", "ready"),
        ("signal_commanded", "1 while it runs an ordered plan.", "commanded"),
        ("signal_counting", "0 with no count in the last hour.", "counting"),
        ("signal_clock_ahead_seconds", "How far its controller's clock is ahead of the others'.", "clock_ahead_s"),
    ):
        yield labelled(name, purpose, ["signal"], {(s["site"],): s[key] for s in signals if s[key] is not None})
    plans = {(s["site"], s["plan"] or "", s["step"]): 1 for s in signals}
    yield labelled("signal_plan", "1 for what it runs. An unknown plan has no name.", ["signal", "plan", "step"], plans)

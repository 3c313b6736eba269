"""A lone site's Prometheus metrics, worked out from the daemon's state at each scrape."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from edge_agent.service.status.document import View, full_status
from edge_agent.service.status.metric_parts import common_metrics, exposition, labelled, retraining_metrics


def render_metrics(view: View) -> bytes:
    return exposition(_metrics(view))


def _metrics(view: View) -> Iterator[Metric]:
    status, running = full_status(view), view.state.running
    yield from common_metrics(status, view.tally, view.store.unsaved)
    yield GaugeMetricFamily("edge_agent_cycle_seconds", "The decided plan's cycle.", running.plan.cycle_s)
    first = next(switch for switch in reversed(view.state.switches) if not switch.refresh)
    shift_s = (first.minute - first.nominal_minute) * 60
    yield GaugeMetricFamily(
        "edge_agent_plan_shift_seconds", "How much later than scheduled the running period started.", shift_s
    )
    splits = {(str(phase),): split for phase, split in running.plan.splits_s.items()}
    yield labelled("split_seconds", "The decided plan's splits.", ["phase"], splits)
    sound = {(name,): health["state"] in ("ok", "waiting") for name, health in status["detectors"].items()}
    yield labelled("detector_up", "0 if silent or suspect in the last hour.", ["movement"], sound)
    yield from retraining_metrics(view.retraining, view.tally)

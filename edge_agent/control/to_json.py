"""Decisions and forecasts as JSON, the same from `replay` as from the daemon."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from edge_agent.control.reasons import clock
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Detail, Forecast, Setup, Switch, Wait
from edge_agent.counts.calendar import hh_mm
from edge_agent.forecast.quantiles import PERCENTILES

Document = dict[str, Any]
PUBLISHED_PERCENTILES = (10, 50, 90, 99)


def plan_document(setup: Setup, switch: Switch) -> Document:
    return {
        "start": hh_mm(switch.minute),
        "nominal_start": hh_mm(switch.nominal_minute),
        "cycle": switch.plan.cycle_s,
        "splits": {str(phase): split for phase, split in switch.plan.splits_s.items()},
        "flows": dict(zip(setup.movements, _rounded(switch.plan.flows_vph), strict=True)),
        "refresh": switch.refresh,
        "reason": switch.reason,
        "split_changes": _split_changes(setup, switch),
        **_detail_fields(switch.detail),
    }


def decision_document(setup: Setup, decision: Switch | Wait) -> Document:
    when = {"date": decision.day.date.isoformat(), "time": clock(decision.day, decision.boundary)}
    if isinstance(decision, Switch):
        return {"action": "switch", **when, **plan_document(setup, decision)}
    nominal_start = hh_mm(decision.nominal_minute)
    why = {"reason": decision.reason, **_detail_fields(decision.detail)}
    return {"action": "wait", **when, "nominal_start": nominal_start, **why}


def forecast_document(setup: Setup, forecast: Forecast) -> Document:
    document: Document = {
        "start": setup.calendar.local(forecast.day.instant(forecast.boundary)).isoformat(),
        "minutes": setup.calendar.interval_minutes,
        "flows": dict(zip(setup.movements, map(_rounded, forecast.flows_vph.T), strict=True)),
    }
    if forecast.quantiles_vph is not None:
        whole_vph = forecast.quantiles_vph.round().astype(int)
        document["quantiles"] = {
            str(percent): dict(zip(setup.movements, whole_vph[:, PERCENTILES.index(percent)].T.tolist(), strict=True))
            for percent in PUBLISHED_PERCENTILES
        }
    return document


def _split_changes(setup: Setup, switch: Switch) -> dict[str, int]:
    """By phase, the seconds more than in the period's scheduled plan, where they differ."""
    scheduled_s = group_on(setup.groups, switch.day.date).schedule.plans[switch.period].splits_s
    changes_s = {phase: split_s - scheduled_s.get(phase, 0) for phase, split_s in switch.plan.splits_s.items()}
    return {str(phase): change_s for phase, change_s in changes_s.items() if change_s}


def _detail_fields(detail: Detail) -> Document:
    return {
        "expected_saving_veh_h_per_h": None if detail.saving_veh is None else round(detail.saving_veh, 3),
        "traffic": asdict(detail.traffic) if detail.traffic else None,
        "notes": [asdict(note) for note in detail.notes],
    }


def _rounded(flows_vph: Iterable[float]) -> list[float]:
    return [round(float(flow), 2) for flow in flows_vph]

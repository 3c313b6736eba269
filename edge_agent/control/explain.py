"""The last step of a decision: adding what it rested on to its detail."""

from dataclasses import replace

import numpy as np

from edge_agent.control import reasons
from edge_agent.control.forecasting import HEADROOM, Expected
from edge_agent.control.guards import HEAVY_RISE
from edge_agent.control.scenarios import Scenarios
from edge_agent.control.state import Note, Setup, Switch, Traffic, Wait
from edge_agent.counts.screening import Screened


def explained(setup: Setup, decision: Switch | Wait, seen: Screened, expected: Expected | None = None) -> Switch | Wait:
    """The decision, with the traffic that it expected and all that was done to the counts and the forecast."""
    notes = [reasons.ignored(setup.movements, fault, found) for fault, found in seen.faults.items() if found.any()]
    if expected and expected.scenarios:
        notes += _forecast_notes(expected.scenarios)
    traffic = _traffic(setup, expected) if expected else None
    return replace(decision, detail=replace(decision.detail, traffic=traffic, notes=(*notes, *decision.detail.notes)))


def _traffic(setup: Setup, expected: Expected) -> Traffic:
    forecast, intervals = expected.published, len(expected.typical_vph)
    forecast_vph, typical_vph = forecast.flows_vph[:intervals].mean(axis=0), expected.typical_vph.mean(axis=0)
    furthest = int(np.abs(forecast_vph - typical_vph).argmax())
    return Traffic(
        until=reasons.clock(forecast.day, forecast.boundary + intervals),
        percent_above_typical=round(100 * (forecast_vph.sum() / typical_vph.sum() - 1)) if typical_vph.any() else 0,
        movement=setup.movements[furthest],
        movement_vph=round(forecast_vph[furthest]),
        movement_typical_vph=round(typical_vph[furthest]),
    )


def _forecast_notes(scenarios: Scenarios) -> list[Note]:
    setup, notes = scenarios.setup, []
    if scenarios.outlook.unusual.any():
        notes.append(reasons.unusual(setup.movements, scenarios.outlook.unusual))
    if (rise := float(scenarios.corroborated.rise.shared[scenarios.state.boundary])) >= HEAVY_RISE:
        notes.append(reasons.heavy(rise))
    if scenarios.raised.any():
        notes.append(reasons.raised(setup.movements, scenarios.raised))
    if setup.gapping:
        notes.append(reasons.headroom(sorted(setup.gapping), HEADROOM))
    return notes

"""An analysis as a JSON document."""

from dataclasses import asdict
from typing import Any

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import hh_mm
from edge_agent.study.analysis.calibration import CHECKED_PERCENTILES, Calibration
from edge_agent.study.analysis.study import Analysis, GroupStudy, Variation
from edge_agent.study.findings import Verdict
from edge_agent.study.health import DetectorStatus, Health

FORMAT_VERSION = 1


def analysis_document(analysis: Analysis, verdict: Verdict) -> Document:
    config, names = analysis.config, [group.name for group in analysis.groups]
    return {
        "version": FORMAT_VERSION,
        "site": config.site.id,
        "verdict": asdict(verdict),
        "guards": config.control.guards,
        "interval_minutes": config.model.interval_minutes,
        "movements": list(analysis.health.movements),
        "health": _health(analysis.health),
        "left_out": {str(day): reason for day, reason in analysis.left_out.items()},
        "clusterings": [
            {"agreement": round(found.agreement, 4), "days": dict(zip(names, found.days.tolist(), strict=True))}
            for found in analysis.clusterings
        ],
        "groups": [_group(analysis, group) for group in analysis.groups],
    }


def _health(health: Health) -> Document:
    return {
        "days": {
            str(day): {
                name: DetectorStatus(code).name.lower()
                for name, code in zip(health.movements, row, strict=True)
                if code
            }
            for day, row in zip(health.dates, health.status, strict=True)
        },
        "spells": [
            {"movement": s.movement, "status": s.status.name.lower(), "first": str(s.first), "last": str(s.last)}
            for s in health.spells()
        ],
        "shifts": [{"movement": s.movement, "date": str(s.day), "factor": round(s.factor, 2)} for s in health.shifts],
        "fades": [
            {"movement": f.movement, "first": str(f.first), "last": str(f.last), "factor": round(f.factor, 2)}
            for f in health.fades
        ],
        "false_calls": [caller.document() for caller in health.false_callers],
        "silent": health.silent,
    }


def _group(analysis: Analysis, group: GroupStudy) -> Document:
    movements, minutes = analysis.health.movements, analysis.config.model.interval_minutes
    document = {
        "name": group.name,
        "days": len(group.dates),
        "mended": group.mended,
        "dates": [str(day) for day in group.dates],
        "mean_vph": _by_movement(movements, group.days_vph.mean(axis=0), 2),
        "min_vph": _by_movement(movements, group.days_vph.min(axis=0), 2),
        "max_vph": _by_movement(movements, group.days_vph.max(axis=0), 2),
        "segmentations": [
            {
                "starts": [hh_mm(start * minutes) for start in division.periods.starts],
                "flows_vph": _by_movement(movements, division.periods.flows_vph, 2),
                "cost": round(division.periods.cost, 1),
                "delay_veh_h": round(division.delay_veh_h, 2),
            }
            for division in group.divisions
        ],
    }
    if group.calibration:
        document["walk_forward"] = _calibration(group.calibration)
    return document | (_variation(movements, group.variation) if group.variation else {})


def _calibration(calibration: Calibration) -> Document:
    usual, forecast = calibration.errors()
    return {
        "dates": [str(day) for day in calibration.dates],
        "days_better": calibration.days_better(),
        "E_base": _rounded(usual, 1),
        "E_pred": _rounded(forecast, 1),
        "coverage": {str(percent): round(calibration.coverage(percent), 4) for percent in CHECKED_PERCENTILES},
    }


def _variation(movements: tuple[str, ...], variation: Variation) -> Document:
    components, skill = variation.components, variation.skill
    return {
        "singular_value_shares": _rounded(components.shares, 5),
        "components": [_by_movement(movements, shape, 5) for shape in components.shapes],
        "weights": _rounded(components.weights, 1),
        "unusual_days": [
            {
                "date": str(day.date),
                "deviations": round(day.deviations, 1),
                "level": round(day.level, 3),
                "movement": day.movement,
                "movement_excess_vehicles": round(day.movement_excess_vehicles),
            }
            for day in variation.unusual
        ],
        "leave_one_out": {
            "at": hh_mm(skill.horizon.start),
            "until": hh_mm(skill.horizon.end),
            "step_minutes": skill.horizon.step,
            "days_better": skill.days_better,
            "mean_E_base": _rounded(skill.base_errors.mean(), 1),
            "mean_E_pred": _rounded(skill.forecast_errors.mean(), 1),
            "E_base": _rounded(skill.base_errors, 1),
            "E_pred": _rounded(skill.forecast_errors, 1),
        },
    }


def _by_movement(movements: tuple[str, ...], values: Floats, digits: int) -> Document:
    return dict(zip(movements, _rounded(values.T, digits), strict=True))


def _rounded(values: Floats | np.float64, digits: int) -> Any:
    return np.round(values, digits).tolist()

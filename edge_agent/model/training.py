"""From history to a model: for each day group, a nominal schedule and a PLS fit per boundary in a window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup, Schedule, group_name
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.forecast.kernel import fit_spans
from edge_agent.model.adopt import adopt_schedules
from edge_agent.model.days import Selection, select_days
from edge_agent.model.model import Model, training_settings
from edge_agent.timing.fit import best_fits
from edge_agent.timing.plans import Designer, Splitter
from edge_agent.timing.segmentation import segment
from edge_agent.timing.splits import hcm_splits


@dataclass(frozen=True)
class Training:
    """A model, with the selection of days behind each of its groups."""

    model: Model
    selections: tuple[Selection, ...]


def min_forecast_days(config: Config) -> int:
    """With fewer days than this, PLS components describe those days' noise."""
    return max(10, 2 * config.model.components)


def train(
    config: Config,
    history: History,
    until: date | None = None,
    splitter: Splitter = hcm_splits,
    on_group: Callable[[str], None] = lambda name: None,
) -> Training:
    """Train on days up to and including `until`. `on_group` is told of each group as work on it starts."""
    intersection, settings = config.site.intersection, config.model
    lanes = intersection.movement_lanes if config.control.guards else None
    adopted = adopt_schedules(config) if settings.adopt else {}
    day_groups = tuple(adopted) or settings.groups
    selections = tuple(
        select_days(history, weekdays, until or date.max, settings.history_days, lanes) for weekdays in day_groups
    )
    every_day = [flows for selection in selections for flows in selection.flows_vph.values()]
    if not every_day:
        raise InputError(_nothing_usable(history, until, selections))

    designer = Designer(intersection, settings.interval_minutes / 60, config.timing.flow_inflation, splitter)
    groups = []
    for weekdays, selection in zip(day_groups, selections, strict=True):
        on_group(group_name(weekdays))
        # The controller needs a schedule for every day, so a group with no day borrows all the others'.
        days_vph = np.array(list(selection.flows_vph.values()) or every_day)
        mean_day_vph = days_vph.mean(axis=0)
        if adopted:
            schedule = _with_flows(adopted[weekdays], mean_day_vph, settings.asymmetry)
        else:
            schedule = _nominal_schedule(config, designer, mean_day_vph)
        wanted = schedule.decision_points(config.reach) if len(selection.flows_vph) >= min_forecast_days(config) else []
        spans = [(boundary, schedule.end(period)) for period, boundary in wanted]
        fits = dict(zip(wanted, fit_spans(days_vph, spans, settings.components), strict=True))
        groups.append(DayGroup(weekdays, tuple(selection.flows_vph), schedule, mean_day_vph, fits))

    model = Model(
        intersection=intersection,
        interval_minutes=settings.interval_minutes,
        reach=config.reach,
        asymmetry=settings.asymmetry,
        flow_inflation=config.timing.flow_inflation,
        settings=training_settings(config),
        groups=tuple(groups),
    )
    return Training(model, selections)


def _nominal_schedule(config: Config, designer: Designer, mean_day_vph: Floats) -> Schedule:
    settings = config.model
    periods = segment(mean_day_vph, settings.periods, settings.min_period_intervals, settings.asymmetry)
    plans = tuple(designer.best_plan(flows_vph, config.cycles_s) for flows_vph in periods.flows_vph)
    return Schedule(periods.starts, plans, len(mean_day_vph))


def _with_flows(schedule: Schedule, mean_day_vph: Floats, asymmetry: float) -> Schedule:
    """Algorithm 1 needs each plan's design flows. For the agency's plans, take those that fit their periods."""
    edges = np.array([*schedule.starts, schedule.slot_count])
    flows_vph = best_fits(mean_day_vph, edges[:-1], edges[1:], asymmetry)[0].tolist()
    plans = (replace(plan, flows_vph=tuple(flows)) for plan, flows in zip(schedule.plans, flows_vph, strict=True))
    return replace(schedule, plans=tuple(plans))


def _nothing_usable(history: History, until: date | None, selections: tuple[Selection, ...]) -> str:
    left_out = sorted(item for selection in selections for item in selection.left_out.items())
    if not left_out:
        return f"The counts start on {min(history.vehicles)}, after {until}. Give a later date or older counts."
    examples = "".join(f"\n  {day}: {reason}" for day, reason in left_out[-5:])
    return f"No day is usable for training. Give at least one whole day of counts. The latest are:{examples}"

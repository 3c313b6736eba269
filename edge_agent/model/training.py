"""From history to a model: for each day group, a nominal schedule and a PLS fit per boundary in a window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup, Schedule, group_name
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.model.agency_schedule import adopt_schedules
from edge_agent.model.days import Selection, select_site_days
from edge_agent.model.forecasts import with_forecasts
from edge_agent.model.model import Model, training_settings
from edge_agent.timing.misfit import best_fits
from edge_agent.timing.plans import Designer, Splitter
from edge_agent.timing.segmentation import segment
from edge_agent.timing.splits import hcm_splits


@dataclass(frozen=True)
class Training:
    """A model, with the selection of days behind each of its groups."""

    model: Model
    selections: tuple[Selection, ...]


def train(
    config: Config,
    history: History,
    until: date | None = None,
    splitter: Splitter = hcm_splits,
    on_group: Callable[[str], None] = lambda name: None,
    quantiles: bool = True,
) -> Training:
    """Train on days up to and including `until`. `on_group` is told of each group as work on it starts.

    Without `quantiles` the model serves only the paper's method, unguarded.
    """
    intersection, settings = config.site.intersection, config.model
    adopted = adopt_schedules(config) if settings.adopt else {}
    day_groups = tuple(adopted) or settings.groups
    selections = tuple(_select(config, history, weekdays, until) for weekdays in day_groups)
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
            schedule = _nominal_schedule(config, designer, days_vph)
        groups.append(DayGroup(weekdays, tuple(selection.flows_vph), schedule, mean_day_vph, {}))

    model = Model(
        intersection=intersection,
        interval_minutes=settings.interval_minutes,
        reach=config.reach,
        asymmetry=settings.asymmetry,
        flow_inflation=config.timing.flow_inflation,
        settings=training_settings(config),
        groups=with_forecasts(config, groups, selections, config.reach, quantiles),
        history=_as_counted(history, selections),
    )
    return Training(model, selections)


def refit(config: Config, model: Model, history: History, until: date | None = None) -> Model:
    """The model with its forecasts fitted to `history`, and its schedules as they were.

    A group that the history has too few days for stays as it is.
    """
    groups = refit_groups(config, model, history, until)
    days = sorted(day for group in groups for day in group.trained_on)
    counted = {day: history.flows_vph(day) for day in days if day in history.vehicles}
    known = {**model.history, **counted}
    return replace(model, groups=groups, history={day: known[day] for day in days if day in known})


def refit_groups(
    config: Config, model: Model, history: History, until: date | None, weekdays: tuple[str, ...] = WEEKDAYS
) -> tuple[DayGroup, ...]:
    """The model's groups, refitted if they have any of `weekdays`. The others' days may still be shared."""
    selections = [_select(config, history, group.weekdays, until) for group in model.groups]
    return with_forecasts(config, model.groups, selections, model.reach, weekdays=weekdays)


def static_schedule(designer: Designer, schedule: Schedule, days_vph: Floats) -> Schedule:
    """The same times and cycles, with the splits that had the least delay over days (D, T, M)."""
    plans = (
        designer.least_delay(plan, days_vph[:, start : schedule.end(period)].reshape(-1, days_vph.shape[2]))
        for period, (start, plan) in enumerate(zip(schedule.starts, schedule.plans, strict=True))
    )
    return replace(schedule, plans=tuple(plans))


def _select(config: Config, history: History, weekdays: tuple[str, ...], until: date | None) -> Selection:
    return select_site_days(config, history, weekdays, until or date.max, config.model.history_days)


def _as_counted(history: History, selections: tuple[Selection, ...]) -> dict[date, Floats]:
    return {day: history.flows_vph(day) for day in sorted(day for each in selections for day in each.believed_vph)}


def _nominal_schedule(config: Config, designer: Designer, days_vph: Floats) -> Schedule:
    settings, mean_day_vph = config.model, days_vph.mean(axis=0)
    periods = segment(mean_day_vph, settings.periods, settings.min_period_intervals, settings.asymmetry)
    plans = tuple(designer.best_plan(flows_vph, config.cycles_s) for flows_vph in periods.flows_vph)
    schedule = Schedule(periods.starts, plans, len(mean_day_vph))
    return static_schedule(designer, schedule, days_vph) if config.timing.nominal_splits == "static" else schedule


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

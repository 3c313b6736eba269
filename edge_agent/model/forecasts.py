"""Giving day groups their forecasts: from a group's own days if it has enough, and otherwise from every group's."""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.forecast.pls import Loadings
from edge_agent.forecast.pls_fit import fit_spans
from edge_agent.forecast.quantiles import to_flows
from edge_agent.forecast.quantiles_fit import fit_forecaster
from edge_agent.forecast.sharing import fit_shared, typical_days
from edge_agent.model.days import Selection

MIN_SHARED_DAYS = 7
"""Fewer days than this, in all the groups together, do not show how far a day can stray."""
MAX_LENT_DAYS = 20
"""A group lends only its latest days, so that a long history does not drown a short one's own departures."""


def min_forecast_days(config: Config) -> int:
    """The days that a group needs to stand alone. With fewer, PLS components describe those days' noise."""
    return max(10, 2 * config.model.components)


def has_enough_days(config: Config, group: DayGroup) -> bool:
    """Whether the group was given forecasts, from its own days or from shared ones."""
    return bool(group.shared_days) or len(group.trained_on) >= min_forecast_days(config)


def with_forecasts(
    config: Config,
    groups: Sequence[DayGroup],
    selections: Sequence[Selection],
    reach: int,
    quantiles: bool = True,
    weekdays: Container[str] = WEEKDAYS,
) -> tuple[DayGroup, ...]:
    """The groups, with forecasts fitted for those that have any of `weekdays`. One with too few days stays as it is."""
    fitted, short = list(groups), []
    for n, (group, selection) in enumerate(zip(groups, selections, strict=True)):
        if not any(weekday in weekdays for weekday in group.weekdays):
            continue
        # A forecast from many days of its own is not given up for one from a few.
        stands_alone = group.forecaster is not None and not group.shared_days
        if len(selection.flows_vph) >= min_forecast_days(config):
            fitted[n] = _from_own_days(config, group, selection, reach, quantiles)
        elif selection.believed_vph and not stands_alone:
            short.append(n)
    if short:
        shared = _from_shared_days(config, {n: groups[n] for n in short}, selections, reach, quantiles)
        fitted = [shared.get(n, group) for n, group in enumerate(fitted)]
    return tuple(fitted)


def _from_own_days(config: Config, group: DayGroup, selection: Selection, reach: int, quantiles: bool) -> DayGroup:
    dates, days_vph = tuple(selection.flows_vph), np.array(list(selection.flows_vph.values()))
    fits = _pls_fits(group, days_vph, reach, config.model.components)
    forecaster = fit_forecaster(selection.believed_vph, group.weekdays) if quantiles else None
    return DayGroup(group.weekdays, dates, group.schedule, days_vph.mean(axis=0), fits, forecaster)


def _from_shared_days(
    config: Config, short: dict[int, DayGroup], selections: Sequence[Selection], reach: int, quantiles: bool
) -> dict[int, DayGroup]:
    """The `short` groups, by their place in `selections`, with forecasts; or none, if all the days are too few.

    Days that were too gappy to mend are used too. A fortnight with a few dropouts would otherwise have little left.
    """
    lenders = [n for n, selection in enumerate(selections) if selection.believed_vph]
    believed_vph = [np.array(list(selections[n].believed_vph.values())[-MAX_LENT_DAYS:]) for n in lenders]
    shared_days = sum(map(len, believed_vph))
    # A group's only day is its own mean, and shows nothing of how days differ.
    if shared_days < MIN_SHARED_DAYS or shared_days == len(lenders):
        return {}

    typical = typical_days(believed_vph)
    typical_vph = [to_flows(roots, len(roots) // 24) for roots in typical]
    whole_vph = [_whole_days(selections[n], day_vph) for n, day_vph in zip(lenders, typical_vph, strict=True)]
    departures_vph = np.concatenate([days_vph - days_vph.mean(axis=0) for days_vph in whole_vph])
    components = min(config.model.components, shared_days // 2)
    common = fit_shared(believed_vph) if quantiles else None
    fitted = {}
    for n, group in short.items():
        roots = typical[lenders.index(n)]
        # So few days cannot tell a group's weekdays apart, so all have the same typical day.
        usual: Floats = np.array([roots] * len(group.weekdays), np.float32)
        fitted[n] = replace(
            group,
            trained_on=tuple(selections[n].flows_vph),
            mean_day_vph=typical_vph[lenders.index(n)],
            fits=_pls_fits(group, departures_vph, reach, components),
            forecaster=replace(common, usual=usual) if common else None,
            shared_days=shared_days,
        )
    return fitted


def _whole_days(selection: Selection, typical_vph: Floats) -> Floats:
    """(D, T, M): the days that a group lends. PLS cannot bear gaps, so the typical day fills those not mended."""
    days_vph = np.array([selection.flows_vph.get(day, gappy) for day, gappy in selection.believed_vph.items()])
    return np.where(np.isnan(days_vph), typical_vph, days_vph)[-MAX_LENT_DAYS:]


def _pls_fits(group: DayGroup, days_vph: Floats, reach: int, components: int) -> dict[tuple[int, int], Loadings]:
    wanted = group.schedule.decision_points(reach)
    spans = [(boundary, group.schedule.end(period)) for period, boundary in wanted]
    return dict(zip(wanted, fit_spans(days_vph, spans, components), strict=True))

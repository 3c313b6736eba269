"""Retiming a corridor: the search, and its result beside today's timing and free operation."""

from dataclasses import dataclass, field, replace
from itertools import count

from edge_agent.corridor.design import Limits
from edge_agent.corridor.links import Link, link_savings
from edge_agent.corridor.reserves import reserve_plans
from edge_agent.corridor.search import search
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import ALWAYS_FREE, FREE, CorridorPlan, Timing
from edge_agent.errors import InputError, quoted
from edge_agent.study.corridor.counts import CorridorDays
from edge_agent.study.corridor.totals import Totals, totals
from edge_agent.study.findings import OnProgress

_SEARCH_SHARE, _COSTING_SHARE = 0.65, 0.15
"""Of the progress bar. The reserves take the rest."""


@dataclass(frozen=True)
class Retiming:
    """`timing` is the result, and `retimed` its totals. It is today's timing, or free all day, if none beats that."""

    corridor: Corridor
    days: CorridorDays
    limits: Limits
    timing: Timing
    today: Timing | None
    retimed: Totals
    nominal: Totals | None
    free: Totals
    links: list[Link]
    reserves: dict[str, CorridorPlan] = field(default_factory=dict)

    @property
    def with_reserves(self) -> Timing:
        """As it is written out: with the plans for heavier traffic, which only a live master calls."""
        return replace(self.timing, plans={**self.timing.plans, **self.reserves})

    @property
    def today_is_allowed(self) -> bool:
        return self.today is not None and within_limits(self.corridor, self.today, self.limits)


def retime(
    corridor: Corridor,
    days: CorridorDays,
    today: Timing | None = None,
    limits: Limits | None = None,
    on_progress: OnProgress = lambda doing, done: None,
    reserves: bool = False,
) -> Retiming:
    limits = limits or Limits()
    check_limits(corridor, limits)
    found = search(
        corridor, days.flows_vph, today, limits, lambda doing, done: on_progress(doing, _SEARCH_SHARE * done)
    )

    days_done, all_days = count(1), len(days.flows_vph) * (3 if today else 2)

    def on_day() -> None:
        on_progress("Costing every day", _SEARCH_SHARE + _COSTING_SHARE * next(days_done) / all_days)

    always_free = Timing(found.offset_reference, {}, ALWAYS_FREE.schedule)
    free = totals(corridor, always_free, days.flows_vph, on_day)
    nominal = totals(corridor, today, days.flows_vph, on_day) if today else None
    # The search works on a summary of the days, with margins. The last word goes to the days themselves.
    rivals = [(today, nominal)] if today and nominal and within_limits(corridor, today, limits) else []
    rivals.append((found, totals(corridor, found, days.flows_vph, on_day)))
    rivals += [(always_free, free)] if limits.allow_free else []
    timing, retimed = min(rivals, key=lambda rival: rival[1].weighted_veh_h(limits.main_weight))
    links = link_savings(corridor, timing, days.flows_vph)
    spare = {}
    if reserves:
        on_progress("Designing reserve plans", _SEARCH_SHARE + _COSTING_SHARE)
        spare = reserve_plans(corridor, timing, days.flows_vph, limits)
    return Retiming(corridor, days, limits, timing, today, retimed, nominal, free, links, spare)


def within_limits(corridor: Corridor, timing: Timing, limits: Limits) -> bool:
    used = {name for schedule in timing.schedule.values() for _, name in schedule}
    plans = [timing.plans[name] for name in used - {FREE}]
    return (
        (limits.allow_free or FREE not in used)
        and len(plans) <= (limits.max_plans or len(plans))
        and all(limits.admit(corridor, plan) for plan in plans)
    )


def check_limits(corridor: Corridor, limits: Limits) -> None:
    """Refuses limits that no plan could meet."""
    ids = [signal.id for signal in corridor.signals]
    if unknown := [signal_id for signal_id in limits.pins if signal_id not in ids]:
        raise InputError(f"--pin: {quoted(unknown[0])} is no signal here. Use a site.id: {', '.join(ids)}.")
    cycles_s = limits.cycles_s(corridor)
    if cycles_s:
        return
    longest_s = cycles_s.stop - 1
    slowest = max(corridor.signals, key=lambda signal: signal.intersection.min_cycle_s)
    if (needed_s := slowest.intersection.min_cycle_s) > longest_s:
        raise InputError(
            f"A cycle of {longest_s} s is too short for signal {slowest.id}, whose minimum greens, crossings and "
            f"clearances need {needed_s} s. Allow a longer cycle, or correct its site file."
        )
    if (offset_s := max(limits.pins.values(), default=0)) >= longest_s:
        raise InputError(f"--pin: an offset of {offset_s} s is not within a cycle of {longest_s} s. Pin a smaller one.")
    raise InputError(f"--min-cycle {limits.min_cycle_s} is above --max-cycle {longest_s}. Swap them.")

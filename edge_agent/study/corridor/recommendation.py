"""A retiming in words and tables, and as a JSON document. The recommendation comes first."""

from typing import Literal

from edge_agent.control.to_json import Document
from edge_agent.corridor.links import SPEED_ERROR
from edge_agent.corridor.reserves import RESERVE_GROWTH
from edge_agent.corridor.steady import STOP_S
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import FREE, DaySchedule, Timing, plans_by_interval
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.study.corridor.retiming import Retiming
from edge_agent.study.corridor.totals import Totals
from edge_agent.study.findings import Table, Verdict, counted, share

GOOD_ENOUGH = 0.03
"""A smaller saving than this is within the model's error, and not worth a visit to the cabinets."""
_OVERLOADED_H = 0.5
"""A lane group that is over capacity for this long on the mean day is named."""

Advice = Literal["keep", "free", "retime"]


def advice(result: Retiming) -> Advice:
    if result.nominal and result.today_is_allowed:
        today, new = (each.weighted_veh_h(result.limits.main_weight) for each in (result.nominal, result.retimed))
        if share(today - new, today) < GOOD_ENOUGH:
            return "keep"
    return "retime" if result.timing.plans else "free"


def verdict(result: Retiming) -> Verdict:
    points = [_against_free(result), *_links(result), *_overloads(result), *_counts(result)]
    points += [*_todays_faults(result), *_reserves(result)]
    points.append(
        "These are a model's estimates, on the days that the timing was designed from, with the lanes, speeds and "
        "maximum greens as the files give them. Check the offsets on the street."
    )
    return Verdict(result.days.doubted(_headline(result)), [*result.days.detector_faults, *points])


def tables(result: Retiming) -> list[Table]:
    return [_comparison(result), _schedule(result.timing), *_plans(result)]


def document(result: Retiming) -> Document:
    found, days, timing = verdict(result), result.days, result.with_reserves
    return {
        "version": 1,
        "corridor": result.corridor.id,
        "recommendation": advice(result),
        "headline": found.headline,
        "points": found.points,
        "days": [str(day) for day in days.flows_vph],
        "left_out": [str(day) for day in days.left_out],
        "policies": {name: _figures(totals) for name, totals in _policies(result).items()},
        "links": [
            {
                "from": link.before,
                "to": link.after,
                "saving_s": round(link.saving_s, 1),
                "worth_coordinating": link.worth_coordinating,
            }
            for link in result.links
        ],
        "offset_reference": timing.offset_reference,
        "plans": {
            name: {
                "cycle": plan.cycle_s,
                "signals": {
                    i: {"offset": own.offset_s, "splits": dict(own.splits_s)} for i, own in plan.signals.items()
                },
            }
            for name, plan in timing.plans.items()
        },
        "reserves": list(result.reserves),
        "schedule": {day: {hh_mm(minute): name for minute, name in timing.schedule[day]} for day in WEEKDAYS},
    }


def _headline(result: Retiming) -> str:
    chosen, plans = advice(result), counted(len(result.timing.plans), "plan")
    action = "Run free all day" if chosen == "free" else f"Install the new timing, which has {plans}"
    if not result.nominal:
        return f"{action}. No timing file says what runs today, so the saving is not known."
    if result.timing is result.today:
        return "Keep today's timing. Nothing better was found."
    weight = result.limits.main_weight
    change = _change(result.retimed, result.nominal, weight)
    is_worse = result.retimed.weighted_veh_h(weight) > result.nominal.weighted_veh_h(weight)
    if chosen == "keep":
        headline = f"Keep today's timing: it is good enough. The best timing found is only {change} today's."
    elif is_worse:
        headline = (
            f"{action}, only if today's has to go, for the reason below. Its delay plus stops is {change} today's."
        )
    else:
        headline = f"{action}. Its delay plus stops is {change} today's timing."
    if weight != 1:
        headline += (
            f" That counts main-street through traffic {weight:g} times. With every driver counted once, it is "
            f"{_change(result.retimed, result.nominal)} today's."
        )
    return headline


def _change(new: Totals, old: Totals, main_weight: float = 1) -> str:
    new_veh_h, old_veh_h = new.weighted_veh_h(main_weight), old.weighted_veh_h(main_weight)
    change = share(new_veh_h - old_veh_h, old_veh_h)
    return f"{abs(change):.1%} {'higher' if change > 0 else 'lower'} than"


def _against_free(result: Retiming) -> str:
    if not result.timing.plans:
        return "No coordinated plan beats free operation here. That needs working detectors on every phase."
    return f"Delay plus stops is {_change(result.retimed, result.free)} running free all day."


def _reserves(result: Retiming) -> list[str]:
    if not result.reserves:
        return []
    return [
        f"The timing file also has {counted(len(result.reserves), 'reserve plan')}, for traffic "
        f"{RESERVE_GROWTH - 1:.0%} heavier. The schedule never calls a reserve, but a live master may, with "
        "corridor.adjust set to plans. --no-reserves leaves them out."
    ]


def _todays_faults(result: Retiming) -> list[str]:
    if not result.today or result.today_is_allowed:
        return []
    for name, plan in result.today.plans.items():
        for signal in result.corridor.signals:
            if fault := signal.intersection.timing_fault(plan.cycle_s, plan.signals[signal.id].splits_s):
                return [
                    f"Today's timing has a split with no second to spare over its minimum green or its crossing, "
                    f"which some controllers refuse: in {name} at signal {signal.id}, {fault}. "
                    "Every split of the new timing fits."
                ]
    return ["Today's timing is outside the limits given, so it could not be kept."]


def _links(result: Retiming) -> list[str]:
    return [
        f"The {link.distance_m:,.0f} m link from {link.before} to {link.after} is not worth coordinating: its offsets "
        f"save {max(link.saving_s, 0):.1f} s a vehicle if the speed is {SPEED_ERROR:.0%} out. Try the signals on each "
        "side as corridors of their own."
        for link in result.links
        if not link.worth_coordinating
    ]


def _overloads(result: Retiming) -> list[str]:
    names = [f"{g.name} at {g.signal}" for g in result.retimed.groups if g.overloaded_h >= _OVERLOADED_H]
    if not names:
        return []
    return [
        f"Over capacity for half an hour a day or more: {', '.join(names)}. Check their lanes and counts. The model "
        "does not let a queue block other traffic, so the more that these overflow, the less sure every figure is."
    ]


def _counts(result: Retiming) -> list[str]:
    days, dates = result.days, list(result.days.flows_vph)
    points = [f"Designed from {counted(len(dates), 'day')}, {dates[0]} to {dates[-1]}."]
    if days.left_out:
        points[0] += f" Left out for want of usable counts: {counted(len(days.left_out), 'day')}."
    points += [
        f"Signal {signal_id} lacks usable counts on {counted(len(faults), 'day')}, first on {min(faults)}: "
        f"{faults[min(faults)]}. Its usual day fills the gaps."
        for signal_id, faults in days.estimated.items()
        if faults
    ]
    if days.counted_hours < 24:
        rest = "run free" if result.limits.allow_free else "keep a plan that was not designed for them"
        points.append(f"The counts cover {days.counted_hours:g} of the 24 hours. The others {rest}.")
        points += _uncounted_plans(result)
    if unseen := [name for n, name in enumerate(WEEKDAYS) if all(day.weekday() != n for day in dates)]:
        points.append(f"There are no counts for {', '.join(unseen)}, so another day's schedule is used. Check it.")
    return points


def _uncounted_plans(result: Retiming) -> list[str]:
    """Counts of the peaks alone are no evidence against the plans that run between them."""
    if not result.today or advice(result) == "keep":
        return []
    uncounted = result.days.uncounted
    names = {
        name
        for schedule in result.today.schedule.values()
        for name, is_uncounted in zip(plans_by_interval(schedule, len(uncounted)), uncounted, strict=True)
        if is_uncounted and name != FREE
    }
    if not names:
        return []
    return [
        f"Today's timing runs {', '.join(sorted(names))} in hours that were not counted, and nothing here shows that "
        "the new timing is better then. Before installing it, count those hours, or copy today's plans into them."
    ]


def _policies(result: Retiming) -> dict[str, Totals]:
    return ({"nominal": result.nominal} if result.nominal else {}) | {"free": result.free, "retimed": result.retimed}


def _figures(totals: Totals) -> Document:
    worst = totals.worst_side_street
    return {
        "cost_veh_h": round(totals.cost_veh_h, 2),
        "delay_veh_h": round(totals.delay_veh_h, 2),
        "stops": round(totals.stops),
        "travel_s": {"forward": round(totals.travel_s[0], 1), "back": round(totals.travel_s[1], 1)},
        "worst_side_street": worst
        and {"signal": worst.signal, "lane_group": worst.name, "delay_s": round(worst.delay_s, 1)},
    }


def _comparison(result: Retiming) -> Table:
    names, ways = {"nominal": "Today", "free": "Free all day", "retimed": "Retimed"}, result.corridor.ways
    rows = []
    for policy, totals in _policies(result).items():
        worst = totals.worst_side_street
        figures = (totals.cost_veh_h, totals.delay_veh_h, totals.stops, *(totals.travel_s[way] for way in ways))
        side = f"{worst.delay_s:.0f} s, {worst.name} at {worst.signal}" if worst else "none"
        rows.append([names[policy], *(f"{figure:,.{int(figure < 100)}f}" for figure in figures), side])
    travel, note = travel_headings(result.corridor)
    headings = ["Timing", "Cost", "Delay", "Stops", *travel, "Worst side street"]
    return Table("The mean day", headings, rows, note, (0, len(headings) - 1))


def travel_headings(corridor: Corridor) -> tuple[list[str], str]:
    """A heading for the travel time each way, and the note that explains a table of costs with those columns."""
    headings = [f"{name} s" for name in corridor.ways.values()]
    note = f"Cost is delay plus {STOP_S:g} s a stop. Both are in vehicle-hours."
    if headings:
        measure = "travel time" if len(corridor.signals) > 1 else "delay"
        note += f" Under {' and '.join(headings)} is the main street's {measure}, in seconds."
    return headings, note


def _schedule(timing: Timing) -> Table:
    days: dict[DaySchedule, list[str]] = {}
    for day in WEEKDAYS:
        days.setdefault(timing.schedule[day], []).append(day)
    rows = [
        [
            "" if minute else ", ".join(names),
            hh_mm(minute),
            plan,
            timing.plans[plan].cycle_s if plan in timing.plans else "",
        ]
        for schedule, names in days.items()
        for minute, plan in schedule
    ]
    return Table("Schedule", ["Days", "Start", "Plan", "Cycle"], rows, words=(0, 2))


def _plans(result: Retiming) -> list[Table]:
    phases = sorted({number for signal in result.corridor.signals for number in signal.phases})
    return [
        Table(
            f"{name}: cycle {plan.cycle_s} s, offsets to the {result.timing.offset_reference.replace('-', ' ')}",
            ["Signal", "Offset", *(f"Ph{number}" for number in phases)],
            [[i, own.offset_s, *(own.splits_s.get(n, "-") for n in phases)] for i, own in plan.signals.items()],
        )
        for name, plan in result.with_reserves.plans.items()
    ]

"""The report of `retime`."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from edge_agent.config.corridor import CorridorConfig
from edge_agent.corridor.links import WORTH_COORDINATING_S, Link
from edge_agent.corridor.steady import STOP_S
from edge_agent.corridor.timing import Timing
from edge_agent.site_draft.write_yaml import GUESS
from edge_agent.study.corridor.recommendation import advice, verdict
from edge_agent.study.corridor.retiming import Retiming
from edge_agent.study.corridor.totals import GroupTotals, Totals
from edge_agent.study.findings import Table, Verdict, counted, share
from edge_agent.study.report import drawing, week
from edge_agent.study.report.assumptions import Guess, assumptions, find_guesses
from edge_agent.study.report.drawing import Chart
from edge_agent.study.report.page import ReportSection, render
from edge_agent.study.report.time_space import time_space_chart
from edge_agent.study.report.timing_sheet import timing_sheet

_TODAY, _FREE = "Today", "Free all day"
_CHANGE_COLUMN = 2
"""The change follows the two timings that it is between."""


def retiming_report(result: Retiming, config: CorridorConfig) -> str:
    """The diagrams and sheets are of the timing that is recommended, which may be today's.

    They include a new timing's reserve plans, since whoever signs approves those for the live master to call.
    """
    found, guesses = verdict(result), find_guesses(config)
    first_points = [*_not_ready(guesses), *_what_drivers_notice(result), *_rests_on_maximums(result, config)]
    found = Verdict(found.headline, [*first_points, *found.points])
    if result.today and advice(result) == "keep":
        timing, status = result.today, "Today's timing, to be kept."
    else:
        timing, status = result.with_reserves, f"New timing, from counts up to {max(result.days.flows_vph)}."
    with drawing.styled():
        sections = [_before_and_after(result, config), _schedule(result), _diagrams(result, timing, status)]
    if len(result.corridor.signals) > 1:
        sections.append(_links(result))
    sections.append(assumptions(result, config, guesses))
    for signal, site, path in zip(result.corridor.signals, config.sites, config.site_paths, strict=True):
        origin = f"Corridor {result.corridor.id}, site file {path.name}. {status}"
        keyed_in = result.with_reserves if timing is result.timing else timing
        sections.append(timing_sheet(signal, site.site, keyed_in, origin))
    method = "The model follows the Highway Capacity Manual and Robertson's platoon dispersion."
    return render(f"Retiming of {result.corridor.id}", found, sections, method=method)


def _not_ready(guesses: list[Guess]) -> Iterator[str]:
    if guesses:
        yield (
            f"Not ready to sign: the files have {counted(len(guesses), 'line')} still marked {GUESS}. They are "
            "listed under What was assumed."
        )


def _what_drivers_notice(result: Retiming) -> Iterator[str]:
    """The headline's one figure can hide a measure that gets worse, and that is the one that draws complaints."""
    today, new = result.nominal, result.retimed
    if not today or advice(result) == "keep":
        return

    def change(old: float, now: float) -> str:
        return f"{share(now - old, old):+z.0%}"

    changes = [f"delay {change(today.delay_veh_h, new.delay_veh_h)}", f"stops {change(today.stops, new.stops)}"]
    if len(result.corridor.signals) > 1:
        for way, name in result.corridor.ways.items():
            changes.append(f"{name} travel time {new.travel_s[way] - today.travel_s[way]:+z.0f} s")
    if today.worst_side_street:
        longer_s = _worst_side_street_s(new) - _worst_side_street_s(today)
        changes.append(f"the worst side street's wait {longer_s:+z.0f} s")
    yield f"Against today: {', '.join(changes)}."


def _rests_on_maximums(result: Retiming, config: CorridorConfig) -> Iterator[str]:
    runs_free = result.timing.uses_free
    sites = [site.site for site in config.sites]
    assumed = [site.id for site in sites if any(phase.max_green is None for phase in site.phases.values())]
    if runs_free and assumed and advice(result) != "keep":
        where = "every signal" if len(assumed) == len(sites) else f"signal {', '.join(assumed)}"
        yield (
            f"The free hours rest on maximum greens that are assumed at {where}. Set the controllers to those on "
            "the timing sheets, or give their own as max_green and retime."
        )


def _new_label(result: Retiming) -> str:
    if not result.timing.plans:
        return _FREE
    return "Best found" if advice(result) == "keep" else "New"


def _compared(result: Retiming) -> dict[str, Totals]:
    """Where the result is to run free, it stands once."""
    today = {_TODAY: result.nominal} if result.nominal else {}
    return today | {_new_label(result): result.retimed, _FREE: result.free}


def _before_and_after(result: Retiming, config: CorridorConfig) -> ReportSection:
    days = result.days
    hours = "the whole day" if days.counted_hours == 24 else f"the {days.counted_hours:g} h that the counts cover"
    lead = f"The figures are for {hours}, as a mean of {counted(len(days.flows_vph), 'day')}."
    if result.nominal and len(days.flows_vph) > 1 and result.timing is not result.today:
        today, new = result.nominal.by_day_veh_h, result.retimed.by_day_veh_h
        changes = {day: share(new[day] - today[day], today[day]) for day in today}
        worst = max(changes, key=changes.__getitem__)
        lead += (
            f" Delay plus stops is lower than today's on {sum(change < 0 for change in changes.values())} of them. "
            f"On the least favourable, {worst:%A} {worst}, it changes by {changes[worst]:+z.1%}."
        )
    if not result.nominal:
        lead += " With no timing file, there is no figure for today."
    by_signal = [_by_signal(result, config)] if len(result.corridor.signals) > 1 else []
    return ReportSection("Before and after", lead, [_measures(result), *by_signal, _through_the_day(result)])


def _headings(result: Retiming) -> list[str]:
    headings = list(_compared(result))
    if result.nominal:
        headings.insert(_CHANGE_COLUMN, "Change")
    return headings


def _row(result: Retiming, label: str, measure: Callable[[Totals], float], decimals: int = 0) -> list[str]:
    cells = [f"{measure(totals):,.{decimals}f}" for totals in _compared(result).values()]
    if result.nominal:
        today, new = measure(result.nominal), measure(result.retimed)
        cells.insert(_CHANGE_COLUMN, f"{(new - today) / today:+z.1%}" if today else "-")
    return [label, *cells]


def _measures(result: Retiming) -> Table:
    is_alone = len(result.corridor.signals) == 1
    rows = [
        _row(result, "Delay plus stops (vehicle-hours)", lambda totals: totals.cost_veh_h, 1),
        _row(result, "Delay (vehicle-hours)", lambda totals: totals.delay_veh_h, 1),
        _row(result, "Stops", lambda totals: totals.stops),
    ]
    journey = "Main-street delay" if is_alone else "Main-street travel time"
    rows += [_row(result, f"{journey}, {name} (s)", _travel_s(way)) for way, name in result.corridor.ways.items()]
    note = f"A stop counts as {STOP_S:g} s of delay."
    if not is_alone:
        driving_s = sum(signal.travel_s for signal in result.corridor.signals)
        note += f" With no delay, the main street takes {driving_s:.0f} s."
    worst = {label: group for label, totals in _compared(result).items() if (group := totals.worst_side_street)}
    if worst:
        rows.append(_row(result, "Worst side street (s a vehicle)", _worst_side_street_s))
        places = "; ".join(f"{label.lower()}, {_place(group)}" for label, group in worst.items())
        note += f" The worst side street is the lane group that waits longest: {places}."
    return Table("The whole corridor" if not is_alone else "The signal", ["", *_headings(result)], rows, note)


def _travel_s(way: int) -> Callable[[Totals], float]:
    return lambda totals: totals.travel_s[way]


def _worst_side_street_s(totals: Totals) -> float:
    return totals.worst_side_street.delay_s if totals.worst_side_street else 0.0


def _place(group: GroupTotals) -> str:
    return f"{group.name} at signal {group.signal}"


def _by_signal(result: Retiming, config: CorridorConfig) -> Table:
    def delay_at(signal_id: str) -> Callable[[Totals], float]:
        def delay_s(totals: Totals) -> float:
            groups = [group for group in totals.groups if group.signal == signal_id]
            return share(3600 * sum(g.delay_veh_h for g in groups), sum(g.vehicles for g in groups))

        return delay_s

    rows = [_row(result, signal.id, delay_at(signal.id), 1) for signal in result.corridor.signals]
    for row, path in zip(rows, config.site_paths, strict=True):
        row.insert(1, path.name)
    return Table("Delay at each signal (s a vehicle)", ["Signal", "Site file", *_headings(result)], rows, words=(0, 1))


def _through_the_day(result: Retiming) -> Chart:
    colours = {_TODAY: drawing.INK, _new_label(result): drawing.BLUE, _FREE: drawing.ORANGE}
    figure, [panel] = drawing.panels(1, 1, 2.2)
    for label, totals in _compared(result).items():
        count = len(totals.by_interval_veh_h)
        width, order = (1.2, 3) if label == _FREE else (2.0, 2)
        rate = totals.by_interval_veh_h * count / 24
        panel.stairs(rate, np.linspace(0, 24, count + 1), baseline=None, color=colours[label], lw=width, zorder=order)
    panel.set_ylim(0, None)
    drawing.clock_axis([panel], 3)
    drawing.legend(figure, {label: colours[label] for label in _compared(result)})
    has_rivals = len(_compared(result)) > 1
    note = "The gap between two lines shows the hours in which the saving is made." if has_rivals else ""
    return drawing.chart(figure, "Delay plus stops through the day", note, y="Vehicle-hours per hour")


def _schedule(result: Retiming) -> ReportSection:
    timings = {_TODAY: result.today} if result.today else {}
    if result.timing is not result.today:
        timings[_new_label(result)] = result.timing
    return ReportSection(
        "The weekly schedule",
        "All the signals change plan together. A signal that runs free has no cycle or offset, and serves each phase "
        "as its detectors call it.",
        [
            week.schedule_chart(timings, result.days.flows_vph),
            *(week.day_plans(timing, f"Day plans: {label.lower()}") for label, timing in timings.items()),
        ],
    )


def _diagrams(result: Retiming, timing: Timing, status: str) -> ReportSection:
    title = "Time-space diagrams"
    if not timing.plans:
        status = "Signals that run free have no diagram. For coordinated plans all day, retime with --no-free."
        if not (result.today and result.today.plans):
            return ReportSection(title, status, [])
        timing, status = result.today, f"{status} These are today's plans, which would be taken out."
    elif timing is not result.today and not result.timing.plans:
        status += " It runs free all day, so these are its reserves. For scheduled plans, retime with --no-free."
    lead = (
        f"{status} Each bar is the main street's through movement, whether or not its phase is coordinated. The "
        "dark line is the programmed green, if every phase uses its whole split. The light bar is the average "
        "actuated green, in the mean traffic of the plan's hours."
    )
    if len(result.corridor.signals) > 1:
        lead += (
            " A band is traffic that meets only average green at the links' speeds, on one link or through every "
            "signal. It takes no account of queues. A wide band is not the aim: less delay and fewer stops are."
        )
    charts = [time_space_chart(result.corridor, timing, name, result.days.flows_vph) for name in timing.plans]
    return ReportSection(title, lead, charts)


def _worth(link: Link) -> str:
    if not link.worth_coordinating:
        return "no"
    return "yes" if link.saving_s >= WORTH_COORDINATING_S else "yes, since it is short"


def _links(result: Retiming) -> ReportSection:
    signals, by_end = result.corridor.signals, {link.after: link for link in result.links}
    rows = []
    for before, after in pairwise(signals):
        row = [f"{before.id} to {after.id}", f"{after.distance_m:,.0f}", f"{after.speed_kph:.0f}"]
        link = by_end.get(after.id)
        worth = [f"{link.saving_s:z.1f}", _worth(link)] if link else ["-", "-"]
        rows.append([*row, f"{after.travel_s:.0f}", *worth])
    weak = [f"{link.before} to {link.after}" for link in result.links if not link.worth_coordinating]
    if weak:
        lead = f"Not worth coordinating: {'; '.join(weak)}. Try the signals on each side as corridors of their own."
    elif result.links:
        lead = "Every link is worth coordinating, for what its offsets save or because it is short."
    else:
        lead = "No coordinated plan was found to be worth running, so no link is judged by itself."
    headings = ["Link", "Length (m)", "Speed (km/h)", "Drive (s)", "Saving (s)", "Worth coordinating"]
    if not result.links:
        return ReportSection("The links", lead, [Table("Lengths and speeds", headings[:4], [row[:4] for row in rows])])
    note = (
        f"The saving is the delay plus stops that the {_new_label(result).lower()} offsets spare each vehicle while a "
        "plan runs, against arriving at random."
    )
    return ReportSection("The links", lead, [Table("Lengths, speeds and savings", headings, rows, note, (0, 5))])

"""The report of a corridor's `backtest`."""

from itertools import cycle, pairwise

import numpy as np

from edge_agent.corridor.timing import FREE
from edge_agent.study.backtest.walk import REFIT_DAYS
from edge_agent.study.corridor.backtest import LIVE, PLANS, POLICIES, TIMES, CorridorBacktest
from edge_agent.study.corridor.backtest_summary import caveats, cost_table, live_table, verdict
from edge_agent.study.corridor.microsim import CorridorResults
from edge_agent.study.corridor.microsim_summary import corridor_sumo_points, corridor_sumo_tables
from edge_agent.study.findings import Table
from edge_agent.study.report import drawing
from edge_agent.study.report.page import ReportSection, render

_COLOURS = {
    "nominal": drawing.INK,
    "free": drawing.ORANGE,
    "retimed": drawing.BLUE,
    TIMES: drawing.PINK,
    PLANS: drawing.GREEN,
    "bound": drawing.GREY,
}
_PLAN_COLOURS, _PALE = (*drawing.COLOURS, drawing.GREY), "#e3e7ec"
_SHOWN_DAYS = 28


def corridor_backtest_report(backtest: CorridorBacktest, simulated: CorridorResults | None) -> str:
    policies = Table(
        "The policies", ["Policy", "What it is"], [[n, POLICIES[n]] for n in backtest.policies], "", (0, 1)
    )
    method = f"A retiming sees only the days before it, and then runs for {REFIT_DAYS} days."
    with drawing.styled():
        sections = [ReportSection("Delay plus stops", method, [policies, cost_table(backtest), _day_by_day(backtest)])]
        if live := [name for name in backtest.policies if name in LIVE]:
            lead = (
                f"The master starts from the {backtest.live_on} schedule and its plans. Its forecast is trained every "
                "week on the days before, and each change is costed from its own minute, with its transition."
            )
            sections.append(ReportSection("Running live", lead, [live_table(backtest), _what_ran(backtest, live[-1])]))
    if simulated:
        lead = " ".join(corridor_sumo_points(simulated))
        sections.append(ReportSection("In SUMO", lead, corridor_sumo_tables(simulated)))
    notes = caveats(backtest, simulated)[1:]
    return render(f"Backtest of {backtest.corridor.id}", verdict(backtest, simulated), sections, notes)


def _what_ran(backtest: CorridorBacktest, policy: str) -> drawing.Chart:
    dates = list(backtest.ran)[-_SHOWN_DAYS:]
    names = sorted(
        {name for day in dates for each in (policy, backtest.live_on) for _, name in backtest.ran[day][each][1]}
    )
    colours = dict(zip([name for name in names if name != FREE], cycle(_PLAN_COLOURS), strict=False)) | {FREE: _PALE}
    figure, [panel] = drawing.panels(1, 1, 0.6 + 0.2 * len(dates))
    for row, day in enumerate(dates):
        for shown, band in ((backtest.live_on, (row - 0.42, 0.18)), (policy, (row - 0.2, 0.55))):
            schedule = backtest.ran[day][shown][1]
            edges_h = [minute / 60 for minute, _ in schedule] + [24]
            spans = [(start, end - start) for start, end in pairwise(edges_h)]
            panel.broken_barh(spans, band, facecolors=[colours[name] for _, name in schedule])
    panel.set_yticks(range(len(dates)), [f"{day:%a} {day}" for day in dates])
    panel.set_ylim(len(dates) - 0.5, -0.6)
    panel.grid(visible=False, axis="y")
    drawing.clock_axis([panel], 3)
    drawing.legend(figure, {name: colours[name] for name in names})
    note = f"The thick bar is what {policy} ran on each of the latest days, and the thin one above it is the schedule."
    return drawing.chart(figure, "What ran when", note)


def _day_by_day(backtest: CorridorBacktest) -> drawing.Chart:
    figure, [panel] = drawing.panels(1, 1, 3)
    dates = np.array(list(backtest.costs), dtype="datetime64[D]")
    for name in backtest.policies:
        panel.plot(dates, backtest.daily(name), ".-", color=_COLOURS[name])
    panel.set_ylim(bottom=0)
    drawing.date_axis(panel)
    drawing.legend(figure, {name: _COLOURS[name] for name in backtest.policies})
    note = "An average can hide a few very good or very bad days."
    return drawing.chart(figure, "Day by day", note, y="Delay plus stops (vehicle-hours)")

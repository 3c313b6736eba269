"""The report of a corridor's `backtest`."""

import numpy as np

from edge_agent.study.backtest.walk import REFIT_DAYS
from edge_agent.study.corridor.backtest import POLICIES, CorridorBacktest
from edge_agent.study.corridor.backtest_summary import caveats, cost_table, verdict
from edge_agent.study.corridor.microsim import CorridorResults
from edge_agent.study.corridor.microsim_summary import corridor_sumo_points, corridor_sumo_tables
from edge_agent.study.findings import Table
from edge_agent.study.report import drawing
from edge_agent.study.report.page import ReportSection, render

_COLOURS = {"nominal": drawing.INK, "free": drawing.ORANGE, "retimed": drawing.BLUE, "bound": drawing.GREY}


def corridor_backtest_report(backtest: CorridorBacktest, simulated: CorridorResults | None) -> str:
    policies = Table(
        "The policies", ["Policy", "What it is"], [[n, POLICIES[n]] for n in backtest.policies], "", (0, 1)
    )
    method = f"A retiming sees only the days before it, and then runs for {REFIT_DAYS} days."
    with drawing.styled():
        sections = [ReportSection("Delay plus stops", method, [policies, cost_table(backtest), _day_by_day(backtest)])]
    if simulated:
        lead = " ".join(corridor_sumo_points(simulated))
        sections.append(ReportSection("In SUMO", lead, corridor_sumo_tables(simulated)))
    notes = caveats(backtest, simulated)[1:]
    return render(f"Backtest of {backtest.corridor.id}", verdict(backtest, simulated), sections, notes)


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

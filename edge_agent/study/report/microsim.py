"""The part of a backtest's report that comes from SUMO."""

import numpy as np

from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.study.microsim.figures import by_policy, measured
from edge_agent.study.microsim.summary import CONTROL_NAMES, extent, microsim_tables, spread
from edge_agent.study.microsim.trial import Results
from edge_agent.study.report import drawing
from edge_agent.study.report.drawing import Chart
from edge_agent.study.report.page import ReportSection

_COLOURS = {SignalControl.PRETIMED: drawing.BLUE, SignalControl.ACTUATED: drawing.ORANGE}
_FORMULA = "HCM formula"
_MOST_DATES = 12


def microsim_section(results: Results) -> ReportSection:
    dates = [str(day.date) for day in results.days]
    which = ", ".join(dates) if len(dates) <= _MOST_DATES else f"{dates[0]} to {dates[-1]}"
    return ReportSection(
        "The same plans in a microsimulation",
        f"SUMO {results.sumo_version} ran {extent(results)}, evenly spaced among the days scored ({which}). Every "
        "policy met the same vehicles, and its plans ran on SUMO's NEMA controller, with transitions. Vehicles arrive "
        "at random, with no platoons from other signals and no pedestrians.",
        [*([_changes(results)] if results.trial.policies[1:] else []), _day(results), *microsim_tables(results)],
    )


def _legend(results: Results) -> dict[str, str]:
    return {_FORMULA: drawing.GREY} | {f"SUMO, {CONTROL_NAMES[c]}": _COLOURS[c] for c in results.trial.controls}


def _changes(results: Results) -> Chart:
    policies = results.trial.policies[1:]
    figure, [panel] = drawing.panels(1, 1, 0.6 * len(policies) + 0.5)
    for place, control in enumerate(results.trial.controls):
        figures = by_policy(results, control)
        for row, name in enumerate(policies):
            change = figures[name].delay_change
            margin = 100 * (change.margin or 0)
            panel.errorbar(100 * change.mean, row + 0.22 * place, xerr=margin, fmt="o", color=_COLOURS[control])
            panel.plot(100 * figures[name].hcm_change, row - 0.22, "o", color=drawing.GREY)
    panel.set_yticks(range(len(policies)), policies)
    panel.set_ylim(len(policies) - 0.5, -0.5)
    panel.axvline(0, color=drawing.INK, linewidth=0.8)
    panel.grid(False, axis="y")
    drawing.legend(figure, _legend(results), "o")
    note = f"Left of zero is a saving. {spread(results, 'A line')}."
    return drawing.chart(figure, "The formula against SUMO", note, "Change in delay against the schedule (%)")


def _day(results: Results) -> Chart:
    figure, [panel] = drawing.panels(1, 1, 2.6)
    formula = np.mean([day.formula_veh_h["nominal"] for day in results.days], axis=0)
    hours, per_hour = drawing.middles_h(len(formula)), len(formula) / 24
    panel.plot(hours, per_hour * formula, color=drawing.GREY)
    for control in results.trial.controls:
        delays_veh_h = measured(results, control, "nominal", "interval_delays_veh_h").mean(axis=(0, 1))
        panel.plot(hours, per_hour * delays_veh_h, color=_COLOURS[control])
    panel.set_ylim(0, None)
    drawing.clock_axis([panel], 3)
    drawing.legend(figure, _legend(results))
    note = "The mean of the days simulated."
    return drawing.chart(figure, "Delay under the fixed schedule", note, "Time of day", "Vehicle-hours per hour")

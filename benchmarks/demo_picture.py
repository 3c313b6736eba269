"""Plays the demo's day through real processes and draws it: python -m benchmarks.demo_picture [OUT.svg]"""

import asyncio
import sys
from pathlib import Path

from matplotlib.figure import Figure

from edge_agent.cli.commands.demo import delays_veh_h, minute_of, set_stage
from edge_agent.control.schedule import group_on
from edge_agent.demo.day import play
from edge_agent.model.model import make_setup
from edge_agent.study.report.drawing import BLUE, INK, ORANGE, WIDTH_INCHES, clock_axis, middles_h, styled

STREETS = {"Main street": (("EB", "WB"), BLUE), "Side street": (("NB", "SB"), ORANGE)}
SHADES = ("#dfe4ea", "#c2cad4")
BAR = 0.5


def draw_traffic(panel, movements, today_vph, usual_vph):
    hours = middles_h(len(today_vph))
    for name, (approaches, colour) in STREETS.items():
        columns = [n for n, movement in enumerate(movements) if movement.startswith(approaches)]
        panel.plot(hours, today_vph[:, columns].sum(axis=1), color=colour, lw=1.8, label=f"{name}, today")
        panel.plot(hours, usual_vph[:, columns].sum(axis=1), color=colour, lw=1.1, ls="--", label=f"{name}, usual")
    panel.set_ylabel("Vehicles an hour")
    panel.set_ylim(0)
    panel.legend(loc="upper left", fontsize=9)


def draw_plans(panel, switches):
    firsts = [switch for switch in switches if not switch["refresh"]]
    for row, key, label_y, align in ((1, "nominal_start", 1.32, "bottom"), (0, "start", -0.34, "top")):
        starts_h = [minute_of(switch[key]) / 60 for switch in firsts]
        for n, (start_h, end_h) in enumerate(zip(starts_h, [*starts_h[1:], 24], strict=True)):
            panel.barh(row, end_h - start_h, BAR, start_h, color=SHADES[n % 2])
            if n:
                side = "right" if end_h - start_h < 1.3 else "left" if start_h - starts_h[n - 1] < 1.3 else "center"
                panel.text(start_h, label_y, firsts[n][key], ha=side, va=align, fontsize=8.5)
    for switch in firsts[1:]:
        nominal_h, start_h = (minute_of(switch[key]) / 60 for key in ("nominal_start", "start"))
        panel.plot([nominal_h, nominal_h, start_h, start_h], [1 + BAR / 2, 1 - BAR / 2, BAR / 2, -BAR / 2], color=INK)
    refreshes_h = [minute_of(switch["start"]) / 60 for switch in switches if switch["refresh"]]
    panel.plot(refreshes_h, [0] * len(refreshes_h), "o", color=INK, ms=2.5, label="splits refreshed")
    panel.legend(loc="lower left", fontsize=8.5, borderpad=0, handletextpad=0, borderaxespad=0.25)
    panel.set_yticks([1, 0], ["Scheduled plans", "With edge-agent"])
    panel.set_ylim(-0.8, 1.75)
    panel.tick_params(axis="y", length=0)
    panel.grid(False)
    panel.spines["left"].set_visible(False)


def main(out):
    stage = set_stage(None, [], None)
    config, history, day, model = stage.config, stage.history, stage.day, stage.train()
    observed = asyncio.run(play(config, model, history, day, 1800, False, lambda share: None))
    delay, nominal = delays_veh_h(make_setup(config, model), history, day.date, observed)
    with styled():
        figure = Figure((WIDTH_INCHES, 4.3), layout="constrained")
        traffic, plans = figure.subplots(2, sharex=True, height_ratios=(2.3, 1))
        usual_vph = group_on(model.groups, day.date).mean_day_vph
        draw_traffic(traffic, history.movements, history.flows_vph(day.date), usual_vph)
        draw_plans(plans, [switch for switch in observed.switches if observed.first_seen(switch)])
        clock_axis([plans], every_h=3)
        traffic.set_title("The demo's day, on synthetic traffic", fontsize=11, fontweight="bold")
        traffic.set_title(f"Delay {delay / nominal - 1:+.1%} by the HCM formula".replace("-", "−"), loc="right")
        figure.savefig(out, metadata=dict.fromkeys(("Date", "Creator")))
    print(f"Wrote {out}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/tutorial/demo-day.svg")

"""`demo --sumo`."""

import re

import numpy as np

from edge_agent.cli import output
from edge_agent.cli.commands.demo import Stage, show_plans
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.counts.calendar import Day
from edge_agent.demo.closed_loop import ClosedLoop, close_the_loop
from edge_agent.errors import InputError, RunError, quoted
from edge_agent.sim.sumo.geometry import build_junction
from edge_agent.sim.sumo.nema import SignalControl, fit_rings
from edge_agent.sim.sumo.programs import find_sumo


def main(stage: Stage, until: str | None, actuated: bool, embedded: bool) -> None:
    config, day = stage.config, stage.day
    vehicles = stage.history.vehicles[day.date][: _intervals_until(until, day)]
    if not np.nansum(vehicles):
        raise InputError(f"No vehicle was counted on {day.date} before {until or '24:00'}. Choose another day or time.")
    build_junction(config.site), fit_rings(config.site), find_sumo()  # What they refuse is refused before training.
    model, control = stage.train(), SignalControl.ACTUATED if actuated else SignalControl.PRETIMED
    output.say(f"Driving {np.nansum(vehicles):,.0f} vehicles through SUMO twice: live, then on the schedule.")
    with output.progress() as bar:
        task = bar.add_task("SUMO, fuse, daemon, simulated controller", total=1)
        loop = run_until_stopped(
            close_the_loop(config, model, vehicles, day, control, embedded, lambda s: bar.update(task, completed=s))
        )
    if loop is None:
        raise RunError("The demo was stopped.")
    output.say(
        f"\nSUMO's detector events went through {loop.observed.broker} to fuse, and its counts to the daemon, which "
        "commanded the simulated controller. SUMO's signal ran what the controller ran."
    )
    show_plans(config, loop.observed)
    _show_counts(loop)
    _show_delay(loop, control)
    if unknown := float(np.isnan(vehicles).mean()):
        output.say(f"Neither has vehicles for the {unknown:.1%} of the recorded counts that are unknown.")


def _intervals_until(text: str | None, day: Day) -> int:
    if text is None:
        return len(day.slots)
    match = re.fullmatch(r"(\d\d?):([0-5]\d)", text.strip(), re.ASCII)
    if not match or not 60 <= (minute := 60 * int(match[1]) + int(match[2])) <= 24 * 60:
        raise InputError(f"--until: {quoted(text)} is not a time from 01:00 to 24:00. Write it like 09:00.")
    return day.intervals_before(60 * minute // day.interval_s)


def _show_counts(loop: ClosedLoop) -> None:
    known = ~np.isnan(loop.fused)
    off, vehicles = np.abs(loop.fused - loop.true)[known].sum(), loop.true[known].sum()
    output.say(
        f"\nFused counts: {len(loop.fused)} intervals, off by {off:,.0f} of {vehicles:,.0f} vehicles "
        f"({off / max(vehicles, 1):.1%}) against SUMO's true routes. Unknown: {(~known).sum()} of {known.size:,}.\n"
    )


def _show_delay(loop: ClosedLoop, control: SignalControl) -> None:
    output.table(
        ["", "Vehicles", "Delay, veh-h", "Per vehicle, s", "Stops", "Longest queue", "Teleports"],
        (
            [
                name,
                f"{run.vehicles:,}",
                f"{run.delay_veh_h:,.1f}",
                f"{3600 * run.delay_veh_h / run.vehicles:.1f}",
                f"{run.stops:,}",
                f"{run.longest_queue_veh:.0f}",
                run.teleports,
            ]
            for name, run in (("Scheduled", loop.nominal), ("edge-agent", loop.live))
        ),
    )
    live, nominal = loop.live.delay_veh_h, loop.nominal.delay_veh_h
    output.say(
        f"\nDelay: {live:,.1f} vehicle-hours, against {nominal:,.1f} on the schedule "
        f"({live / nominal - 1 if nominal else 0:+z.1%}), for the same vehicles in SUMO {loop.sumo_version}: "
        f"{control}, one seed."
    )
    if left := max(loop.live.unfinished, loop.nominal.unfinished):
        output.say(
            f"Up to {left:,} vehicles were still queued when a run ended, and count with their delay until then."
        )

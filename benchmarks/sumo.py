"""SUMO's discharge against the site's saturation flow, and the time for one policy's day. Exits 1 on a miss.

Run it as `python -m benchmarks.sumo`. The day is at Utah DOT signal 7241, from the folder that EDGE_AGENT_DATA names.
"""

import os
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from benchmarks.study import COUNTS, SITE
from edge_agent.cli.inputs import history_for
from edge_agent.config.load import load_config
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.simulation import build_scene
from edge_agent.study.backtest.policies import POLICIES, Refit
from edge_agent.study.microsim.run import Run, run_day
from tests.support.junctions import discharge, one_lane_each
from tests.support.streets import discharge_along_a_street

DAY = date(2023, 5, 2)
MAX_DAY_S = 30
MAX_FLOW_ERROR = 0.03


def report(met, figure):
    print(f"{'ok    ' if met else 'MISSED'} {figure}", flush=True)
    return met


def discharges(folder):
    for flow_vph, green_s in ((1500, 30), (1800, 12), (1800, 30), (1800, 60), (2000, 30)):
        for name, (vehicles, measured_vph) in sorted(discharge(one_lane_each(flow_vph), green_s, 20, folder).items()):
            yield report(
                abs(measured_vph / flow_vph - 1) <= MAX_FLOW_ERROR,
                f"{name} at {flow_vph} veh/h, {green_s} s of green: {measured_vph:.0f} veh/h; {vehicles:.1f} vehicles "
                f"a green, against the formula's {flow_vph * green_s / 3600:.1f}",
            )


def discharges_along_a_street(folder):
    for through_vph, speed_kph in ((1800, 45), (1800, 56), (1800, 72), (1950, 64)):
        flows_vph = {"EBL": 1750, "EBT": through_vph, "EBR": 1550}
        for name, (_, measured_vph) in discharge_along_a_street(flows_vph, speed_kph, 30, 20, folder).items():
            yield report(
                abs(measured_vph / flows_vph[name] - 1) <= MAX_FLOW_ERROR,
                f"{name} at {flows_vph[name]} veh/h, in a corridor at {speed_kph} km/h: {measured_vph:.0f} veh/h",
            )


def days(folder):
    config = load_config(SITE)
    history, scene = history_for(config, [COUNTS]), build_scene(config.site, folder)
    plans = POLICIES[0].prepare(Refit(config, history, DAY - timedelta(days=1)))(DAY)
    calls = tuple((900 * start, plan) for start, plan in zip(plans.starts, plans.plans, strict=True))
    for control in SignalControl:
        cpu_s, wall_s = sum(os.times()[:4]), time.perf_counter()
        outcome = run_day(scene, Run(history.flows_vph(DAY) / 4, 900, calls, control, 0))
        cpu_s, wall_s = sum(os.times()[:4]) - cpu_s, time.perf_counter() - wall_s
        yield report(
            cpu_s <= MAX_DAY_S,
            f"one {control} day of {outcome.vehicles:,} vehicles: {cpu_s:.1f} s of CPU, {wall_s:.1f} s on the clock "
            f"(target: {MAX_DAY_S} s)",
        )


def main():
    with tempfile.TemporaryDirectory() as folder:
        met = [*discharges(Path(folder)), *discharges_along_a_street(Path(folder))]
        if not COUNTS.exists():
            sys.exit(f"{COUNTS} is not distributed with the project. Set EDGE_AGENT_DATA to the folder that has it.")
        met += days(Path(folder))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()

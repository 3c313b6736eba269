"""The corridor's delay model: its greens against Synchro's, SUMO's and the manual's, and the cost of `retime`.

Run it as `python -m benchmarks.corridor_model [PART...]`. It exits 1 if a target is missed. Real files are from the
folder that EDGE_AGENT_DATA names. docs/results/corridors.md has the method.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.corridors import SYNCHRO, Street, drafted_from_synchro
from benchmarks.study import DATA
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.greens import average_greens
from edge_agent.site_draft.utdf import read_network
from tests.support.corridors import write_corridor
from tests.support.manual import FREE_CASES_VPH, manual_durations_s, model_durations_s
from tests.support.streets import simulated

MAX_GREEN_ERROR_S = 3
MAX_CPU_S, MAX_MEGABYTES = 60, 500
SIZES = ((6, 28), (30, 28), (30, 365))
MAX_GROWTH = 1.25
"""Over what time in proportion to the signals and to the days would be."""


def green_errors_s(signal, splits_s, node):
    """By phase, the model's mean green in the cycles that it runs in, less `ActGreen`. Flows are over the PHF."""
    flows_vph = [
        sum(node.number("Volume", column) / (node.number("PHF", column) or 1) for column in (name, f"{name}2"))
        for name in signal.intersection.movements
    ]
    splits_s = signal.intersection.in_order(splits_s)[None]
    greens = average_greens(signal.layout, np.array([flows_vph]), splits_s, np.zeros(1))
    greens_s = greens.green_s[0] / np.maximum(greens.served[0], 1e-9)
    return {
        (node.name, number, number in signal.coordinated_phases): green_s - node.number("ActGreen", f"D{number}")
        for number, green_s in zip(signal.phases, greens_s, strict=True)
        if node.number("ActGreen", f"D{number}")
    }


def drafted_errors_s(name):
    """For the signals and the plan as `init` reads them from the file."""
    with TemporaryDirectory() as folder:
        config = load_corridor(drafted_from_synchro(name, Path(folder)))
        (plan,) = load_timing(config.timing, config.corridor).plans.values()
    network, errors_s = read_network([DATA / f"data/synchro/{name}.csv"]), {}
    for signal in config.corridor.signals:
        errors_s |= green_errors_s(signal, plan.signals[signal.id].splits_s, network.signal(signal.id))
    return errors_s


def synchro():
    for name in SYNCHRO:
        errors_s = drafted_errors_s(name)
        for kind, coordinated in (("coordinated", True), ("other", False)):
            own_s = [error_s for key, error_s in errors_s.items() if key[2] == coordinated]
            print(f"{name}, {described(own_s, kind)}")
        far = [f"{key[0]}/{key[1]} {s:+.1f}" for key, s in errors_s.items() if abs(s) > MAX_GREEN_ERROR_S]
        mean_s = np.abs(list(errors_s.values())).mean()
        print(f"  mean size over all: {mean_s:.1f} s. Further off, as signal/phase: {', '.join(far)}")
        yield mean_s <= MAX_GREEN_ERROR_S


def sumo():
    """The mean green for each cycle, skipped or not, over two of Sedona's design hours under its own plan."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        street = Street(drafted_from_synchro("sedona_sr89a", folder), argparse.Namespace(folder=folder))
        (plan,), cycles = street.today.plans.values(), 55
        flows_vph = [np.nanmean(own, axis=0, keepdims=True) for own in street.flows_vph[min(street.flows_vph)]]
        vehicles = [np.repeat(own / 4, 8, axis=0) for own in flows_vph]
        _, shown = simulated(street.scene, vehicles, [(0, plan)], cycles * plan.cycle_s, folder)
    errors_s = {True: [], False: []}
    for signal, own_vph, greens in zip(street.corridor.signals, flows_vph, shown, strict=True):
        splits_s = signal.intersection.in_order(plan.signals[signal.id].splits_s)[None]
        (modelled_s,) = average_greens(signal.layout, own_vph, splits_s, np.zeros(1)).green_s
        for number, green_s in zip(signal.phases, modelled_s, strict=True):
            shown_s = sum(end_s - start_s for start_s, end_s in greens[number]) / cycles
            errors_s[number in signal.coordinated_phases].append(green_s - shown_s)
    for kind, coordinated in (("coordinated", True), ("other", False)):
        print(f"sedona_sr89a against SUMO, {described(errors_s[coordinated], kind)}")
        yield np.abs(errors_s[coordinated]).mean() <= MAX_GREEN_ERROR_S


def described(errors_s, kind):
    sizes_s = np.abs(errors_s)
    return (
        f"{len(sizes_s)} {kind} phases: mean size {sizes_s.mean():.1f} s, bias {np.mean(errors_s):+.1f} s, "
        f"{(sizes_s <= MAX_GREEN_ERROR_S).sum()} within {MAX_GREEN_ERROR_S} s"
    )


def manual():
    for flows_vph in FREE_CASES_VPH:
        ours_s, theirs_s = model_durations_s(flows_vph), manual_durations_s(flows_vph)
        print(f"EB, WB, NB, SB {flows_vph}: phases last {ours_s.round(1)} s, and by the manual {theirs_s.round(1)} s")
    yield from ()


def measure(corridor, *arguments):
    """CPU seconds and peak resident megabytes of the whole command, in a process of its own."""
    command = [sys.executable, "-m", "edge_agent", "retime", "-c", str(corridor), "--json", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        found = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"retime failed on {corridor}")
    cpu_s, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{len(json.loads(found)['days'])} days: {cpu_s:.0f} s of CPU, {megabytes:.0f} MB", flush=True)
    return cpu_s, megabytes


def speed():
    print("ar102, 6 signals", end=", ")
    cpu_s, megabytes = measure(DATA / "sites/ar102/corridor.yaml", "--until", "2025-11-07")
    yield cpu_s <= MAX_CPU_S and megabytes <= MAX_MEGABYTES


def growth():
    cpu_s = {}
    for signals, days in SIZES:
        with TemporaryDirectory() as folder:
            print(f"synthetic, {signals} signals", end=", ")
            cpu_s[signals, days], _ = measure(write_corridor(Path(folder), signals, days))
        yield cpu_s[signals, days] <= MAX_GROWTH * cpu_s[SIZES[0]] * signals / SIZES[0][0] * days / SIZES[0][1]


PARTS = {part.__name__: part for part in (synchro, sumo, manual, speed, growth)}


def main():
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"{min(unknown)} is not a part. Choose among {', '.join(PARTS)}.")
    if not (DATA / "sites/ar102").exists():
        sys.exit(f"{DATA} is not distributed with the project. Set EDGE_AGENT_DATA to the folder that has the counts.")
    met = [each for name in sys.argv[1:] or PARTS for each in PARTS[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()

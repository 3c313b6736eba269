"""A corridor as real processes: python -m benchmarks.corridor_processes [day] [faults] [memory]

day      The last weekday of ar102's counts through six daemons, against `replay`. It needs the real counts.
faults   Each main fault across bridged Mosquittos, and how long each signal takes to return to its schedule.
memory   The master of ten signals and a member, through a synthetic morning.
"""

import json
import sys
import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from benchmarks.service import cpu_s, peak_mb, resident_mb
from edge_agent.config.corridor import load_corridor
from edge_agent.counts.calendar import hh_mm
from edge_agent.demo.corridor_site import DAYS, EARLY_PEAK_DAY
from edge_agent.history.write import write_history
from edge_agent.model.corridor_file import save_corridor_model
from edge_agent.model.corridor_training import train_corridor
from edge_agent.sim.traffic import synthetic_corridor as synthetic_counts
from edge_agent.study.corridor.counts import read_counts
from tests.support.live_corridor import LiveCorridor, differences, synthetic_corridor
from tests.support.live_faults import FAULTS, strike
from tests.support.processes import Processes, eventually, fast_clock
from tests.support.service import Broker
from tests.support.sites import shared

SPEED = 200
MEMORY_SIGNALS, MEMORY_SPEED = 10, 30


def day(processes):
    """On the city's timing, with `adjust: times`. With `plans` it would run free all day, which tests less."""
    config = load_corridor(shared("sites/ar102/corridor.yaml"))
    config = replace(config, adjust="times", model=processes.folder / "ar102.npz")
    histories = read_counts(config, lambda _: None, lambda *_: None)
    when = max(date for date in histories[0].vehicles if date.weekday() < 5)
    save_corridor_model(train_corridor(config, histories, when - timedelta(days=1)), config.model_path)
    brokers = dict.fromkeys((site.site.id for site in config.sites), Broker(processes))
    with LiveCorridor(config, processes, brokers, when) as corridor:
        replayed = corridor.replayed()
        print(f"replay of {when}:", ", ".join(f"{hh_mm(minute)} {plan}" for minute, plan in replayed))
        corridor.start("00:00", SPEED)
        readings = corridor.watch(corridor.day.end - 15)
        status = corridor.status()
    wrong, total = differences(readings, replayed), sum(map(len, readings.values()))
    print(f"{len(status['departures'])} departures, from {sum(each['changed'] for each in status['choices'])} choices")
    print(f"{total - len(wrong):,} of {total:,} readings by net-snmp are the replayed plan's cycle, offset and splits")
    if wrong:
        sys.exit(f"The first that are not: {wrong[:12]}")


def faults(processes):
    for number, fault in enumerate(FAULTS):
        (folder := processes.folder / str(number)).mkdir()
        with Processes(folder) as own:
            seconds = strike(fault, own, SPEED).seconds
        print(f"{fault}: back on the schedule after", ", ".join(f"{s:.0f} s at {site}" for site, s in seconds.items()))


def memory(processes):
    """Two of the daemons are started by the real command line, on a clock that does not wait."""
    config = _long_corridor(processes.folder)
    brokers = dict.fromkeys((site.site.id for site in config.sites), Broker(processes))
    with LiveCorridor(config, processes, brokers, EARLY_PEAK_DAY) as corridor:
        clock = fast_clock(corridor.at("05:40"), MEMORY_SPEED)
        corridor.follow(clock)
        processes.edge_agent("simulate", "-c", corridor.config.path, *clock)
        for place, site in enumerate(corridor.ids):
            start = processes.edge_agent if place < 2 else processes.fork
            corridor.daemons[site] = start("run", "-c", corridor.paths[site], *clock)
        eventually(lambda: all(corridor.is_up(site) for site in corridor.ids), 300)
        eventually(lambda: corridor.feed() or corridor.now() > corridor.at("07:05"), 600)
        choices = [choice for choice in corridor.status()["choices"] if choice["saving_veh_h"] is not None]
        print(f"{MEMORY_SIGNALS} signals, after {len(choices)} decisions on a forecast, the page and the metrics:")
        for role, site in zip(("Master", "Member"), corridor.ids, strict=False):
            corridor.get("/", site), corridor.get("/metrics", site)
            daemon = corridor.daemons[site]
            print(f"{role}: {resident_mb(daemon):.0f} MB, peak {peak_mb(daemon):.0f} MB, {cpu_s(daemon):.0f} s of CPU")


def _long_corridor(folder):
    """The demo's corridor, with its last signal repeated along the street."""
    source, ids = synthetic_corridor(), [f"signal-{n}" for n in range(MEMORY_SIGNALS)]
    file, timing, site = (json.loads(path.read_text()) for path in (source.path, source.timing, source.site_paths[-1]))
    calendar, movements = source.sites[0].calendar, source.sites[0].site.intersection.movements
    histories = synthetic_counts(calendar, movements, len(ids), EARLY_PEAK_DAY, DAYS)
    link, file["corridor"]["signals"] = file["corridor"]["signals"][-1], []
    for place, (name, history) in enumerate(zip(ids, histories, strict=True)):
        (folder / f"{name}.yaml").write_text(json.dumps(site | {"site": site["site"] | {"id": name}}))
        write_history(history, folder / f"{name}.csv")
        file["corridor"]["signals"].append((link if place else {}) | {"site": f"{name}.yaml", "counts": f"{name}.csv"})
    for plan in timing["plans"].values():
        own = plan["signals"]["east"]
        plan["signals"] = {name: own | {"offset": 22 * n % plan["cycle"]} for n, name in enumerate(ids)}
    (folder / "timing.yaml").write_text(json.dumps(timing))
    (folder / "corridor.yaml").write_text(json.dumps(file))
    config = load_corridor(folder / "corridor.yaml")
    save_corridor_model(train_corridor(config, histories, EARLY_PEAK_DAY - timedelta(days=1)), config.model_path)
    return config


if __name__ == "__main__":
    for measure in (day, faults, memory):
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch, Processes(Path(scratch)) as started:
                measure(started)

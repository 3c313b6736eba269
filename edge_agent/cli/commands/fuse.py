"""`fuse`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.cli import output
from edge_agent.cli.commands.fuse_summary import summarise
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.load import load_broker, read_site_file
from edge_agent.config.schema import Config
from edge_agent.counts.records import History
from edge_agent.errors import InputError, RunError
from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.from_log import fuse_whole
from edge_agent.fusion.interval import Fused
from edge_agent.history.event_logs.read import LogChoices, read_events
from edge_agent.history.write import write_history
from edge_agent.host.logs import configure_logging
from edge_agent.mqtt.play_counts import feed
from edge_agent.service.fuse import Fusing


def live(config_path: Path, clock_text: str | None) -> None:
    config, layout = load_site(config_path, with_broker=True)
    clock = Clock.parse(clock_text, config.calendar.zone)
    configure_logging()

    async def run() -> None:
        await Fusing(config, layout, clock).run()

    run_until_stopped(run())


def from_logs(
    logs: list[Path], config_path: Path, out: Path | None, publish: bool, choices: LogChoices, clock_text: str | None
) -> None:
    config, layout = load_site(config_path, with_broker=publish)
    clock = Clock.parse(clock_text, config.calendar.zone)
    if out and any(out.resolve() == path.resolve() for path in (*logs, config_path)):
        raise InputError(f"{out}: this is one of the inputs. Give -o another name.")
    if out and out.exists() and any(out.resolve().is_relative_to(path.resolve()) for path in logs):
        raise InputError(f"{out}: this is one of the inputs, as it is in a folder of logs. Give -o a file outside it.")
    if config.sensors and not choices.signal:
        choices = replace(choices, signal=config.sensors.signal)
    with output.progress() as bar:
        bar.add_task("Fusing events", total=None)
        intervals = fuse_whole(read_events(logs, config.calendar, choices, output.notify), layout, config.calendar)
    history = _history(intervals, config, layout)
    summarise(intervals, layout, config.calendar)
    if not history.vehicles:
        raise InputError(
            f"No count is known. The logs have to cover a whole {config.calendar.interval_minutes}-minute interval, "
            "with events of the detectors under sensors.stop_bar, and no row that cannot be read."
        )
    if out:
        write_history(history, out)
        output.say(f"Wrote {out}.")
    if publish:
        _publish(history, config, clock)


def load_site(path: Path, with_broker: bool) -> tuple[Config, DetectorMap]:
    """The controller's secrets are not read, so the service can run without them."""
    config = read_site_file(path, secrets=False).config
    if with_broker:
        config = config.model_copy(update={"mqtt": load_broker(path)})
    if config.layout is None:
        raise InputError(
            f"{path}: there is no `sensors` section. Add one, as docs/how-to/count-from-detectors.md shows."
        )
    if undetected := config.layout.undetected:
        output.notify(f"No detector under sensors.stop_bar has {', '.join(undetected)}, which will be unknown.")
    return config, config.layout


def _history(intervals: Sequence[Fused], config: Config, layout: DetectorMap) -> History:
    vehicles: dict[date, Floats] = {}
    for count in (fused.count(layout) for fused in intervals):
        if not np.isnan(count.vehicles).all():
            day = config.calendar.day_at(count.start)
            rows = vehicles.setdefault(day.date, np.full((len(day.slots), len(layout.movements)), np.nan))
            rows[(count.start - day.start) // day.interval_s] = count.vehicles
    return History(config.calendar, layout.movements, vehicles)


def _publish(history: History, config: Config, clock: Clock) -> None:
    """A day at a time, since only so many messages can wait for the broker."""
    days = [history.counts(config.calendar.day(day)) for day in sorted(history.vehicles)]
    if not clock.simulated and clock.real_seconds_until(days[-1][-1].start):
        raise InputError("The logs reach into the future. Check site.timezone, --dates and this computer's clock.")

    async def send() -> int:
        for counts in days:
            await feed(config, counts, clock, lambda: None)
        return sum(map(len, days))

    if (sent := run_until_stopped(send())) is None:
        raise RunError("Stopped before every interval was published.")
    output.say(f"Published {sent:,} intervals on {config.topic('counts')}.")

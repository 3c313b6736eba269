"""`feed`: a stand-in for the sensors."""

from datetime import date
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.errors import RunError
from edge_agent.mqtt.play_counts import feed as feed_counts


def main(paths: list[Path], config_path: Path, day: date, clock_text: str | None) -> None:
    config = load_config(config_path)
    clock = Clock.parse(clock_text, config.calendar.zone)
    counts = history_for(config, paths).counts(config.calendar.day(day))
    with output.progress() as bar:
        task = bar.add_task(f"Feeding {day}", total=len(counts))
        run_until_stopped(feed_counts(config, counts, clock, lambda: bar.advance(task)))
        sent = int(bar.tasks[task].completed)
    if sent < len(counts):
        raise RunError(f"Stopped after {sent} of {len(counts)} intervals.")
    output.say(f"Published {sent} intervals of {day} on {config.topic('counts')}.")

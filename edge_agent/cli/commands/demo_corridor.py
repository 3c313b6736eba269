"""`demo --corridor`."""

import tempfile
import textwrap
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager
from datetime import datetime
from pathlib import Path

from rich.progress import Progress

from edge_agent.cli import output
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.live.state import Departure
from edge_agent.demo.corridor_rig import CorridorLook, Rig, Running, running_corridor
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY, SIGNAL_IDS, write_corridor_site
from edge_agent.demo.corridor_story import WARM_UP_S, Measured, Story, early_start
from edge_agent.errors import InputError, RunError
from edge_agent.model.corridor_file import load_corridor_model, master_setup
from edge_agent.service.corridor.wording import explained
from edge_agent.sim.serve import BACKUP_S
from edge_agent.study.corridor.counts import read_counts

USUAL_SPEED = 20
MAX_SPEED = 120
"""A daemon looks at its controller ten times a real second at most, and has to look once in each round of orders."""
_WIDTH, _TIME_WIDTH, _CELL_WIDTH = 100, 10, 24


def main(speed: int | None, embedded: bool) -> None:
    speed = speed or USUAL_SPEED
    if speed > MAX_SPEED:
        raise InputError(f"--speed: with --corridor, {speed} is too fast for the orders. Give up to {MAX_SPEED}.")
    output.say(f"A made-up corridor of {len(SIGNAL_IDS)} signals, on a synthetic day whose peak comes an hour early.")
    with tempfile.TemporaryDirectory(prefix="edge-agent-demo-") as folder:
        config = load_corridor(write_corridor_site(Path(folder)))
        assert config.timing is not None
        timing, histories = load_timing(config.timing, config.corridor), read_counts(config)
        decided, expected = early_start(master_setup(config, timing, load_corridor_model(config.model_path)), histories)
        output.say(f"Trained on the days before {EARLY_PEAK_DAY}. Starting the daemons and simulated controllers.")
        corridor = running_corridor(config, timing, histories, decided.timestamp() - WARM_UP_S, speed, embedded)
        measured = run_until_stopped(_play(corridor, expected, speed))
    if measured is None:
        raise RunError("The demo was stopped.")
    _summarise(measured)


async def _play(corridor: AbstractAsyncContextManager[Rig], expected: Departure, speed: int) -> Measured:
    async with corridor as rig:
        master = rig.master
        output.say(f"They talk through {rig.broker}. The clock runs at {speed} times real speed, or waits for them.")
        output.say(f"The master is {master.site.id}. Its page is at http://{master.http.host}:{master.http.port}/")
        output.say("\nEach row of plans is as read from the controllers over SNMP.\n")
        with output.progress() as bar:
            return await Story(rig, _Terminal(bar)).play(expected)


class _Terminal:
    """A row whenever a controller changes, and between the rows what the master has to say."""

    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("", total=None)
        self._last: CorridorLook | None = None

    def see(self, look: CorridorLook) -> None:
        self._bar.update(self._task, description=f"{look.time:%H:%M:%S}")
        last, self._last = self._last, look
        if last is None:
            _row("Time", look.signals)
        else:
            for text in _news(last, look):
                self.hear(look.time, text)
        if last is None or last.signals != look.signals:
            _row(f"{look.time:%H:%M:%S}", map(_cell, look.signals.values()))

    def hear(self, time: datetime, text: str) -> None:
        stamp = f"{time:%H:%M:%S}".ljust(_TIME_WIDTH)
        output.say(textwrap.fill(text, _WIDTH, initial_indent=stamp, subsequent_indent=" " * _TIME_WIDTH))


def _news(last: CorridorLook, look: CorridorLook) -> list[str]:
    was, now = last.status["corridor"], look.status["corridor"]
    news = []
    if now["may_order"] and not was["may_order"]:
        news.append("Master: every signal has been ready for five minutes, so plans may be ordered.")
    if was["may_order"] and not now["may_order"]:
        unready = [signal for signal in look.status["signals"] if not signal["ready"]]
        news += [f"Master: {signal['site']} is not ready. {signal['obstacle']}" for signal in unready]
    choices = look.status["choices"][len(last.status["choices"]) :]
    news += [f"Master: {explained(choice)}" for choice in choices if choice["changed"]]
    if now["ordered"] and now["ordered"] != was["ordered"]:
        news.append(f"The order is signed and sent. {now['detail']}")
    return news


def _row(first: str, cells: Iterable[str]) -> None:
    output.say((first.ljust(_TIME_WIDTH) + "".join(cell.ljust(_CELL_WIDTH) for cell in cells)).rstrip())


def _cell(running: Running) -> str:
    if running.commanded:
        return f"{running.plan}, ordered"
    return f"{running.plan}, by backup timer" if running.in_backup else f"{running.plan}, by schedule"


def _summarise(measured: Measured) -> None:
    started_s = [(time - measured.ordered_start).total_seconds() for time in measured.started.values()]
    returned_s = {site: (time - measured.killed).total_seconds() for site, time in measured.returned.items()}
    victim_s = returned_s.pop(measured.victim)
    early_minutes = (measured.scheduled_start - measured.ordered_start).total_seconds() / 60
    output.say(f"\nMeasured on simulated controllers, to within {measured.between_looks.total_seconds():.0f} s:")
    output.say(
        f"- The corridor started {measured.plan} at {measured.ordered_start:%H:%M}, {early_minutes:.0f} minutes early. "
        f"Every signal ran it within {max(started_s):.0f} s."
    )
    output.say(
        f"- {' and '.join(returned_s)} were back on the schedule {max(returned_s.values()):.0f} s after the daemon of "
        f"{measured.victim} was killed."
    )
    output.say(f"- {measured.victim} followed {victim_s:.0f} s after the kill, by its {BACKUP_S} s backup timer.")

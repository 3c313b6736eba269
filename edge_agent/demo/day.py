"""Playing one day through real processes, and watching the controller from outside."""

import asyncio
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date
from pathlib import Path

from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.counts.calendar import Day
from edge_agent.counts.records import History
from edge_agent.demo.isolated_site import private_copy
from edge_agent.demo.processes import Children
from edge_agent.demo.watching import Observed, Readback, listen
from edge_agent.history.write import write_history
from edge_agent.model.model import Model
from edge_agent.ntcip.errors import NoAnswerError
from edge_agent.sim.traffic import synthetic_history

SYNTHETIC_DAY = date(2025, 10, 15)
_HEAD_START_REAL_S = 4.0
_LOOK_REAL_S = 0.01


def synthetic_site() -> tuple[Config, History]:
    """A made-up crossroads, with half a year of synthetic counts that end on an unusual day."""
    config = load_config(Path(__file__).with_name("site.yaml"))
    movements = config.site.intersection.movements
    return config, synthetic_history(config.calendar, movements, SYNTHETIC_DAY, 183, unusual=SYNTHETIC_DAY)


async def play(
    config: Config,
    model: Model,
    history: History,
    day: Day,
    speed: float,
    embedded: bool,
    on_progress: Callable[[float], None],
) -> Observed:
    """`on_progress` is given the share of the day that has passed."""
    with tempfile.TemporaryDirectory(prefix="edge-agent-demo-") as name, Children(Path(name)) as children:
        site, counts = Path(name, "site.yaml"), Path(name, "counts.csv")
        # On a clock this fast, the usual grace period is less than a busy computer's hiccup.
        config = private_copy(config, model, site, grace_s=0.6 * day.interval_s)
        write_history(History(history.calendar, history.movements, {day.date: history.vehicles[day.date]}), counts)
        observed = Observed(children.start_broker(config.mqtt.port, embedded))

        clock = Clock(day.start, time.time() + _HEAD_START_REAL_S, speed, simulated=True)
        shared = (
            "-c",
            str(site),
            "--clock",
            f"{config.calendar.local(day.start).isoformat()},{clock.real},{speed}",
        )
        children.start_command("simulate", *shared)
        children.start_command("run", *shared)

        async def start_feed() -> None:
            while "status" not in observed.online:
                await asyncio.sleep(_LOOK_REAL_S)
            children.start_command("feed", str(counts), "--day", str(day.date), *shared)

        tasks = [asyncio.create_task(work) for work in (listen(config, day, observed), _look(config, observed))]
        feeding = asyncio.create_task(start_feed())
        try:
            while (now := clock.now()) < day.end:
                children.check()
                on_progress(max(0.0, (now - day.start) / (day.end - day.start)))
                for failed in (await asyncio.wait(tasks, timeout=0.1))[0]:
                    failed.result()
        finally:
            for task in (*tasks, feeding):
                task.cancel()
            await asyncio.wait([*tasks, feeding])
        return observed


async def _look(config: Config, observed: Observed) -> None:
    with closing(Readback(config)) as readback:
        while True:
            await asyncio.sleep(_LOOK_REAL_S)
            with suppress(NoAnswerError):
                observed.looks.append(await readback.look())

"""Playing one day through real processes, and watching the controller from outside."""

import asyncio
import json
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path

from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.control.documents import Document
from edge_agent.counts.calendar import Day
from edge_agent.counts.records import History
from edge_agent.demo.processes import LOOPBACK, Children, free_port
from edge_agent.history.write import write_history
from edge_agent.model.file import save_model
from edge_agent.model.model import Model
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.errors import NoAnswerError
from edge_agent.ntcip.load import Loader
from edge_agent.ntcip.snmp import Client
from edge_agent.ntcip.status import wall_clock
from edge_agent.service.mqtt import Connection
from edge_agent.sim.traffic import synthetic_history
from edge_agent.timing.plans import Plan

SYNTHETIC_DAY = date(2025, 10, 15)
_HEAD_START_REAL_S = 4.0
_LOOK_REAL_S = 0.01


@dataclass
class Observed:
    """The daemon's published switches, and what SNMP showed running at each look, by the controller's clock."""

    broker: str
    switches: list[Document] = field(default_factory=list)
    looks: list[tuple[datetime, Plan]] = field(default_factory=list)

    def first_seen(self, switch: Document) -> tuple[datetime, Plan] | None:
        """The first look, from the switch's decided time, that found its timing running."""
        decided = datetime.fromisoformat(f"{switch['date']}T{switch['start']}")
        timing = (switch["cycle"], {int(phase): split for phase, split in switch["splits"].items()})
        found = (look for look in self.looks if look[0] >= decided and (look[1].cycle_s, look[1].splits_s) == timing)
        return next(found, None)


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
        config = _private_copy(config, site)
        save_model(model, config.model.path)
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

        def start_feed() -> None:
            children.start_command("feed", str(counts), "--day", str(day.date), *shared)

        tasks = [
            asyncio.create_task(_listen(config, day, observed, start_feed)),
            asyncio.create_task(_look(config, observed)),
        ]
        try:
            while (now := clock.now()) < day.end:
                children.check()
                on_progress(max(0.0, (now - day.start) / (day.end - day.start)))
                for failed in (await asyncio.wait(tasks, timeout=0.1))[0]:
                    failed.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        return observed


def _private_copy(config: Config, path: Path) -> Config:
    """The site with its own model file, broker and controller, so that the demo touches nothing real."""
    document = config.model_dump(mode="json", include={"version", "site", "model", "timing", "control"})
    document["model"]["path"] = "model.npz"
    # On a clock this fast, the usual grace period is less than a busy computer's hiccup.
    document["control"] |= {"mode": "active", "grace_seconds": 0.6 * config.calendar.interval_s}
    document["mqtt"] = {"host": LOOPBACK, "port": free_port(socket.SOCK_STREAM)}
    document["controller"] = {"host": LOOPBACK, "port": free_port(socket.SOCK_DGRAM), "timeout_seconds": 1}
    document |= {"http": {"enabled": False}, "state_dir": "state"}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    return load_config(path)


async def _listen(config: Config, day: Day, observed: Observed, on_ready: Callable[[], None]) -> None:
    connection = Connection(config.mqtt, subscription=config.topic("+"))
    connection.open()
    ready = False
    try:
        while True:
            event = await connection.next_event(1.0)
            message = json.loads(event) if isinstance(event, bytes) else {}
            if message.get("online") and not ready:
                ready = True
                on_ready()
            if message.get("action") == "switch" and message["date"] == str(day.date):
                observed.switches.append(message)
    finally:
        await connection.close()


async def _look(config: Config, observed: Observed) -> None:
    client = Client(config.controller)
    running, local_time = mib.coordPatternStatus[0], mib.controllerLocalTime[0]
    loader, shown = Loader(client), 0
    stored = loader.stored
    try:
        while True:
            await asyncio.sleep(_LOOK_REAL_S)
            with suppress(NoAnswerError):
                if not shown:
                    await loader.basics()
                values = await client.get([running, local_time])
                number = values.number(running)
                if number != shown:  # A spare is rewritten while it is idle, so each is read as it starts.
                    pattern = None
                    if number <= mib.LAST_PATTERN:
                        stored |= await client.get(map(stored.slot(number).ref, stored.settings()))
                        pattern = stored.pattern(number)
                    timing, shown = Plan(pattern.cycle_s, pattern.splits_s, ()) if pattern else Plan(0, {}, ()), number
                observed.looks.append((wall_clock(values.number(local_time)), timing))
    finally:
        client.close()

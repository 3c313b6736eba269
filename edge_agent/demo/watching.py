"""Watching a demo from outside: what the daemon says over MQTT, and what SNMP shows the controller running."""

import json
from dataclasses import dataclass, field
from datetime import datetime

from edge_agent.config.schema import Config
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import Day
from edge_agent.mqtt.connection import Connection, LinkChange, Message
from edge_agent.ntcip import mib
from edge_agent.ntcip.readers.settings import Loader
from edge_agent.ntcip.readers.status import wall_clock
from edge_agent.ntcip.snmp.client import Client
from edge_agent.timing.plans import Plan


@dataclass(frozen=True)
class Look:
    """`time` is by the controller's own clock. It is `in_backup` once a command has lapsed."""

    time: datetime
    plan: Plan
    commanded: bool
    in_backup: bool = False

    def shows(self, plan: Document) -> bool:
        splits_s = {int(phase): split for phase, split in plan["splits"].items()}
        return (self.plan.cycle_s, self.plan.splits_s) == (plan["cycle"], splits_s)


@dataclass
class Observed:
    """The daemon's published switches, the counts by their start, and what each look at the controller found."""

    broker: str
    switches: list[Document] = field(default_factory=list)
    counts: dict[str, Document] = field(default_factory=dict)
    looks: list[Look] = field(default_factory=list)
    online: set[str] = field(default_factory=set)
    """The topics on which a service has said that it is listening."""

    def first_seen(self, switch: Document) -> Look | None:
        """The first look, from the switch's decided time, that found its timing running."""
        decided = datetime.fromisoformat(f"{switch['date']}T{switch['start']}")
        return next((look for look in self.looks if look.time >= decided and look.shows(switch)), None)

    def hear(self, event: LinkChange | Message | None, day: Day) -> None:
        if not isinstance(event, Message):
            return
        topic, message = event.topic.rpartition("/")[2], json.loads(event)
        if topic == "counts":
            self.counts[message["start"]] = message["counts"]
        elif message.get("online"):
            self.online.add(topic)
        elif message.get("action") == "switch" and message["date"] == str(day.date):
            self.switches.append(message)


async def listen(config: Config, day: Day, observed: Observed) -> None:
    connection = Connection(config.mqtt, subscription=map(config.topic, ("status", "fusion", "decisions", "counts")))
    connection.open()
    try:
        while True:
            observed.hear(await connection.next_event(1.0), day)
    finally:
        await connection.close()


class Readback:
    def __init__(self, config: Config) -> None:
        self._client = Client(config.controller)
        self._loader = Loader(self._client)
        self._number, self._plan = 0, Plan(0, {}, ())

    def close(self) -> None:
        self._client.close()

    async def look(self) -> Look:
        """Raises NoAnswerError."""
        running, command, control, local_time = (
            mib.coordPatternStatus[0],
            mib.systemPatternControl[0],
            mib.unitControlStatus[0],
            mib.controllerLocalTime[0],
        )
        if not self._number:
            await self._loader.basics()
        values = await self._client.get([running, command, control, local_time])
        if (number := values.number(running)) != self._number:
            self._plan, self._number = await self._read_pattern(number), number
        commanded, in_backup = values.number(command) != mib.RELEASE, values.number(control) == mib.Control.BACKUP
        return Look(wall_clock(values.number(local_time)), self._plan, commanded, in_backup)

    async def _read_pattern(self, number: int) -> Plan:
        """A spare is rewritten while it is idle, so each pattern is read as it starts."""
        if number > mib.LAST_PATTERN:
            return Plan(0, {}, ())
        stored = self._loader.stored
        stored |= await self._client.get(map(stored.slot(number).ref, stored.settings()))
        pattern = stored.pattern(number)
        return Plan(pattern.cycle_s, pattern.splits_s, (), pattern.offset_s)

"""Running the simulated controller as a process."""

import asyncio

import structlog

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Control
from edge_agent.sim.agent import Agent
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import Faults

BACKUP_S = 300
MIN_BACKUP_REAL_S = 0.5
_WATCH_REAL_S = 0.05

log = structlog.get_logger()


def backup_time_s(clock: Clock) -> int:
    """On a very fast clock it is longer, or every hiccup of the operating system would lapse a command."""
    return max(BACKUP_S, int(MIN_BACKUP_REAL_S * clock.speed))


async def serve(
    config: Config, controller: Controller, faults: Faults, clock: Clock, signal_id: str | None = None
) -> None:
    """Answer SNMP at the site file's controller address, and log each change of pattern, until cancelled."""
    address, values = config.controller, controller.database
    own_log = log.bind(signal=signal_id) if signal_id else log
    transport = await Agent(controller, clock, address, faults).listen()
    own_log.info("listening", host=address.host, port=address.port, backup_time_s=values[mib.unitBackupTime[0]])
    shown = None
    try:
        while True:
            faults.apply(now := clock.now())
            number, control = values.number(mib.coordPatternStatus[0]), values.number(mib.unitControlStatus[0])
            if shown != (state := (number, control, faults.active)):
                shown, pattern = state, controller.coordinator.pattern
                own_log.info(
                    "running",
                    time=f"{config.calendar.local(now):%Y-%m-%d %H:%M:%S}",
                    pattern={mib.FREE: "free", mib.FLASH: "flash"}.get(number, number),
                    control=Control(control).name.lower(),
                    splits=pattern and pattern.splits_s,
                    cut_short=controller.coordinator.cut_short_s(),
                    faults=sorted(faults.active),
                )
            await asyncio.sleep(_WATCH_REAL_S)
    finally:
        transport.close()

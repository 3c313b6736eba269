"""Playing a recorded day into MQTT, as a sensor would."""

import asyncio
from collections.abc import Callable, Sequence

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.counts.records import Count
from edge_agent.errors import RunError
from edge_agent.mqtt.connection import Connection, LinkChange
from edge_agent.mqtt.count_message import encode_count

PATIENCE_S = 30.0


async def feed(config: Config, counts: Sequence[Count], clock: Clock, on_sent: Callable[[], None]) -> None:
    """Publish each count when its interval ends, and return once the broker has them all."""
    connection = Connection(config.mqtt)
    connection.open()
    try:
        link = await connection.next_event(PATIENCE_S)
        if link is None:
            raise RunError(f"{config.mqtt.host}:{config.mqtt.port} is not an MQTT broker. Check mqtt.port.")
        if isinstance(link, LinkChange) and link.problem:
            raise RunError(link.problem)
        for count in counts:
            while wait_s := clock.real_seconds_until(count.start + config.calendar.interval_s):
                await asyncio.sleep(min(wait_s, 1.0))
            message = encode_count(count, config.calendar, config.site.intersection.movements)
            connection.publish(config.topic("counts"), message)
            on_sent()
        if not await connection.flush(PATIENCE_S):
            raise RunError("The MQTT broker did not acknowledge every count. Check that it runs, and feed again.")
    finally:
        await connection.close()

"""An MQTT broker for a computer without Mosquitto. amqtt can lose queued messages, so it is for the demo only."""

import asyncio
import sys

from amqtt.broker import Broker


async def serve(host: str, port: str) -> None:
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{host}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Broker(settings).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))

"""The centre's side of remote configuration: send pushes, and gather the cabinets' answers."""

import asyncio
import json
from collections.abc import Sequence

from edge_agent.config.mqtt import MqttSection
from edge_agent.control.to_json import Document
from edge_agent.errors import RunError
from edge_agent.mqtt.connection import Connection, LinkChange, Message
from edge_agent.mqtt.push_message import push_id, unverified

PATIENCE_S = 30.0
_FINAL = ("applied", "rejected", "rolled_back")
_SILENCE = {"state": "unanswered", "detail": "The broker has it. A cabinet that is offline takes it when it returns."}


async def send(broker: MqttSection, payloads: Sequence[bytes], wait_s: float) -> list[Document]:
    """Each push's last answer, once all are final or `wait_s` has passed."""
    prefixes = [unverified(payload).topic_prefix for payload in payloads]
    connection = Connection(broker, subscription=[f"{prefix}/config/state" for prefix in prefixes])
    connection.open()
    try:
        while not isinstance(link := await connection.next_event(PATIENCE_S), LinkChange):
            if link is None:
                raise RunError(f"{broker.host}:{broker.port} does not answer as an MQTT broker. Check mqtt.port.")
        if link.problem:
            raise RunError(link.problem)
        for prefix, payload in zip(prefixes, payloads, strict=True):
            connection.publish(f"{prefix}/config/set", payload)
            if not await connection.flush(max(wait_s, PATIENCE_S)):
                raise RunError(f"The broker did not take the push for {prefix}. Check its limit on message size.")
        ids = [push_id(payload) for payload in payloads]
        answers = await _gather(connection, ids, wait_s)
        return [answers[each] for each in ids]
    finally:
        await connection.close()


async def _gather(connection: Connection, ids: list[str], wait_s: float) -> dict[str, Document]:
    loop, answers = asyncio.get_running_loop(), dict.fromkeys(ids, _SILENCE)
    deadline = loop.time() + wait_s
    while loop.time() < deadline and any(answer["state"] not in _FINAL for answer in answers.values()):
        event = await connection.next_event(deadline - loop.time())
        if not isinstance(event, Message) or event.retained:
            continue
        try:
            answer = json.loads(event)
            if answer["push"] in answers:
                answers[answer["push"]] = {key: str(answer[key]) for key in ("state", "detail")}
        except (ValueError, TypeError, LookupError, RecursionError):
            continue
    return answers

"""A day lived through many `kill -9`s and broker restarts.

The clock runs at real speed, and jumps ahead from one boundary to the next. So the outcome does not depend on how
busy the computer is.
"""

import random
import time

from tests.support.peers import Subscriber
from tests.support.processes import fast_clock
from tests.support.service import Broker, Service, undisturbed
from tests.support.sites import UNUSUAL


def live_through_kills(site, processes, rounds, switches=None, seed=1):
    """Check the day up to its first `switches` against an undisturbed one. Returns how many counts and decisions.

    Every count is published once, so one that was acknowledged and not stored would be gone.
    """
    chance, broker = random.Random(seed), Broker(processes)
    service = Service(site, processes, broker, control={"grace_seconds": 800})
    day, messages = site.config.calendar.day(UNUSUAL), service.messages()
    decisions = [decision for decision in undisturbed(site) if not switches or decision.period <= switches]
    boundaries = sorted({decision.boundary for decision in decisions})
    kills_at, sent = chance.choices(boundaries, k=rounds), 0

    def publish(until, then):
        nonlocal sent
        with Subscriber(broker, "traffic/example") as bus:
            for message in messages[sent:until]:
                bus.publish("counts", message)
            sent = max(sent, until)
            then()

    def await_them():
        service.until(lambda status: status["intervals_received"] == sent)

    def kill_at_random():
        time.sleep(chance.choice([0, 0.003, 0.02, 0.3]) * chance.random())
        service.kill()

    for boundary in boundaries:
        due = day.instant(boundary)
        if not sent or any(decision.nominal_boundary == decision.boundary == boundary for decision in decisions):
            service.start(due - 200)  # in time to place a hold
            publish(boundary - 1, await_them)
            service.kill()
        clock = fast_clock(due + 5, 1)
        for _ in range(kills_at.count(boundary)):
            service.start(clock=clock)
            publish(boundary, kill_at_random)
            if chance.random() < 0.5:
                broker.restart()
        service.start(clock=clock)
        publish(boundary, await_them)
        if boundary != boundaries[-1]:
            service.kill()

    assert service.stored_counts() == [message["counts"] for message in messages[:sent]]
    plans = service.status()["plans"]
    assert plans == service.replayed_plans()[: decisions[-1].period + 1]
    kept = service.rows("SELECT json_extract(detail, '$.reason') FROM decisions WHERE kind != 'hold' ORDER BY id")
    assert [reason for (reason,) in kept[1:]] == [decision.reason for decision in decisions]
    return sent, len(decisions)

"""Whether the broker is still delivering a backlog. MQTT does not say, so it is judged by the flow of messages."""

from edge_agent.control.state import Setup
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store

QUIET_S = 3.0
"""A broker sends a backlog some 20 messages at a time, a round trip apart. This allows for a cellular link."""
QUIET_REAL_S = 0.25
"""The least, under a fast clock, which makes the broker no faster."""


class Backlog:
    """A backlog may come in any order, so the latest count is no sign of its end. A quiet spell is."""

    def __init__(self, store: Store, speed: float) -> None:
        self._store, self._quiet_s = store, max(QUIET_S, QUIET_REAL_S * speed)
        self.quiet_at = 0.0

    def stir(self, grace_s: float, now: float) -> None:
        """The link has come up, or a count has come out of turn or in a crowd, so more may follow."""
        self.quiet_at = now + min(self._quiet_s, grace_s / 2)

    def out_of_turn(self, interval: Interval, now: float) -> bool:
        """Whether it is older than the latest to have ended, or has a movement that the one before it lacks."""
        before = self._store.interval(interval.start - interval.seconds, interval.seconds)
        return interval.start + 2 * interval.seconds <= now or not interval.vehicles.keys() <= before.vehicles.keys()

    def may_fill_a_gap(self, setup: Setup, now: float) -> bool:
        """Whether it is too soon to give up on counts that today lacks. A whole day has nothing to wait for."""
        if now >= self.quiet_at:
            return False
        day = setup.calendar.day_at(now)
        ended = range(day.start, int(now) - day.interval_s + 1, day.interval_s)
        return any(len(self._store.interval(start, day.interval_s).vehicles) < len(setup.movements) for start in ended)

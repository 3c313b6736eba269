"""What becomes of each message on a count topic: it is stored, set aside until a clock is corrected, or rejected."""

import json
import time
from collections import Counter
from collections.abc import Callable

import structlog

from edge_agent.clock import Clock
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import Day
from edge_agent.errors import InputError
from edge_agent.host.logs import Throttle
from edge_agent.mqtt.connection import Message
from edge_agent.mqtt.count_message import NotEndedError
from edge_agent.service.daemon.backlog import Backlog
from edge_agent.service.daemon.counts_in import CountReader
from edge_agent.service.daemon.early_counts import EarlyCounts
from edge_agent.service.daemon.sensor_clocks import Sensor
from edge_agent.service.settings.in_force import InForce
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store

log = structlog.get_logger()


class Inbox:
    """`configure` has to be called before the first message. It adds to the store, and the caller saves.

    `own_clock_confirmed` says whether the controller's clock agrees with ours, and `more_queued` whether other
    messages are waiting. `on_rejection` is called for each rejection that is logged.
    """

    def __init__(
        self,
        store: Store,
        clock: Clock,
        tally: Counter[str],
        own_clock_confirmed: Callable[[], bool],
        more_queued: Callable[[], bool],
        on_rejection: Callable[[], None],
    ) -> None:
        self._store, self._clock, self._tally = store, clock, tally
        self._own_clock_confirmed = own_clock_confirmed
        self._more_queued = more_queued
        self._on_rejection = on_rejection
        self.warnings = Throttle(per_minute=30)  # A flood of bad messages must not fill the journal.
        self.backlog = Backlog(store, clock.speed)
        self._early = EarlyCounts(clock)
        self._sensors: dict[str, Sensor] = {}  # What is known of their clocks outlasts a reload.

    def configure(self, settings: InForce) -> None:
        self._settings = settings
        trained_until = settings.config.calendar.midnight(settings.trained_until)
        self._reader = CountReader(settings.config, self._store, trained_until, self._sensors)

    def receive(self, message: Message, today: Day) -> list[Interval]:
        """The intervals that the message changes, which are none if it is rejected."""
        moved_before = self._reader.moved
        try:
            intervals = self._take(message, self._clock.now())
        except InputError as error:
            self._reject(message, error)
            return []
        self._tally["messages_accepted"] += 1
        if intervals and intervals[0].start + today.interval_s < today.start and self.warnings.allows():
            start = self._settings.config.calendar.local(intervals[0].start).isoformat()
            log.warning("count_unused", start=start, detail="It is for an earlier day, and is kept only for training.")
        if self._reader.moved > moved_before:  # The sensor's clock is the wrong one, for those set aside too.
            return [*intervals, *self._recover_early()]
        return intervals

    def receive_own(self, message: Document) -> list[Interval]:
        """As `receive`, for a count message that the daemon has made from the controller's detectors."""
        topic = self._settings.config.topic("counts")
        try:
            return self._reader.read(json.dumps(message).encode(), topic, self._clock.now())
        except InputError as error:
            log.warning("controller_count_rejected", start=message["start"], error=str(error))
            return []

    def recover_after_clock_step(self) -> list[Interval]:
        """If this computer's clock has just been stepped, the counts set aside that turn out to be sound."""
        if not self._early.clock_stepped():
            return []
        self._reader.clocks.forget()
        return self._recover_early()

    def expect_backlog(self) -> None:
        self.backlog.stir(self._settings.config.control.grace_seconds, self._clock.now())

    def lateness_s(self, now: float) -> float:
        return self._reader.clocks.lateness_s(now)

    def sensor_clock(self) -> Document:
        return self._reader.clocks.document(self._clock.now(), self._own_clock_confirmed())

    def _take(self, message: Message, arrived: float) -> list[Interval]:
        intervals = self._reader.read(message, message.topic, arrived, self._own_clock_confirmed())
        for interval in intervals:
            self._store.add_interval(interval)  # The next message may add to it.
        if self._more_queued() or any(self.backlog.out_of_turn(interval, arrived) for interval in intervals):
            self.expect_backlog()
        return intervals

    def _reject(self, message: Message, error: InputError) -> None:
        if isinstance(error, NotEndedError):
            self._early.keep(message, time.monotonic())
        self._tally["messages_rejected"] += 1
        if self.warnings.allows():
            rejected = self._tally["messages_rejected"]
            log.warning("message_rejected", topic=message.topic[:200], error=str(error), rejected=rejected)
            self._on_rejection()

    def _recover_early(self) -> list[Interval]:
        intervals: list[Interval] = []

        def take(message: Message, arrived: float) -> None:
            intervals.extend(self._take(message, arrived))

        if taken := self._early.judge_again(take):
            log.info("counts_recovered", messages=taken)
        return intervals

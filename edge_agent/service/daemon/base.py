"""What every daemon does: take in counts, keep a controller on its target, report, and change its settings.

One asyncio loop owns the state, with a task each for the decisions, the controller and its detectors. What is
decided, and how, is left to a site's daemon in `main` and a corridor's in `service.corridor`.
"""

import asyncio
import os
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Coroutine
from typing import Any, Generic, TypeVar, cast

import structlog

from edge_agent.clock import Clock
from edge_agent.control.to_json import Document
from edge_agent.errors import RunError
from edge_agent.host import memory_use
from edge_agent.host.systemd import Notifier
from edge_agent.mqtt.connection import LinkChange, Message
from edge_agent.mqtt.count_message import encode_count
from edge_agent.service.daemon.controller_counts import ControllerCounts
from edge_agent.service.daemon.controller_loop import Aim, ControllerLoop, Supervise
from edge_agent.service.daemon.inbox import Inbox
from edge_agent.service.daemon.status_out import StatusPublisher
from edge_agent.service.daemon.topics import Topics
from edge_agent.service.retraining.scheduler import Retrainer
from edge_agent.service.settings.in_force import InForce
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.service.settings.push_trial import PushTrials
from edge_agent.service.status.server import StatusServer
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store

LONGEST_SLEEP_REAL_S = 5.0
"""The wall clock may be stepped during a sleep."""
WATCHFUL_SLEEP_REAL_S = 0.2
"""While a push is on trial or retraining runs."""

log = structlog.get_logger()


OwnSettings = TypeVar("OwnSettings", bound=InForce)


class BaseDaemon(ABC, Generic[OwnSettings, Aim]):
    """The manager's settings stay of one kind, since neither a reload nor a push can add or remove `membership`."""

    def __init__(self, manager: SettingsManager, clock: Clock) -> None:
        self._clock, self._manager = clock, manager
        self._settings = cast(OwnSettings, manager.good)
        config = self._settings.config
        self._store, self._notifier = Store(config.state_dir, on_loss=manager.write_again), Notifier()
        if self._activate_between_days(clock.now()):
            self._settings = cast(OwnSettings, manager.good)
        self._tally: Counter[str] = Counter()
        self._retrainer = Retrainer(manager.local.path, self._settings, clock, self._tally)
        self._topics = Topics(config, self._other_topics(self._settings))
        self._controller = ControllerLoop(
            config, self._supervision(self._settings), clock, self._store, self._publish_status
        )
        self._counting = ControllerCounts(config, clock, on_news=lambda: self._topics.connection.interrupt())
        self._trials = PushTrials(manager, self._store, self._apply, self._publish_answer, self._tally)
        self._status_server = StatusServer(self)
        self._status = StatusPublisher(self._notifier, self._headline)
        self._inbox = Inbox(
            self._store,
            clock,
            self._tally,
            own_clock_confirmed=lambda: self._controller.clock_agrees,
            more_queued=lambda: self._topics.connection.waiting > 0,
            on_rejection=self._publish_status,
        )
        self._more_coming = False
        self._reload_wanted = False
        self._started = time.time()

    @abstractmethod
    def brief_status(self) -> Document:
        """For the status topic, so it has nothing that changes from moment to moment but the time."""

    @abstractmethod
    def full_status(self) -> Document: ...

    @abstractmethod
    def page(self) -> str: ...

    @abstractmethod
    def metrics(self) -> bytes: ...

    @abstractmethod
    def _headline(self, status: Document) -> str:
        """The brief status in a line, for systemd."""

    @abstractmethod
    def _supervision(self, settings: OwnSettings) -> Supervise[Aim]: ...

    @property
    @abstractmethod
    def _wake(self) -> float:
        """When `_step` is next due, if no count comes."""

    @abstractmethod
    def _prepare_the_decisions(self) -> None:
        """At the start, and after each change of settings. `_step` follows at once."""

    @abstractmethod
    def _step(self, intervals: list[Interval], now: float) -> None:
        """Take in those counts, decide what is due, save the store, and give the controller its target."""

    def _other_topics(self, settings: OwnSettings) -> list[str]:
        """To be subscribed to beside the site's own."""
        return []

    def _keeps_supervisor(self, settings: OwnSettings) -> bool:
        """Whether the controller's task goes on as it is under new settings. Otherwise it reads everything again."""
        return False

    def _work(self) -> list[Coroutine[None, None, None]]:
        return [self._decide(), self._controller.run(), self._counting.run()]

    async def _wind_down(self) -> None:
        """Once the tasks have ended."""
        await self._controller.close()

    def reloads(self) -> Document:
        return {
            "site": self._settings.config.site.id,
            "pid": os.getpid(),
            "begun": self._tally["reloads_begun"],
            "ended": self._tally["reloads_ended"],
            "refusal": self._trials.reload_problem,
        }

    def request_reload(self) -> None:
        self._reload_wanted = True
        self._topics.connection.interrupt()

    async def run(self) -> None:
        """Run until cancelled. However it ends, the controller is released to its schedule."""
        config = self._settings.config
        log.info("starting", site=config.site.id, mode=config.control.mode, counts_topic=self._topics.subscriptions[0])
        asyncio.get_running_loop().set_exception_handler(self._on_stray_error)
        self._take_up_the_day()
        await self._status_server.open(config)
        self._topics.open()
        self._notifier.send("READY=1")
        tasks = [asyncio.create_task(work) for work in self._work()]
        try:
            await asyncio.gather(*tasks)
        finally:
            self._notifier.send("STOPPING=1")
            feeding = asyncio.create_task(self._notifier.keep_feeding())
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await self._wind_down()
            self._retrainer.stop("The daemon stopped while it ran.")
            self._status_server.close()
            await self._topics.close()
            self._store.close()
            feeding.cancel()
            log.info("stopped")

    async def _decide(self) -> None:
        """The watchdog is fed from here alone, so it starves if this loop sticks or the MQTT thread ends."""
        while True:
            if self._topics.connection.thread_died:
                raise RunError("The MQTT thread has ended, so no count can arrive. Start the daemon again.")
            self._notifier.feed()
            await asyncio.sleep(0)  # A flood of messages must not starve the renewals.
            await self._handle(await self._topics.connection.next_event(self._sleep_s()))
            if self._reload_wanted:
                await self._reload()
            controller_problem = None if self._controller.answering else self._controller.report.detail
            await self._trials.judge(self._topics.trial_problem, controller_problem, self._controller.settled)
            if self._retrainer.poll(may_start=not self._trials.on_trial):
                self._publish_status()

    def _sleep_s(self) -> float:
        wake = self._wake
        if self._more_coming:
            wake = min(wake, self._inbox.backlog.quiet_at)
        if self._trials.on_trial or self._retrainer.running:
            longest_s = WATCHFUL_SLEEP_REAL_S
        else:
            wake, longest_s = min(wake, self._retrainer.start), LONGEST_SLEEP_REAL_S
        return min(self._clock.real_seconds_until(wake), self._notifier.feed_every_s, longest_s)

    async def _handle(self, event: LinkChange | Message | None) -> None:
        """`event` is None when the wait for one has timed out."""
        topics = self._topics  # A push may replace them, and a message is acknowledged where it came.
        intervals = self._inbox.recover_after_clock_step()
        intervals += self._take_controller_counts()
        message = event if isinstance(event, Message) else None
        if isinstance(event, LinkChange):
            self._on_link(event)
        elif message is not None:
            intervals += await self._route(message)

        # A message that changes no count costs no step of the core, so that a flood of them stays cheap.
        backlog_ended = self._more_coming and not topics.connection.waiting
        decision_due = self._clock.now() >= self._wake
        if message is not None and not (intervals or backlog_ended or decision_due):
            topics.settle(message, saved=not self._store.unsaved)
            return
        self._advance(intervals)
        topics.settle(message, saved=not self._store.unsaved)
        await asyncio.sleep(0)  # The controller hears of a decision before the status is drawn up.
        self._publish_status()

    async def _route(self, message: Message) -> list[Interval]:
        """Pass a message to the part that its topic is for. Returns the count intervals that it changes."""
        topic = self._topics.config.topic
        if message.topic == topic("config/set"):
            await self._trials.push(message, self._controller.unreachable)
            return []
        if message.topic == topic("config/state"):
            self._topics.hear_answer(message)
            return []
        return self._inbox.receive(message, self._day)

    def _take_controller_counts(self) -> list[Interval]:
        """They are taken directly, so they need no broker. The copy that it sends back is a repeat, and is ignored."""
        config, intervals = self._settings.config, []
        for count in self._counting.take():
            message = encode_count(count, config.calendar, config.site.intersection.movements)
            self._topics.connection.publish(config.topic("counts"), message)
            intervals += self._inbox.receive_own(message)
        return intervals

    def _advance(self, intervals: list[Interval]) -> None:
        now = self._clock.now()
        today = self._settings.config.calendar.day_at(now)  # New settings may have changed the calendar.
        if today != self._day and self._activate_between_days(now):
            # The schedules are the same, so the controller is not disturbed.
            self._change_to(cast(OwnSettings, self._manager.good))
        self._step(intervals, now)

    def _activate_between_days(self, now: float) -> bool:
        """A day with a stored decision has begun, and keeps its model. Returns whether the settings have changed."""
        before = self._manager.good
        self._day = self._settings.config.calendar.day_at(now)
        if not self._store.open_day(self._day)[1]:
            self._manager.activate_retrained(self._day.date)
        return self._manager.good is not before

    def _take_up_the_day(self) -> None:
        self._prepare_the_day()
        self._inbox.expect_backlog()
        self._advance([])

    def _prepare_the_day(self) -> None:
        if problem := self._settings.retrained_problem:
            log.error("retrained_model_ignored", detail=problem)
        self._inbox.configure(self._settings)
        self._prepare_the_decisions()

    async def _reload(self) -> None:
        self._reload_wanted = False
        self._notifier.reloading()
        await self._trials.reload()
        self._notifier.send("READY=1")  # After a refusal too, or systemd would wait for ever.
        self._publish_status()

    async def _apply(self, in_force: InForce) -> None:
        """Whatever can fail comes first. The core and the controller then change together, with no wait between."""
        settings = cast(OwnSettings, in_force)
        old, config, other_topics = self._topics, settings.config, self._other_topics(settings)
        same_broker = (config.mqtt, config.topic_prefix) == (old.config.mqtt, old.config.topic_prefix)
        # Certificates are renewed under the same names, so with TLS it always connects again.
        if not same_broker or config.mqtt.tls or other_topics != self._other_topics(self._settings):
            topics = Topics(config, other_topics, on_trial=self._trials.on_trial and not same_broker)
            await old.close(successor=topics)
            self._topics = topics
            topics.open()
        if not self._keeps_supervisor(settings):
            self._controller.reconfigure(config, self._supervision(settings))
        self._counting.reconfigure(config)
        self._change_to(settings)
        self._advance([])
        await self._status_server.open(config)

    def _change_to(self, settings: OwnSettings) -> None:
        """To be followed at once by `_step`."""
        asyncio.get_running_loop().call_later(memory_use.AFTER_REAL_S, memory_use.give_back)
        self._settings, self._topics.config = settings, settings.config
        self._retrainer.reconfigure(settings)
        self._prepare_the_day()

    def _on_link(self, link: LinkChange) -> None:
        self._topics.note(link)
        if link.problem is None:
            self._tally["mqtt_connections"] += 1
            self._inbox.expect_backlog()
            self._status.forget()  # The broker may have put the last will in its place.
            self._trials.announce()

    def _other_problems(self, *of_the_decisions: str | None) -> list[str]:
        problems = (*of_the_decisions, self._counting.problem, self._trials.reload_problem, self._status_server.problem)
        return [problem for problem in problems if problem]

    def _tally_with_sets(self) -> Counter[str]:
        return self._tally + Counter(sets=self._controller.sets, sets_failed=self._controller.failed_sets)

    def _publish_status(self) -> None:
        self._status.publish(self.brief_status(), self._topics)

    def _publish_answer(self, answer: Document) -> None:
        self._topics.answer(answer)

    def _on_stray_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """pysnmp raises into the loop on a reply that it cannot decode. The text may hold the community."""
        if self._inbox.warnings.allows():
            log.warning("stray_error", kind=type(context.get("exception")).__name__)

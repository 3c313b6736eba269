"""The daemon. One asyncio loop owns the state, with a task each for the core, the controller and its detectors."""

import asyncio
import json
import time
from collections import Counter
from typing import Any

import structlog

from edge_agent.clock import Clock
from edge_agent.control import to_json
from edge_agent.control.resume import Entry, Hold
from edge_agent.errors import InputError, RunError
from edge_agent.host import memory_use
from edge_agent.host.logs import Throttle
from edge_agent.host.systemd import Notifier
from edge_agent.model.model import notices
from edge_agent.mqtt.connection import LinkChange, Message
from edge_agent.mqtt.count_message import NotEndedError, encode_count
from edge_agent.service.daemon.backlog import Backlog
from edge_agent.service.daemon.controller_counts import ControllerCounts
from edge_agent.service.daemon.controller_loop import ControllerLoop
from edge_agent.service.daemon.counts_in import Intake
from edge_agent.service.daemon.decision_loop import DecisionLoop
from edge_agent.service.daemon.early_counts import EarlyCounts
from edge_agent.service.daemon.sensor_clocks import Sensor
from edge_agent.service.daemon.topics import Bus
from edge_agent.service.retraining.scheduler import Retrainer
from edge_agent.service.settings.current import Settings
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.service.settings.push_trial import PushTrials
from edge_agent.service.status.document import View, headline, status_document
from edge_agent.service.status.server import StatusServer
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.schema import count_days
from edge_agent.service.store.store import Store

LONGEST_SLEEP_REAL_S = 5.0
"""The wall clock may be stepped during a sleep."""
WATCHFUL_SLEEP_REAL_S = 0.2
"""While a push is on trial or retraining runs."""

log = structlog.get_logger()


class Daemon:
    def __init__(self, remote: SettingsManager, clock: Clock) -> None:
        self._clock, self._remote, self._settings = clock, remote, remote.good
        config = self._settings.config
        self._store, self._notifier = Store(config.state_dir, on_loss=remote.write_again), Notifier()
        if self._adopt_between_days(clock.now()):
            self._settings = remote.good
        self._tally: Counter[str] = Counter()
        self._retrainer = Retrainer(remote.local.path, self._settings, clock, self._tally)
        self._bus = Bus(config)
        self._steering = ControllerLoop(config, self._settings.for_steering, clock, self._store, self._publish_status)
        self._counting = ControllerCounts(config, clock, on_news=lambda: self._bus.connection.interrupt())
        self._changes = PushTrials(remote, self._store, self._apply, self._publish_answer, self._tally)
        self._web = StatusServer(self._view)
        self._rejection_log = Throttle(per_minute=30)
        self._early = EarlyCounts(clock)
        self._backlog = Backlog(self._store, clock.speed)
        self._sensors: dict[str, Sensor] = {}  # What is known of their clocks outlasts a reload.
        self._more_coming = False
        self._logged_sensor_clock = "unknown"
        self._reload_wanted = False
        self._published_status: to_json.Document | None = None
        self._started = time.time()

    def request_reload(self) -> None:
        self._reload_wanted = True
        self._bus.connection.interrupt()

    async def run(self) -> None:
        """Run until cancelled. However it ends, the controller is handed back to its schedule."""
        config = self._settings.config
        log.info("starting", site=config.site.id, mode=config.control.mode, counts_topic=self._bus.topics[0])
        asyncio.get_running_loop().set_exception_handler(self._on_stray_error)
        self._take_up_the_day()
        await self._web.open(config)
        self._bus.open()
        self._notifier.send("READY=1")
        tasks = [asyncio.create_task(work) for work in (self._decide(), self._steering.run(), self._counting.run())]
        try:
            await asyncio.gather(*tasks)
        finally:
            self._notifier.send("STOPPING=1")
            feeding = asyncio.create_task(self._notifier.keep_feeding())
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await self._steering.close()
            self._retrainer.stop("The daemon stopped while it ran.")
            self._web.close()
            await self._bus.close()
            self._store.close()
            feeding.cancel()
            log.info("stopped")

    async def _decide(self) -> None:
        """The watchdog is fed from here alone, so it starves if this loop sticks or the MQTT thread ends."""
        while True:
            if self._bus.connection.thread_died:
                raise RunError("The MQTT thread has ended, so no count can arrive. Start the daemon again.")
            self._notifier.feed()
            await asyncio.sleep(0)  # A flood of messages must not starve the renewals.
            await self._handle(await self._bus.connection.next_event(self._sleep_s()))
            if self._reload_wanted:
                await self._reload()
            controller_problem = None if self._steering.answering else self._steering.report.detail
            await self._changes.judge(self._bus.trial_problem, controller_problem, self._steering.settled)
            if self._retrainer.poll(may_start=not self._changes.on_trial):
                self._publish_status()

    def _sleep_s(self) -> float:
        wake = min(self._today.wake, self._backlog.quiet_at) if self._more_coming else self._today.wake
        if self._changes.on_trial or self._retrainer.running:
            longest_s = WATCHFUL_SLEEP_REAL_S
        else:
            wake, longest_s = min(wake, self._retrainer.start), LONGEST_SLEEP_REAL_S
        return min(self._clock.real_seconds_until(wake), self._notifier.feed_every_s, longest_s)

    async def _handle(self, event: LinkChange | Message | None) -> None:
        bus, intervals = self._bus, []
        if self._early.clock_stepped():
            self._intake.clocks.forget()
            intervals += self._recover_early()
        intervals += self._take_controller_counts()
        if isinstance(event, LinkChange):
            self._on_link(event)
        elif event is not None and event.topic == bus.config.topic("config/set"):
            await self._changes.push(event, self._steering.unreachable)
        elif event is not None and event.topic == bus.config.topic("config/state"):
            bus.hear_answer(event)
        elif event is not None:
            intervals += self._read(event)
        message = event if isinstance(event, Message) else None
        drained = self._more_coming and not bus.connection.waiting
        if intervals or message is None or drained or self._clock.now() >= self._today.wake:
            self._advance(intervals)
            bus.settle(message, saved=not self._store.unsaved)
            await asyncio.sleep(0)  # The controller hears of a decision before the status is drawn up.
            self._publish_status()
        else:
            bus.settle(message, saved=not self._store.unsaved)

    def _read(self, message: Message) -> list[Interval]:
        moved_before = self._intake.moved
        try:
            intervals = self._take(message, self._clock.now())
        except InputError as error:
            if isinstance(error, NotEndedError):
                self._early.keep(message, time.monotonic())
            self._tally["messages_rejected"] += 1
            if self._rejection_log.allows():
                rejected = self._tally["messages_rejected"]
                log.warning("message_rejected", topic=message.topic[:200], error=str(error), rejected=rejected)
                self._publish_status()
            return []
        self._tally["messages_accepted"] += 1
        day = self._today.state.day
        if intervals and intervals[0].start + day.interval_s < day.start and self._rejection_log.allows():
            start = self._settings.config.calendar.local(intervals[0].start).isoformat()
            log.warning("count_unused", start=start, detail="It is for an earlier day, and is kept only for training.")
        if self._intake.moved > moved_before:  # The sensor's clock is the wrong one, for those set aside too.
            intervals = [*intervals, *self._recover_early()]
        return intervals

    def _take(self, message: Message, arrived: float) -> list[Interval]:
        intervals = self._intake.read(message, message.topic, arrived, self._own_clock_confirmed)
        for interval in intervals:
            self._store.add_interval(interval)  # The next message may add to it.
        if self._bus.connection.waiting or any(self._backlog.out_of_turn(each, arrived) for each in intervals):
            self._backlog.stir(self._settings.setup, self._clock.now())
        return intervals

    def _take_controller_counts(self) -> list[Interval]:
        """They are taken directly, so they need no broker. The copy that it sends back is a repeat, and is ignored."""
        config, intervals = self._settings.config, []
        topic = config.topic("counts")
        for count in self._counting.take():
            message = encode_count(count, config.calendar, config.site.intersection.movements)
            self._bus.connection.publish(topic, message)
            try:
                intervals += self._intake.read(json.dumps(message).encode(), topic, self._clock.now())
            except InputError as error:
                log.warning("controller_count_rejected", start=message["start"], error=str(error))
        return intervals

    @property
    def _own_clock_confirmed(self) -> bool:
        """The controller is in neither of these states unless its clock agrees with ours."""
        return self._steering.report.state in ("ready", "commanding")

    def _recover_early(self) -> list[Interval]:
        intervals: list[Interval] = []
        if taken := self._early.judge_again(lambda message, arrived: intervals.extend(self._take(message, arrived))):
            log.info("counts_recovered", messages=taken)
        return intervals

    def _advance(self, intervals: list[Interval]) -> None:
        """Counts and the decisions that they lead to are saved together, before anyone hears of either."""
        now = self._clock.now()
        if not self._day.start <= now < self._day.end and self._adopt_between_days(now):
            self._change_to(self._remote.good)  # The schedules are the same, so the controller is not disturbed.
        queued = self._bus.connection.waiting > 0
        self._more_coming = queued or self._backlog.may_fill_a_gap(self._settings.setup, now)
        made = self._today.advance(now, intervals, self._more_coming, self._intake.clocks.lateness_s(now))
        self._store.save()
        self._steering.aim(self._today.target)
        for entry in made:
            self._announce(entry)

    def _announce(self, entry: Entry) -> None:
        if isinstance(entry.decision, Hold):
            return
        if entry.forecast:
            self._bus.publish("forecast", to_json.forecast_document(self._today.setup, entry.forecast))
        decision = to_json.decision_document(self._today.setup, entry.decision)
        self._tally[f"decisions_{decision['action']}"] += 1
        log.info("decision", mode=self._settings.config.control.mode, **decision)
        self._bus.publish("decisions", decision)

    def _adopt_between_days(self, now: float) -> bool:
        """A day with a stored decision has begun, and keeps its model. Returns whether the settings have changed."""
        before = self._remote.good
        self._day = self._settings.config.calendar.day_at(now)
        if not self._store.open_day(self._day)[1]:
            self._remote.adopt_retrained(self._day.date)
        return self._remote.good is not before

    def _take_up_the_day(self) -> None:
        self._prepare_the_day()
        self._backlog.stir(self._settings.setup, self._clock.now())
        self._advance([])

    def _prepare_the_day(self) -> None:
        config, setup = self._settings.config, self._settings.setup
        for notice in notices(config, self._settings.model):
            log.warning("not_in_force", detail=notice)
        if problem := self._settings.retrained_problem:
            log.error("retrained_model_ignored", detail=problem)
        trained_until = config.calendar.midnight(self._settings.model.last_day)
        self._intake = Intake(config, self._store, trained_until, self._sensors)
        self._today = DecisionLoop(setup, self._store, count_days(config) * 24 * setup.intervals_per_hour)

    async def _reload(self) -> None:
        self._reload_wanted = False
        self._notifier.reloading()
        await self._changes.reload()
        self._notifier.send("READY=1")  # After a refusal too, or systemd would wait for ever.
        self._publish_status()

    async def _apply(self, settings: Settings) -> None:
        """Whatever can fail comes first. The core and the controller then change together, with no wait between."""
        old, config = self._bus, settings.config
        same_broker = (config.mqtt, config.topic_prefix) == (old.config.mqtt, old.config.topic_prefix)
        if not same_broker or config.mqtt.tls:  # Certificates are renewed under the same names.
            bus = Bus(config, on_trial=self._changes.on_trial and not same_broker)
            await old.close(successor=bus)
            self._bus = bus
            bus.open()
        self._steering.reconfigure(config, settings.for_steering)
        self._counting.reconfigure(config)
        self._change_to(settings)
        self._advance([])
        await self._web.open(config)

    def _change_to(self, settings: Settings) -> None:
        """To be followed at once by `Today.advance`."""
        asyncio.get_running_loop().call_later(memory_use.AFTER_REAL_S, memory_use.give_back)
        self._settings, self._bus.config = settings, settings.config
        self._retrainer.reconfigure(settings)
        self._prepare_the_day()

    def _on_link(self, link: LinkChange) -> None:
        self._bus.note(link)
        if link.problem is None:
            self._tally["mqtt_connections"] += 1
            self._backlog.stir(self._settings.setup, self._clock.now())
            self._published_status = None  # The broker may have put the last will in its place.
            self._changes.announce()

    def _view(self) -> View:
        problems = (self._today.problem, self._counting.problem, self._changes.reload_problem, self._web.problem)
        return View(
            now=self._clock.now(),
            started=self._started,
            settings=self._settings,
            state=self._today.state,
            journal=self._today.journal,
            controller=self._steering.report,
            broker_problem=self._bus.problem,
            sensor_clock=self._intake.clocks.document(self._clock.now(), self._own_clock_confirmed),
            store=self._store,
            other_problems=[problem for problem in problems if problem],
            retraining=self._retrainer.document(),
            tally=self._tally + Counter(sets=self._steering.sets, sets_failed=self._steering.failed_sets),
        )

    def _publish_status(self) -> None:
        """Retained, and only on a change. So `online` also says that the subscriptions are in place."""
        status = status_document(self._view())
        self._log_sensor_clock(status["sensor_clock"])
        timeless = status | {"time": None}
        if timeless != self._published_status:
            self._published_status = timeless
            self._notifier.send(f"STATUS={headline(status)}")
            if self._bus.problem is None:
                self._bus.publish("status", status, retain=True)

    def _log_sensor_clock(self, sensor_clock: to_json.Document) -> None:
        if sensor_clock["state"] != self._logged_sensor_clock and sensor_clock["error_s"] is not None:
            log.warning("sensor_clock_wrong", **sensor_clock)
        self._logged_sensor_clock = sensor_clock["state"]

    def _publish_answer(self, answer: to_json.Document) -> None:
        self._bus.answer(answer)

    def _on_stray_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """pysnmp raises into the loop on a reply that it cannot decode. The text may hold the community."""
        if self._rejection_log.allows():
            log.warning("stray_error", kind=type(context.get("exception")).__name__)

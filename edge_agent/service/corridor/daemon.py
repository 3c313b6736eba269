"""The daemon of a corridor's cabinet. `service.daemon.base` has what it shares with a lone site's.

A count becomes a SET in five steps:

    inbox               each cabinet stores its own counts, and a member relays them to the master
    master_loop         the master's core decides where to depart from the schedule
    station             that is ordered, signed, if every member is ready; each member checks it and confirms
    order_link          carries the orders and the reports
    controller_loop     each controller is brought to the ordered plan, by `ntcip.writers.member_supervisor`
"""

import secrets
from collections.abc import Coroutine
from functools import partial

import structlog

from edge_agent.clock import Clock
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import Day
from edge_agent.host import memory_use
from edge_agent.mqtt.connection import LinkChange, Message
from edge_agent.mqtt.corridor_messages import COUNT
from edge_agent.ntcip.writers.member_supervisor import MemberSupervisor
from edge_agent.orders.member import Wanted
from edge_agent.orders.messages import PlanSpan, RefusedMessageError, Sighting
from edge_agent.service.corridor import status
from edge_agent.service.corridor.count_repeats import CountRepeats
from edge_agent.service.corridor.master_loop import MasterLoop
from edge_agent.service.corridor.members_counts import SignalStores
from edge_agent.service.corridor.order_link import OrderLink
from edge_agent.service.corridor.station import Station
from edge_agent.service.daemon.base import LONGEST_SLEEP_REAL_S, BaseDaemon
from edge_agent.service.daemon.controller_loop import Supervise
from edge_agent.service.settings.corridor import CorridorSettings
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.schema import kept_intervals

log = structlog.get_logger()


class CorridorDaemon(BaseDaemon[CorridorSettings, Wanted]):
    def __init__(self, manager: SettingsManager, clock: Clock) -> None:
        super().__init__(manager, clock)
        config = self._settings.config
        self._signals = SignalStores(config.state_dir, config.site.id, self._store)
        self._link = OrderLink(self._on_order_link, self._order_link_sleep_s)
        self._station, self._controller_settings = self._new_station(), config.controller
        self._master: MasterLoop | None = None
        self._repeats = CountRepeats()
        self._pruned_on: Day | None = None
        self._last_refusal: str | None = None
        self._refusal_since_order: str | None = None
        self._logged_spans: tuple[PlanSpan, ...] = ()

    def brief_status(self) -> Document:
        return status.brief_corridor_status(self._view())

    def full_status(self) -> Document:
        return status.full_corridor_status(self._view())

    def page(self) -> str:
        from edge_agent.service.corridor.page import render_corridor_page

        return render_corridor_page(self._view())

    def metrics(self) -> bytes:
        from edge_agent.service.corridor.metrics import render_corridor_metrics  # Only if it is scraped.

        return render_corridor_metrics(self._view())

    def _headline(self, brief: Document) -> str:
        return status.corridor_headline(brief)

    def _supervision(self, settings: CorridorSettings) -> Supervise[Wanted]:
        return partial(
            MemberSupervisor, settings.config, settings.signal, settings.timing, self._clock, self._on_sighting
        )

    def _keeps_supervisor(self, settings: CorridorSettings) -> bool:
        """Reading a slow controller again takes so long that an ordered plan would lapse, at every signal."""
        new, old = settings, self._settings
        same = (new.config.controller, new.signal, new.terms()) == (old.config.controller, old.signal, old.terms())
        return same and self._station.member.wanted(self._clock.now()) is not None

    def _other_topics(self, settings: CorridorSettings) -> list[str]:
        """Relayed counts come by the lasting session, so the broker keeps them for a master that is away."""
        return list(settings.roster.senders(COUNT, settings.config.site.id))

    def _work(self) -> list[Coroutine[None, None, None]]:
        return [*super()._work(), self._link.run()]

    async def _wind_down(self) -> None:
        self._link.send(self._station.farewell(self._clock.now(), "Its daemon has been stopped."))
        await super()._wind_down()
        await self._link.close()
        self._signals.close()

    @property
    def _wake(self) -> float:
        return min(self._master.wake, self._day.end) if self._master else self._day.end

    def _prepare_the_decisions(self) -> None:
        """The order in force outlasts a reload, unless what was agreed or the controller has changed."""
        settings, config, station = self._settings, self._settings.config, self._new_station()
        agreed = (self._station.terms, self._station.roster, self._controller_settings)
        if (station.terms, station.roster, config.controller) != agreed:
            self._link.send(self._station.farewell(self._clock.now(), "Its settings have changed."))
            self._station, self._controller_settings = station, config.controller
        self._link.configure(config.mqtt, self._station.topics)
        self._master = None
        if settings.setup:
            digest = station.terms.timing_digest
            self._master = MasterLoop(settings.setup, digest, self._store, self._signals, kept_intervals(config))

    def _new_station(self) -> Station:
        terms = self._settings.terms(1.0 if self._clock.waits else self._clock.speed)
        return Station(terms, self._settings.roster, secrets.token_hex(8))

    async def _route(self, message: Message) -> list[Interval]:
        if self._master is None or message.topic not in self._other_topics(self._settings):
            return await super()._route(message)
        try:
            count = self._station.read_relayed(message.topic, message, self._clock.now())
        except RefusedMessageError as refusal:
            self._note_refusal(message, refusal)
            return []
        if interval := self._signals.add(count, self._master.movements[count.site]):
            self._master.note(count.site, interval)
        return []

    def _step(self, intervals: list[Interval], now: float) -> None:
        if self._pruned_on != self._day:
            self._pruned_on = self._day
            self._store.prune(kept_intervals(self._settings.config))
        for interval in intervals:
            self._store.add_interval(interval)
            if self._master:
                self._master.note(self._settings.config.site.id, interval)
            self._relay(interval)
        self._store.save()
        self._exchange()

    def _relay(self, interval: Interval) -> None:
        for topic, payload in self._station.relay(interval):
            self._topics.connection.publish(topic, payload)

    def _repeat_counts(self, now: float) -> None:
        order = self._station.member.order
        masters_token = order.tokens.get(self._station.roster.master) if order else None
        if self._topics.problem is None and self._repeats.is_due(masters_token, now):
            for interval in self._store.open_day(self._day)[0]:
                self._relay(interval)

    def _on_link(self, link: LinkChange) -> None:
        super()._on_link(link)
        self._repeats.note_break()

    def _exchange(self) -> None:
        """Decide what is due, say what is new to the other cabinets, and give the controller its plan."""
        station, now = self._station, self._clock.now()
        if self._master and self._day.start <= now < self._day.end:  # A new day is for `_advance` to begin.
            for choice in self._master.advance(now, station.may_order(now)):
                self._announce(choice)
            now = self._clock.now()  # A decision takes time, and an order's notice runs from when it is sent.
        self._link.send(station.exchange(self._master.spans if self._master else (), now))
        self._controller.command(station.member.wanted(now))
        self._log_order()
        self._repeat_counts(now)

    def _announce(self, choice: Document) -> None:
        self._tally["decisions_switch" if choice["changed"] else "decisions_wait"] += 1
        log.info("decision", **choice)
        self._topics.publish("decisions", choice)
        memory_use.give_back()  # The delay model's arrays are large, and are not wanted for another interval.

    def _log_order(self) -> None:
        order = self._station.member.order
        if (spans := order.spans if order else ()) != self._logged_spans:
            self._logged_spans = spans
            calendar = self._settings.config.calendar
            log.info("order", mode=order and order.mode, plans=[status.span_document(s, calendar) for s in spans])

    def _on_order_link(self, message: Message | None) -> None:
        if message is not None:
            try:
                self._station.receive(message.topic, message, self._clock.now())
            except RefusedMessageError as refusal:
                self._note_refusal(message, refusal)
                self._refusal_since_order = str(refusal)
            else:
                self._refusal_since_order = None
        self._exchange()
        if message is None:  # That is at least once a round, and a flood of messages costs no status.
            self._publish_status()

    def _order_link_sleep_s(self) -> float:
        return min(self._clock.real_seconds_until(self._station.wake(self._clock.now())), LONGEST_SLEEP_REAL_S)

    def _on_sighting(self, sighting: Sighting) -> None:
        if self._controller.settled:  # Otherwise the look was under the settings that have just been replaced.
            self._station.member.sighting = sighting
            self._link.interrupt()

    def _note_refusal(self, message: Message, refusal: RefusedMessageError) -> None:
        self._tally["corridor_messages_refused"] += 1
        self._last_refusal = f"{refusal} It came on {message.topic[:200]}."
        if self._inbox.warnings.allows():
            log.warning("corridor_message_refused", topic=message.topic[:200], error=str(refusal))

    def _view(self) -> status.CorridorView:
        return status.CorridorView(
            now=self._clock.now(),
            settings=self._settings,
            station=self._station,
            master=self._master,
            counts={site: self._signals.of(site).open_day(self._day)[0] for site in self._shown_sites()},
            controller=self._controller.report,
            broker_problem=self._topics.problem or self._link.problem,
            last_refusal=self._last_refusal,
            refusal_since_order=self._refusal_since_order,
            sensor_clock=self._inbox.sensor_clock(),
            store=self._store,
            other_problems=self._other_problems(self._signals.problem),
            retraining=self._retrainer.document(),
            tally=self._tally_with_sets(),
        )

    def _shown_sites(self) -> tuple[str, ...]:
        return self._settings.roster.site_ids if self._master else (self._settings.config.site.id,)

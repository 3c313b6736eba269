"""The master's core, run against the stores: each choice is kept, and the day can be taken up again at any moment."""

import json
import math
from dataclasses import replace
from datetime import datetime

import structlog

from edge_agent.control.to_json import Document
from edge_agent.corridor.live import master
from edge_agent.corridor.live.state import Departure, MasterSetup, MasterState
from edge_agent.counts.records import Count
from edge_agent.orders.messages import PlanSpan
from edge_agent.service.corridor.members_counts import SignalStores
from edge_agent.service.daemon.decision_loop import CLOCK_STEP_S
from edge_agent.service.store.rows import DecisionRow, Interval
from edge_agent.service.store.store import Store

KIND = "choice"
"""That of its rows in the store's decisions. Their schedule is the digest of the timing file."""

log = structlog.get_logger()


class MasterLoop:
    """`advance` has to be called once before `state` is read. `choices` are today's, as documents."""

    state: MasterState

    def __init__(
        self, setup: MasterSetup, timing_digest: str, store: Store, signals: SignalStores, kept_intervals: int
    ) -> None:
        self.setup, self._timing_digest = setup, timing_digest
        self._store, self._signals, self._kept_intervals = store, signals, kept_intervals
        self.movements = {signal.id: signal.intersection.movements for signal in setup.corridor.signals}
        self.choices: list[Document] = []
        self.spans: tuple[PlanSpan, ...] = ()
        self._waiting: list[tuple[str, Count]] = []
        self._wake = -math.inf
        self._may_order: bool | None = None

    @property
    def wake(self) -> float:
        return -math.inf if self._waiting else self._wake

    def note(self, site_id: str, interval: Interval) -> None:
        """A stored interval, for the next `advance`."""
        if interval.whole or interval.vehicles:
            self._waiting.append((site_id, interval.count(self.movements[site_id])))

    def advance(self, now: float, may_order: bool) -> list[Document]:
        """The choices made by `now`, which have been saved. It costs nothing while none is due."""
        moment = self.setup.calendar.local(now)
        if self._may_order is None or not self.state.day.start <= now < self.state.day.end:
            self._take_up(moment)
        elif now < self.state.now - CLOCK_STEP_S:
            # The core would wait for the time that it had reached, and then run its past departures a second time.
            log.warning("clock_stepped", seconds=round(now - self.state.now))
            self._take_up(moment)
            may_order = False
        elif now < self.wake and may_order == self._may_order:
            return []
        counts, self._waiting, self._may_order = self._waiting, [], may_order
        self.state, made = master.step(self.setup, self.state, counts, moment, may_order)
        self._wake = master.next_wake(self.setup, self.state).timestamp()
        departures = self.state.departures_today
        self.spans = tuple(PlanSpan(each.plan, each.start.timestamp(), each.until.timestamp()) for each in departures)

        documents = [master.choice_document(choice) for choice in made]
        for document in documents:
            self._keep(document, now)
        self._store.save()
        return documents

    def _keep(self, choice: Document, now: float) -> None:
        """With all that a restart needs, so that the limits on plan changes and on risk hold across one."""
        record = {
            "choice": choice,
            "departures": [master.departure_document(each) for each in self.state.departures_today],
            "risked_veh_h": self.state.risked_veh_h,
            "next_boundary": self.state.boundary,
        }
        date = self.state.day.date.isoformat()
        self._store.add_decision(DecisionRow(date, self._timing_digest, now, KIND, json.dumps(record), None))
        self.choices.append(choice)

    def _take_up(self, moment: datetime) -> None:
        """Rebuild the day from its choices, and have the core take in its stored counts."""
        day = self.setup.calendar.day_at(moment.timestamp())
        for site_id in self.movements:
            store = self._signals.of(site_id)
            for interval in store.open_day(day)[0]:
                self.note(site_id, interval)
            store.prune(self._kept_intervals)

        self.choices, departures, risked_veh_h, next_boundary = [], [], 0.0, 0
        for row in self._store.open_day(day)[1]:
            if (row.kind, row.schedule) != (KIND, self._timing_digest):
                continue
            try:
                record = json.loads(row.detail)
                departures, risked_veh_h = list(map(_departure, record["departures"])), float(record["risked_veh_h"])
                self.choices.append(dict(record["choice"]))
                if row.made_at <= moment.timestamp():  # A later one was made by a clock that was ahead.
                    next_boundary = int(record["next_boundary"])
            except (ValueError, TypeError, LookupError):
                log.error("decision_unreadable", date=row.date, detail="The day goes on without it.")
        state = master.resume(self.setup, departures, moment)
        # A boundary is decided as soon as its counts are in, and a reload in its grace period must not repeat that.
        self.state = replace(state, risked_veh_h=risked_veh_h, boundary=max(state.boundary, next_boundary))


def _departure(document: Document) -> Departure:
    start, until = (datetime.fromisoformat(document[key]) for key in ("start", "until"))
    return Departure(document["plan"], start, until)

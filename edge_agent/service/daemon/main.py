"""The daemon of a site that runs by itself. A corridor's is in `service.corridor`, and `base` has what they share.

A count becomes a SET in four steps, each in a file of this folder:

    topics            a message arrives from the broker (or `controller_counts` reads the controller's detectors)
    inbox             it is read (`counts_in`) and stored as a count interval
    decision_loop     the core decides, and says which plan is to be commanded
    controller_loop   the controller is brought to that plan, through `ntcip.writers`
"""

import structlog

from edge_agent.control import to_json
from edge_agent.control.resume import Entry, Hold
from edge_agent.control.state import Target
from edge_agent.control.to_json import Document
from edge_agent.model.model import notices
from edge_agent.ntcip.writers.supervisor import Supervisor
from edge_agent.service.daemon.base import BaseDaemon
from edge_agent.service.daemon.controller_loop import Supervise
from edge_agent.service.daemon.decision_loop import DecisionLoop
from edge_agent.service.settings.current import Settings
from edge_agent.service.status import document
from edge_agent.service.status.document import View
from edge_agent.service.status.page import render_page
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.schema import kept_intervals

log = structlog.get_logger()


class Daemon(BaseDaemon[Settings, Target]):
    def brief_status(self) -> Document:
        return document.status_document(self._view())

    def full_status(self) -> Document:
        return document.full_status(self._view())

    def page(self) -> str:
        return render_page(self._view())

    def metrics(self) -> bytes:
        from edge_agent.service.status.metrics import render_metrics  # Only a site that is scraped pays for it.

        return render_metrics(self._view())

    def _headline(self, status: Document) -> str:
        return document.headline(status)

    def _supervision(self, settings: Settings) -> Supervise[Target]:
        config, setup = settings.config, settings.without_forecasts
        return lambda client, ownership: Supervisor(config, setup, client, self._clock, ownership)

    @property
    def _wake(self) -> float:
        return self._decisions.wake

    def _prepare_the_decisions(self) -> None:
        config, setup = self._settings.config, self._settings.setup
        for notice in notices(config, self._settings.model):
            log.warning("not_in_force", detail=notice)
        self._decisions = DecisionLoop(setup, self._store, kept_intervals(config))

    def _step(self, intervals: list[Interval], now: float) -> None:
        """Counts and the decisions that they lead to are saved together, before anyone hears of either."""
        queued = self._topics.connection.waiting > 0
        self._more_coming = queued or self._inbox.backlog.may_fill_a_gap(self._settings.setup, now)
        made = self._decisions.advance(now, intervals, self._more_coming, self._inbox.lateness_s(now))
        self._store.save()
        self._controller.command(self._decisions.target)
        for entry in made:
            self._announce(entry)

    def _announce(self, entry: Entry) -> None:
        if isinstance(entry.decision, Hold):
            return
        if entry.forecast:
            self._topics.publish("forecast", to_json.forecast_document(self._decisions.setup, entry.forecast))
        decision = to_json.decision_document(self._decisions.setup, entry.decision)
        self._tally[f"decisions_{decision['action']}"] += 1
        log.info("decision", mode=self._settings.config.control.mode, **decision)
        self._topics.publish("decisions", decision)

    def _view(self) -> View:
        return View(
            now=self._clock.now(),
            started=self._started,
            settings=self._settings,
            state=self._decisions.state,
            journal=self._decisions.journal,
            controller=self._controller.report,
            broker_problem=self._topics.problem,
            sensor_clock=self._inbox.sensor_clock(),
            store=self._store,
            other_problems=self._other_problems(self._decisions.problem),
            retraining=self._retrainer.document(),
            tally=self._tally_with_sets(),
        )

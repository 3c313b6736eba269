"""The task that polls the controller's own detectors for counts. Its client's gate stays shut, so it cannot write."""

import asyncio
import contextlib
from collections.abc import Callable

import structlog

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.counts.records import Count
from edge_agent.fusion.samples import Poll, SampleSums, Summed
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.readers.volumes import ADVISED_PERIOD_S, read_sampling, read_volumes
from edge_agent.ntcip.snmp.client import Client

POLLS_PER_PERIOD = 4
"""Two would see every sample. Four still do after a time-out or two."""
LONGEST_PAUSE_S = 15.0
"""This bounds how late a count is, and how far off the time of a long sample can be."""
SHORTEST_PAUSE_REAL_S = 0.02

log = structlog.get_logger()


class DetectorPoller:
    """One controller's detectors under one site file. `problem` says why counts are failing, while they are."""

    def __init__(self, config: Config, client: Client, clock: Clock) -> None:
        assert config.controller_counts is not None
        self._config, self._client, self._clock = config, client, clock
        self._mapping = config.controller_counts
        by_movement = {name: self._mapping.detectors_of(name) for name in config.site.intersection.movements}
        self._sums = SampleSums(by_movement, config.calendar)
        self._period_s = ADVISED_PERIOD_S
        self._read_problem: str | None = None
        self._count_problem: str | None = None

    @property
    def problem(self) -> str | None:
        return self._read_problem or self._count_problem

    @property
    def pause_s(self) -> float:
        return min(self._period_s / POLLS_PER_PERIOD, LONGEST_PAUSE_S)

    async def poll(self) -> list[Count]:
        """Look at the controller once, and return the intervals that are over."""
        try:
            await self._read()
            problem = None
        except SnmpError as error:
            self._client.forget_absences()
            problem = f"No counts from the controller: {error}."
        if problem and problem != self._read_problem:
            log.warning("controller_counts_failing", detail=problem)
        self._read_problem = problem
        finished = self._sums.advance(self._clock.now())
        for summed in finished:
            self._note(summed)
        return [summed.count for summed in finished]

    async def _read(self) -> None:
        asked = self._clock.now()
        sampling = await read_sampling(self._client, self._config.calendar.interval_s)
        self._period_s = sampling.period_s
        if not self._sums.note(Poll(asked, self._clock.now(), sampling.sequence, sampling.period_s)):
            return
        self._client.forget_absences()  # A row appears as soon as someone turns its detector's volume on.
        volumes = await read_volumes(self._client, self._mapping.detectors, sampling.sequence)
        if volumes is not None:
            self._sums.add(volumes)

    def _note(self, summed: Summed) -> None:
        self._count_problem = None
        if summed.problems:
            start = self._config.calendar.local(summed.count.start)
            log.warning("controller_counts_unknown", start=start.isoformat(), why=summed.problems)
            why = " ".join(summed.problems)
            self._count_problem = f"Counts from the controller for {start:%H:%M} are incomplete. {why}"


class ControllerCounts:
    """Polls while the site file has `controller_counts`. `on_news` is called when there is a count or a new problem."""

    def __init__(self, config: Config, clock: Clock, on_news: Callable[[], None]) -> None:
        self._config, self._clock, self._on_news = config, clock, on_news
        self._changed = asyncio.Event()
        self._waiting: list[Count] = []
        self.problem: str | None = None

    def take(self) -> list[Count]:
        """The counts made since the last call."""
        counts, self._waiting = self._waiting, []
        return counts

    def reconfigure(self, config: Config) -> None:
        """The interval under way is given up only if the change touches the counting."""
        if _what_is_counted(config) != _what_is_counted(self._config):
            self._config, self._waiting = config, []
            self._changed.set()

    async def run(self) -> None:
        while True:
            self._changed.clear()
            self.problem = None
            if self._config.controller_counts is None:
                await self._changed.wait()
                continue
            with contextlib.closing(Client(self._config.controller)) as client:
                await self._poll_until_changed(DetectorPoller(self._config, client, self._clock))

    async def _poll_until_changed(self, poller: DetectorPoller) -> None:
        while not self._changed.is_set():
            counts = await poller.poll()
            if self._changed.is_set():
                return  # These may be of other movements than the new site file's.
            if counts or poller.problem != self.problem:
                self._waiting += counts
                self.problem = poller.problem
                self._on_news()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(poller.pause_s / self._clock.speed, SHORTEST_PAUSE_REAL_S)):
                    await self._changed.wait()


def _what_is_counted(config: Config) -> tuple[object, ...]:
    return config.controller_counts, config.controller, config.calendar, config.site.intersection.movements

"""One look at a corridor member's controller: whether it could run any order, and a step toward the one in force."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import FREE, Timing
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import InterferenceError, NoAnswerError, PlanRefusedError, SnmpError
from edge_agent.ntcip.mib import Free
from edge_agent.ntcip.readers.audit import SurveyAudit
from edge_agent.ntcip.readers.status import Status, StepWatch, read_interruption, read_status
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.corridor_plans import pattern_numbers, schedule_difference
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.patterns import unfit
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.ordered import OrderedWriter, is_running
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.ntcip.writers.session import (
    POLL_S,
    SURVEY_LIFE_REAL_S,
    UNVERSIONED_SURVEY_LIFE_REAL_S,
    Session,
    require_simulator,
)
from edge_agent.ntcip.writers.supervisor import OWN_SCHEDULE, Report
from edge_agent.orders.member import Wanted
from edge_agent.orders.messages import Sighting, Step

LONGEST_CYCLE_S = 255
"""The longest that a controller can hold. It stands in where the timing file has no coordinated plan."""
LAST_RENEWAL_S = 25
"""A command is not renewed again this close to its end, which the shortest backup time reaches anyway.

A neighbour may have left the plan over a minute before an order expires. If this daemon renewed to the last and then
died, the two would differ for longer than the backup time and a minute.
"""


@dataclass(frozen=True)
class _Holdings:
    """What one survey shows: the pattern of each plan that can be run, and what is wrong with the rest."""

    survey: Survey
    patterns: dict[str, int]
    unmet: list[str]
    audit: SurveyAudit


class MemberSupervisor:
    """`on_sighting` is called after each look that went through. In shadow mode it sends no SET."""

    def __init__(
        self,
        config: Config,
        signal: Signal,
        timing: Timing,
        clock: Clock,
        on_sighting: Callable[[Sighting], None],
        client: Client,
        ownership: Ownership | None = None,
    ) -> None:
        self._config, self._signal, self._timing = config, signal, timing
        self._client, self._clock, self._on_sighting = client, clock, on_sighting
        make_writer = partial(OrderedWriter, patterns_of=lambda survey: self._holdings_of(survey).patterns)
        self._session = Session(config, client, clock, ownership, make_writer, timing)
        assert isinstance(self._session.writer, OrderedWriter)
        self._writer, self._step_watch = self._session.writer, StepWatch(client)
        self._longest_cycle_s = max((plan.cycle_s for plan in timing.plans.values()), default=LONGEST_CYCLE_S)
        self._holdings: _Holdings | None = None
        self._refusal: tuple[date, str] | None = None
        self._commanded_until = 0.0
        self.identified = not clock.simulated

    @property
    def poll_real_s(self) -> float:
        return self._session.poll_real_s

    async def poll(self, wanted: Wanted | None) -> Report:
        """One failed look makes no sighting, so a lost packet does not take the whole corridor off its plan."""
        try:
            return await self._poll(wanted)
        except NoAnswerError as error:
            return Report("unreachable", f"Not commanding: {error}.")
        except SnmpError as error:
            return Report("blocked", f"Not commanding: {error}.")

    async def close(self) -> None:
        """Hand the controller back to its schedule."""
        if self.identified:
            await self._session.hand_back()

    async def _poll(self, wanted: Wanted | None) -> Report:
        if not self.identified:
            await require_simulator(self._client, self._config)
            self.identified = True
        session = self._session
        until = wanted.until if wanted and wanted.plan else 0
        survey, status, clock_faults = await session.look(until, audited=True)
        patterns = self._holdings_of(survey).patterns

        # 1. Is the signal ready for any plan of the timing file? With a wrong clock, the rest may be the wrong day's.
        unmet = clock_faults or await self._unmet(survey, status, under_orders=wanted is not None)

        # 2. Command the ordered plan while the order lasts. Otherwise leave the controller to its schedule.
        # A plan that has only just ended is left as it is, since the next look may bring another to follow it.
        plan, now = None, self._clock.now()
        if session.active and wanted and not unmet and now < until + POLL_S:
            plan = wanted.plan
        try:
            if plan is not None and self._is_set_due(patterns[plan], status, until, now):
                status = await self._command(patterns[plan], survey, status)
                self._commanded_until = until
            step = await self._step(survey, status)
            if plan is not None:
                await self._writer.watch(patterns[plan], step, self._longest_cycle_s, status, self._clock.now())
        except PlanRefusedError as error:
            # Each new try would cost every signal two transitions.
            self._refusal = (survey.date, f"Plan {plan} failed: {error}. No order is taken until tomorrow or a reload.")
            unmet, plan, step = [self._refusal[1]], None, "unknown"
            status = await read_status(self._client)
        if plan is None:
            await session.release(status)

        # 3. Tell the master, and the status.
        running = [name for name, number in patterns.items() if is_running(number, status)]
        sighting = Sighting(
            at=self._clock.now(),
            obstacle=unmet[0] if unmet else None,
            plan=plan if plan in running else next(iter(running), None),
            step=step,
            commanded=plan is not None,
            clock_error_s=session.clock_error_s,
            clock_doubt_s=session.clock_doubt_s,
        )
        self._on_sighting(sighting)

        # 4. Read a few settings back, in case of an edit that gave no sign. The next look would then read them all.
        life_real_s = UNVERSIONED_SURVEY_LIFE_REAL_S if status.settings_id is None else SURVEY_LIFE_REAL_S
        if await self._holdings_of(survey).audit.next_share_differs(self.poll_real_s / life_real_s):
            session.survey = None
        return _report(sighting, plan, unmet)

    def _is_set_due(self, number: int, status: Status, until: float, now: float) -> bool:
        """Each order that puts the end later brings a renewal, however little time it has left."""
        already_sent = status.command == number and self._commanded_until == until
        return now < until - (LAST_RENEWAL_S if already_sent else 0)

    async def _command(self, number: int, survey: Survey, status: Status) -> Status:
        changing = status.command != number
        if await self._was_edited(number, survey, status, changing):
            self._session.survey = None
            raise InterferenceError("someone has edited the controller since it was read")
        await self._writer.call(number, status, self._clock.now())
        return await read_status(self._client) if changing else status

    async def _was_edited(self, number: int, survey: Survey, status: Status, changing: bool) -> bool:
        """Unless the settings id vouches for the survey, what the pattern depends on is read back first.

        The phases are left out once it runs, since the controller itself then says if they make it invalid.
        """
        if status.settings_id is not None and status.settings_id == survey.stored.get(mib.globalSetIDParameter[0]):
            return False
        audit = self._holdings_of(survey).audit
        if changing and await audit.phases_differ():
            return True
        return number != mib.FREE and await audit.pattern_differs(number)

    async def _step(self, survey: Survey, status: Status) -> Step:
        if status.free == Free.TRANSITION:
            return "in transition"
        if status.free != Free.NOT_FREE:
            return "free"
        if status.running not in self._holdings_of(survey).patterns.values() or status.running == mib.FREE:
            return "unknown"
        error_s = await self._step_watch.error_s(survey.stored.pattern(status.running))
        return "in transition" if error_s else "in step"

    async def _unmet(self, survey: Survey, status: Status, under_orders: bool) -> list[str]:
        """An ordered plan outlasts a preemption, so that has to be told from any other input that runs it free."""
        interrupted = under_orders and status.free == Free.INPUT and await read_interruption(self._client) is not None
        ours = self._writer.owns(status)
        unmet = [
            *preflight.unmet_now(status, ours, interrupted),
            *self._writer.unmet(survey, status, self._clock.speed),
            *self._holdings_of(survey).unmet,
        ]
        if self._refusal and self._refusal[0] == survey.date:
            unmet.append(self._refusal[1])
        if ours and not self._session.active:
            unmet.append(f"An earlier active run is still in force. {self._writer.if_abandoned}.")
        return unmet

    def _holdings_of(self, survey: Survey) -> _Holdings:
        """These take long to work out, and change only with a new survey."""
        if self._holdings is None or self._holdings.survey is not survey:
            assumed = self._config.controller.offset_reference
            held = pattern_numbers(survey.stored, self._signal, self._timing, assumed, survey.spares.patterns)
            faults = dict(self._plan_faults(survey, held))
            difference = schedule_difference(survey, self._signal, self._timing, assumed)
            self._holdings = _Holdings(
                survey,
                patterns={name: number for name, number in held.items() if name not in faults},
                unmet=[*faults.values(), *([difference] if difference else [])],
                audit=SurveyAudit(self._client, survey.stored),
            )
        return self._holdings

    def _plan_faults(self, survey: Survey, held: dict[str, int]) -> Iterator[tuple[str, str]]:
        for name in self._timing.plans:
            if name not in held:
                yield name, f"The controller does not hold plan {name}. Run `edge-agent controller install`."
                continue
            pattern = survey.stored.pattern(held[name])
            if fault := unfit(survey.phases, pattern, nominal=pattern):
                yield name, f"The controller cannot run plan {name}: {fault}. Compare its phases with the site file."


def _report(sighting: Sighting, ordered: str | None, unmet: list[str]) -> Report:
    if unmet:
        return Report("blocked", " ".join([*unmet, "Until then the corridor keeps to its schedule."]))
    if ordered is None:
        return Report("ready", OWN_SCHEDULE)
    if sighting.plan != ordered:
        return Report("commanding", f"Plan {ordered} is commanded, and has yet to start.")
    if ordered == FREE:
        return Report("commanding", "Running free on the master's order.")
    return Report("commanding", f"Running plan {ordered} on the master's order, {sighting.step}.")

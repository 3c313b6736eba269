"""The `schedule` writer: a spare day plan, selected for today's date only.

The spare starts as a copy of the agency's day plan, and only its future is edited. Controllers differ on
an event that is edited into the past or away from it, so this never relies on either.

    The plan that should run                   What is written
    ----------------------------------------   ------------------------------------------------------
    is what the agency's day plan runs now     nothing; the schedule row is cleared
    is not running yet                         an event for it, at the next whole minute 15 s ahead
    has to be held past its nominal end        the next event, parked at the end of its window
    has other splits                           a spare pattern, and a spare action that calls it
    is no longer wanted                        an event for the agency's action; then the row is cleared

If the daemon dies, the day goes on with valid plans at times inside their windows.
"""

from collections.abc import Iterator
from dataclasses import replace

from edge_agent.counts.calendar import hh_mm
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.mib import Ref, Value
from edge_agent.ntcip.readers.status import Status, read_interruption, read_status
from edge_agent.ntcip.snmp.allow_list import TRANSACTIONS, Allowed, any_value
from edge_agent.ntcip.tables.columns import ACTION_COLUMNS, MASK_COLUMNS
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow, action_oid
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.patterns import Pattern
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.base import ATTEMPTS, EARLY_START_LOST, MARGIN_S, Goal, Writer, spare_pattern_rows

_LAST_MINUTE = 24 * 60 - 1
_ONE_BIT_OR_NONE = {0, *(1 << bit for bit in range(1, 32))}


class ScheduleWriter(Writer):
    if_abandoned = "The spare day plan runs until midnight, or until `edge-agent controller release` in active mode"

    def unmet(self, survey: Survey, status: Status, speed: float) -> Iterator[str]:
        yield from preflight.unmet_spare_patterns(survey)
        yield from preflight.unmet_spare_actions(survey)
        yield from preflight.unmet_spare_day(survey)
        yield from preflight.unmet_room(survey)
        yield from preflight.unmet_outputs(survey)

    def allowed(self, survey: Survey | None) -> Allowed:
        """Each spare is open to writes only while the survey shows that the agency does not use it."""
        allowed = dict(TRANSACTIONS)
        if survey is None:
            return allowed
        day_plan_is_free = not any(preflight.unmet_spare_day(survey))
        patterns_are_free = not any(preflight.unmet_spare_patterns(survey))
        actions_are_free = not any(preflight.unmet_spare_actions(survey))
        if day_plan_is_free or _our_row(survey):  # A row that we have set can always be cleared.
            allowed |= _spare_schedule_row(survey)
        if day_plan_is_free:
            allowed |= _spare_day_plan_rows(survey)
        if patterns_are_free and actions_are_free:
            allowed |= spare_pattern_rows(survey) | _spare_action_rows(survey)
        return allowed

    def engaged(self, survey: Survey | None) -> bool:
        return survey is not None and (self._editor.unsure or _our_row(survey) is not None)

    async def release(self, survey: Survey | None, status: Status) -> None:
        # A write made during someone else's transaction is refused, or worse, buffered into it.
        if survey is None or not _our_row(survey) or status.transaction != mib.Transaction.NORMAL:
            return
        action = survey.action_at(status.minute)
        if status.day_plan == survey.spares.day_plan and not any(preflight.unmet_spare_day(survey)):
            # Clearing the row may not change the running action, so an event brings the scheduled one back first.
            called = _time_base_action(survey, status)
            if action not in (0, called):
                as_scheduled = replace(status, action=called)
                await self._program(action, _scheduled_events(survey, status.minute + 1), survey, as_scheduled)
                return
            spare_minutes = [event.minute for event in _spare_events(survey).values()]
            if _imminent([*survey.events, *spare_minutes], status):
                return
        # In reverse, so that the day plan goes first and the row selects nothing while its masks are cleared.
        row = ScheduleRow(0, 0, 0, 0).at(survey.spares.schedule_row)
        await self._editor.write(survey.stored, dict(reversed(row.items())))

    async def _pursue(self, goal: Goal, survey: Survey, status: Status, now: float) -> str:
        target = goal.target
        nearest_minute_in_period = max(goal.start, min(status.minute, goal.end - 1))
        scheduled_action = survey.action_at(nearest_minute_in_period)
        on_schedule = target.nominal and not target.hold and scheduled_action == survey.action_at(status.minute)
        if on_schedule or self._moved_on(goal, survey, status):
            await self.release(survey, status)
            return ""

        timing = self._timing(goal, survey)
        action = scheduled_action if target.nominal else _spare_action_with(timing, survey, status)
        if action != status.action and _about_to_start(action, survey, status) is None:
            if interruption := await read_interruption(self._client):
                return f"Waiting for {interruption} to end before changing pattern."
            if status.minute < goal.start and self._effort.early_starts >= ATTEMPTS:
                await self.release(survey, status)
                return EARLY_START_LOST
            if not action:  # No spare has these splits yet.
                action = await self._stage(timing, scheduled_action, survey, status)
            if status.minute < goal.start:
                self._effort.early_starts += 1
        if not _selected(survey):
            await self._select_copy(survey)
        status = await read_status(self._client)  # Writing takes time, and events are placed by the second.
        if self._moved_on(goal, survey, status):
            return ""
        starts = await self._program(action, _future(goal, action, survey), survey, status)

        pattern, in_control = survey.stored.called_pattern(action), status.day_plan == survey.spares.day_plan
        if in_control and starts is not None:
            return f"Pattern {pattern} starts at {hh_mm(starts)} from the spare day plan."
        waiting = await self._confirm(pattern, in_control and status.action == action, survey, status, now)
        return waiting or f"Running pattern {pattern} from the spare day plan."

    def _moved_on(self, goal: Goal, survey: Survey, status: Status) -> bool:
        """Whether the controller has left the goal's period, or is about to, with no event of ours parked."""
        parked = any(event.minute == goal.until for event in _pending(survey, status).values())
        end = goal.end if survey.changes_at_midnight else min(goal.end, _LAST_MINUTE)
        return status.minute_in(MARGIN_S) >= end and not (goal.target.hold and parked)

    async def _stage(self, timing: Pattern, scheduled_action: int, survey: Survey, status: Status) -> int:
        """Fill a spare pattern and action that neither run nor are about to. Its outputs are the agency's action's."""
        stored, spares = survey.stored, survey.spares
        busy = {status.action, *(event.action for event in _pending(survey, status).values())}
        for action, pattern in zip(spares.actions, spares.patterns, strict=True):
            if action in busy or pattern == status.running:
                continue
            for row, event in _selected_events(survey).items():
                if event.action == action:  # A past event goes back to the agency's action, in case this date recurs.
                    await self._editor.write(stored, _as_scheduled(event, survey).at(spares.day_plan, row))
            outputs = {column[action]: stored[column[scheduled_action]] for column in ACTION_COLUMNS}
            calling = outputs | {mib.timebaseAscPattern[action]: pattern}
            await self._editor.write(stored, timing.at(stored.slot(pattern)) | calling)
            return action
        raise SnmpError("both spare patterns are in use, as the last change has not finished")

    async def _select_copy(self, survey: Survey) -> None:
        """Copy the agency's day into the spare day plan while nothing selects it, and then select it."""
        spares, copy = survey.spares, dict[Ref, Value]()
        await self._editor.write(survey.stored, {mib.timeBaseScheduleDayPlan[spares.schedule_row]: 0})
        events = iter(_scheduled_events(survey, 0))
        for row in survey.stored.rows(mib.maxDayPlanEvents):
            event = next(events, None)
            copy |= event.at(spares.day_plan, row) if event else _erased(survey, row)
        changes = {ref: value for ref, value in copy.items() if survey.stored[ref] != value}
        await self._editor.write(survey.stored, changes)
        await self._editor.write(survey.stored, ScheduleRow.only(survey.date, spares.day_plan).at(spares.schedule_row))

    async def _program(self, action: int, later: list[DayPlanEvent], survey: Survey, status: Status) -> int | None:
        """Make the spare day plan's future `action`, as soon as may be, and then `later`.

        Returns the minute at which `action` starts, if that is still to come.
        """
        pending = _pending(survey, status)
        wanted = [event for event in later if event.minute > status.minute]
        starts = None
        if action != status.action:
            starts = _about_to_start(action, survey, status) or _soon(status)
            next_change = min((event.minute for event in wanted), default=_LAST_MINUTE + 1)
            if starts < next_change:
                wanted.insert(0, DayPlanEvent(starts, action))

        missing = [event for event in wanted if event not in pending.values()]
        surplus = sorted((row for row, event in pending.items() if event not in wanted), key=pending.__getitem__)
        edited_minutes = [event.minute for event in missing] + [pending[row].minute for row in surplus]
        if _imminent(edited_minutes, status):  # The write could land on either side of the event, so it waits.
            return starts
        for event in missing:
            row_to_move = surplus.pop(0) if surplus else None
            await self._place(event, row_to_move, survey, status)
        for row in surplus:
            await self._editor.write(survey.stored, _erased(survey, row))
        return starts

    async def _place(self, event: DayPlanEvent, moving: int | None, survey: Survey, status: Status) -> None:
        """Move the event in row `moving`, or add one. No unintended time is ever live."""
        stored, plan = survey.stored, survey.spares.day_plan
        if moving and self._client.max_varbinds >= len(event.at(plan, moving)):
            await self._editor.write(stored, event.at(plan, moving), together=True)
            return
        table = _spare_events(survey)
        empty = [row for row in stored.rows(mib.maxDayPlanEvents) if row not in table]
        spent = sorted((row for row in table if table[row].minute <= status.minute), key=lambda n: (table[n].minute, n))
        rows = empty + spent[:-1]  # The last event to have fired stays, as it is what is running.
        if not rows:
            raise SnmpError("the spare day plan has no free row")
        await self._editor.write(stored, _erased(survey, rows[0]))
        await self._editor.write(stored, event.at(plan, rows[0]))
        if moving:
            await self._editor.write(stored, _erased(survey, moving))


def _spare_schedule_row(survey: Survey) -> Allowed:
    """One bit in each mask, so that the row can never select more than one date."""
    row = survey.spares.schedule_row
    allowed: Allowed = {column[row]: _ONE_BIT_OR_NONE for column in MASK_COLUMNS}
    allowed[mib.timeBaseScheduleDayPlan[row]] = {0, survey.spares.day_plan}
    return allowed


def _spare_day_plan_rows(survey: Survey) -> Allowed:
    """An event may be at any time, but calls only one of today's actions or a spare one."""
    actions = {mib.NULL_OID, *map(action_oid, (*survey.events.values(), *survey.spares.actions))}
    allowed: Allowed = {}
    for row in survey.stored.rows(mib.maxDayPlanEvents):
        hour, minute, action = DayPlanEvent(0, 0).at(survey.spares.day_plan, row)
        allowed |= {hour: any_value(hour), minute: any_value(minute), action: actions}
    return allowed


def _spare_action_rows(survey: Survey) -> Allowed:
    """Each spare action calls only its own spare pattern."""
    allowed: Allowed = {}
    for row, pattern in zip(survey.spares.actions, survey.spares.patterns, strict=True):
        allowed |= {column[row]: any_value(column[row]) for column in ACTION_COLUMNS}
        allowed[mib.timebaseAscPattern[row]] = {pattern}
    return allowed


def _our_row(survey: Survey) -> ScheduleRow | None:
    """The spare schedule row if we have set it, for today or for any other day."""
    number = survey.spares.schedule_row
    row = survey.stored.schedule_row(number)
    return row if row and survey.spares.is_ours(number, row) else None


def _selected(survey: Survey) -> bool:
    return _our_row(survey) == ScheduleRow.only(survey.date, survey.spares.day_plan)


def _spare_events(survey: Survey) -> dict[int, DayPlanEvent]:
    return survey.stored.events(survey.spares.day_plan)


def _selected_events(survey: Survey) -> dict[int, DayPlanEvent]:
    """By row, the spare day plan's events if it is selected for today. Otherwise none of them can fire."""
    return _spare_events(survey) if _selected(survey) else {}


def _pending(survey: Survey, status: Status) -> dict[int, DayPlanEvent]:
    """By row, the events of ours that are still to fire today."""
    return {row: event for row, event in _selected_events(survey).items() if event.minute > status.minute}


def _time_base_action(survey: Survey, status: Status) -> int:
    """What the spare day plan last called. The status may show another system's commanded action in its place."""
    if status.action_plan == mib.RELEASE:
        return status.action
    fired = [action for minute, action in survey.stored.day(survey.spares.day_plan).items() if minute <= status.minute]
    return fired[-1] if fired else 0


def _erased(survey: Survey, row: int) -> dict[Ref, Value]:
    return {mib.dayPlanActionNumberOID[survey.spares.day_plan, row]: mib.NULL_OID}


def _soon(status: Status) -> int:
    """The next whole minute that is at least the margin away."""
    return status.minute_in(MARGIN_S + 59)


def _about_to_start(action: int, survey: Survey, status: Status) -> int | None:
    """The minute of a pending event for the action that is as early as a new one could be."""
    pending = _pending(survey, status).values()
    return min(
        (event.minute for event in pending if event.action == action and event.minute <= _soon(status)), default=None
    )


def _imminent(minutes: list[int], status: Status) -> bool:
    return any(status.minute < minute < _soon(status) for minute in minutes)


def _scheduled_events(survey: Survey, first: int) -> list[DayPlanEvent]:
    return [DayPlanEvent(minute, action) for minute, action in survey.events.items() if minute >= first]


def _as_scheduled(event: DayPlanEvent, survey: Survey) -> DayPlanEvent:
    nearest = min(survey.events, key=lambda minute: abs(minute - event.minute))
    return DayPlanEvent(event.minute, survey.events[nearest])


def _future(goal: Goal, action: int, survey: Survey) -> list[DayPlanEvent]:
    """The events after the goal's own: the agency's, with the next parked during a hold."""
    if goal.target.hold:
        return [DayPlanEvent(goal.until, survey.action_at(goal.until)), *_scheduled_events(survey, goal.until + 1)]
    events = _scheduled_events(survey, goal.end)
    if not events and action in survey.spares.actions and not survey.changes_at_midnight:
        return [DayPlanEvent(_LAST_MINUTE, survey.action_at(_LAST_MINUTE))]  # or the spare would run on into tomorrow
    return events


def _spare_action_with(timing: Pattern, survey: Survey, status: Status) -> int:
    """The spare action that is running or pending with that timing; 0 if there is none."""
    live = {status.action, *(event.action for event in _pending(survey, status).values())}
    for action, pattern in zip(survey.spares.actions, survey.spares.patterns, strict=True):
        if (
            action in live
            and survey.stored.called_pattern(action) == pattern
            and survey.stored.pattern(pattern) == timing
        ):
            return action
    return 0

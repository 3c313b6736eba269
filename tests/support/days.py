"""Whole days through the core, a writer and the simulated controller, with safety checked throughout."""

import random
from bisect import bisect_right
from datetime import date, timedelta

from edge_agent.control.schedule import group_on
from edge_agent.control.state import Steer
from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Access, Free
from edge_agent.ntcip.tables.database import Stored
from edge_agent.sim.faults import KINDS, Fault
from edge_agent.sim.profiles import TRAITS
from edge_agent.sim.traffic import synthetic_history
from edge_agent.study.replay import drive, on_time
from tests.support.cabinet import Cabinet, Crash
from tests.support.sites import at

STEP_S = 71
"""Under a quarter of the backup time, and prime, so that looks fall on every second of the minute."""
SETTLE_S = 9 * 60
"""After a fault or a decision: the backup time, a cycle's wait and the next whole minute."""

_CONTROLS = {mib.systemPatternControl, mib.systemSyncControl, mib.dbCreateTransaction}


class UnsafeError(AssertionError):
    pass


def require(condition, message):
    if not condition:
        raise UnsafeError(message)


def is_spare(ref, stored):
    """By the rule as it is documented, and not by the daemon's gate."""
    name, row = ref.object.name, ref.row[0]
    if name.startswith("split"):
        return row in (stored[mib.patternSplitNumber[n]] for n in stored.rows(mib.maxPatterns)[-2:])
    for prefix, size, spares in (
        ("pattern", mib.maxPatterns, 2),
        ("timebaseAsc", mib.maxTimebaseAscActions, 2),
        ("dayPlan", mib.maxDayPlans, 1),
        ("timeBaseSchedule", mib.maxTimeBaseScheduleEntries, 1),
    ):
        if name.startswith(prefix):
            return row > stored[size[0]] - spares
    return False


class Days:
    """`deaths` are spans of time in which the daemon is dead. `crash_at_write` kills it for `crash_for_s`."""

    def __init__(self, cabinet, history):
        self.cabinet, self.history = cabinet, history
        self.deaths, self.crash_at_write, self.crash_for_s = [], None, 10**9
        self.reports, self.shown, self.write_count = [], [], 0
        self._target, self._alive = None, True
        self._calm_since, self._edited_under_a_spare = cabinet.clock.now(), False
        cabinet.controller.after_write = self._after_write

    @property
    def said(self):
        return " ".join(report.detail for _, report in self.reports)

    def play(self, until):
        cabinet = self.cabinet
        while (now := cabinet.clock.now()) < until:
            day = cabinet.config.calendar.day_at(now)
            commands = drive(cabinet.setup, on_time(day, self.history.counts(day)), day.start, day.end)
            steers = {day.start: None} | {at: steer.target for at, steer in commands if isinstance(steer, Steer)}
            instants = [*steers, day.end]
            while (now := cabinet.clock.now()) < min(until, day.end):
                position = bisect_right(instants, now)
                self._step(steers[instants[position - 1]])
                cabinet.wait(min(STEP_S, instants[position] - now))
        self._check_agency_rows()
        return self

    def note_keypad_edit(self):
        """The test has edited the phases: that is now how the controller is meant to be."""
        self.cabinet.as_commissioned = Stored(self.cabinet.controller.database)
        self._calm_since, self._edited_under_a_spare = self.cabinet.clock.now(), True

    def nominal_splits(self):
        local = self.cabinet.config.calendar.local(self.cabinet.clock.now())
        schedule = group_on(self.cabinet.setup.groups, local.date()).schedule
        return schedule.plans[bisect_right(schedule.minutes, local.hour * 60 + local.minute) - 1].splits_s

    def on_target(self):
        return self.cabinet.running_splits() == (self._target.plan.splits_s if self._target else self.nominal_splits())

    def on_own_schedule(self):
        stored = self.cabinet.controller.database
        return self.cabinet.running_splits() == self.nominal_splits() and not stored[mib.systemPatternControl[0]]

    def _step(self, target):
        cabinet, now = self.cabinet, self.cabinet.clock.now()
        alive = not any(start <= now < end for start, end in self.deaths)
        if alive and not self._alive:
            cabinet.restart_daemon()
        if cabinet.faults.active or target != self._target or alive != self._alive:
            self._calm_since = now
        self._alive, self._target = alive, target
        if alive:
            try:
                report = cabinet.run(cabinet.supervisor.poll(target))
                self.reports += [(now, report)] if not self.reports or self.reports[-1][1] != report else []
            except Crash:
                self.deaths.append((now, now + self.crash_for_s))
                self._alive, self._calm_since = False, now
        self._check_valid()
        splits = cabinet.running_splits()
        self.shown += [(now, splits)] if not self.shown or self.shown[-1][1] != splits else []
        if now - self._calm_since > SETTLE_S and not self._near_a_change():
            self._check_settled()

    def _after_write(self):
        self._check_valid()
        self.write_count += 1
        if self.write_count == self.crash_at_write:
            raise Crash

    def _check_valid(self):
        """The one excuse is that the phases were edited at the keypad after the spare was checked and written."""
        invalid = self.cabinet.controller.database[mib.localFreeStatus[0]] >= Free.BAD_PLAN
        if invalid and not self._excused():
            raise UnsafeError(f"invalid timing runs at {self._time()}")

    def _excused(self):
        return self._edited_under_a_spare or self.cabinet.controller.spare_predates_keypad_edit()

    def _near_a_change(self):
        local = self.cabinet.config.calendar.local(self.cabinet.clock.now())
        minutes = group_on(self.cabinet.setup.groups, local.date()).schedule.minutes
        return any(-2 <= local.hour * 60 + local.minute - minute <= 4 for minute in (*minutes, 1440))

    def _check_settled(self):
        local = self.cabinet.config.calendar.local(self.cabinet.clock.now())
        schedule = group_on(self.cabinet.setup.groups, local.date()).schedule
        if not schedule.plans[0].timed and local.hour * 60 + local.minute < schedule.minutes[1]:
            running = self.cabinet.controller.coordinator.number
            require(
                running <= 46 or running == mib.FREE or not self._alive, f"a spare runs overnight at {self._time()}"
            )
        elif self._alive:
            require(
                self.on_target() or self.on_own_schedule(), f"neither the plan nor the schedule runs at {self._time()}"
            )
        elif self.cabinet.config.controller.method == "command":
            require(self.on_own_schedule(), f"a dead daemon's command runs at {self._time()}")
        elif not (self.cabinet.running_splits() or self._in_window(schedule) or self._excused()):
            require(not self.nominal_splits(), f"it runs free at {self._time()}")

    def _in_window(self, schedule):
        local = self.cabinet.config.calendar.local(self.cabinet.clock.now())
        return any(abs(local.hour * 60 + local.minute - minute) <= 45 for minute in schedule.minutes)

    def _check_agency_rows(self):
        controller = self.cabinet.controller
        for ref, value in controller.writes:
            require(ref.object in _CONTROLS or is_spare(ref, controller.database), f"{ref} was written")
            require(ref.object is not mib.systemPatternControl or value <= mib.LAST_PATTERN, f"{value} was commanded")
        controller.writes.clear()
        if not self.cabinet.faults.active:
            for ref, value in self.cabinet.as_commissioned.items():
                if ref.object.access in (Access.STORED, Access.GUARDED) and not is_spare(ref, controller.database):
                    require(controller.database[ref] == value, f"{ref} has changed")

    def _time(self):
        return f"{self.cabinet.config.calendar.local(self.cabinet.clock.now()):%Y-%m-%d %H:%M:%S}"


def soak(seed, days):
    """Random faults and crashes, on a controller, writer and dates drawn from the seed. Returns the writes made."""
    chance = random.Random(seed)
    traits = [name for name in list(TRAITS)[1:7] if chance.random() < 0.4] + [chance.choice(list(TRAITS)[6:])]
    traits = [name for name in traits if name != "no-settings-id"]  # Its surveys age by the real clock.
    first = chance.choice(
        [date(2025, 3, 8), date(2025, 11, 1), date(2025, 1, 1) + timedelta(days=chance.randrange(365))]
    )
    method = ("command", "schedule")[seed % 2]
    start = int(at("00:00", first))
    control = {"strategy": ("paper", "delay")[seed // 2 % 2]}
    with Cabinet(
        traits=traits,
        adopted=chance.random() < 0.3,
        backup_s=300,
        start=start,
        seed=seed,
        method=method,
        control=control,
    ) as cabinet:
        last = first + timedelta(days=days - 1)
        run = Days(cabinet, synthetic_history(cabinet.config.calendar, cabinet.setup.movements, last, days, seed=seed))
        for day in (cabinet.config.calendar.day(first + timedelta(days=n)) for n in range(days)):
            changes = [day.instant(boundary) for boundary in group_on(cabinet.setup.groups, day.date).schedule.starts]

            def span(changes=changes, day=day):
                start = max(day.start + 1, chance.choice(changes) + chance.uniform(-3600, 3600))
                return start, start + chance.choice([20, 200, 1500, 5000])

            cabinet.faults.scheduled = [f for f in cabinet.faults.scheduled if f.end > day.start - 86_400]
            cabinet.faults.scheduled += [Fault(chance.choice(list(KINDS)), *span()) for _ in range(chance.randrange(7))]
            run.deaths = [*run.deaths[-4:], *(span() for _ in range(chance.randrange(3)))]
            run.crash_at_write, run.crash_for_s = (
                run.write_count + chance.randrange(1, 300),
                chance.choice([5, 600, 4000]),
            )
            run.play(day.end)
        return run.write_count

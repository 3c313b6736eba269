"""What to write so that a controller holds its signal's part of a timing file, and whether it could run that."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from edge_agent.config.controller import ControllerSection
from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import FREE, CorridorPlan, Timing
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.allocation import distinct
from edge_agent.ntcip.commissioning.free_operation import free_operation_cautions
from edge_agent.ntcip.commissioning.install import Installer, ScheduledDays, Step, plain_pattern, weekly_patterns
from edge_agent.ntcip.mib import Value
from edge_agent.ntcip.tables import maximums
from edge_agent.ntcip.tables.corridor_plans import day_difference, pattern_numbers
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Spares, actions_in
from edge_agent.ntcip.tables.offsets import POINT_OF, offset_shift_s, sync_minute, sync_point
from edge_agent.ntcip.tables.patterns import Pattern, Setting, unfit
from edge_agent.ntcip.tables.week import Week, weekly_schedule


@dataclass(frozen=True)
class TimingInstall:
    """One controller, with all its settings in `stored`, and the timing that it is to hold.

    Messages are whole sentences that do not name the signal.
    """

    stored: Stored
    settings: ControllerSection
    signal: Signal
    timing: Timing

    def steps(self, running: int = 0) -> list[Step]:
        """The writes, in order. Raises InputError if a table is too small. The pattern `running` is not rewritten."""
        installer = Installer(self.stored, self._spares, running)
        installer.check_spares()
        # Every plan gets a pattern, even one that the schedule never calls: the live daemon may choose it.
        new = self._new_patterns
        staying = {*self.held.values(), *(self._scheduled_numbers if self._has_the_week else ())}
        numbers = dict(zip(new, installer.add_patterns(list(new.values()), staying), strict=True))
        numbers |= {**self.held, FREE: mib.FREE}
        if not self._has_the_week:
            week = []
            for day in distinct(self.timing.schedule[weekday] for weekday in WEEKDAYS):
                weekdays = [weekday for weekday in WEEKDAYS if self.timing.schedule[weekday] == day]
                week.append(ScheduledDays(weekdays, {minute: numbers[name] for minute, name in day}))
            installer.add_week(week)
        installer.add_backup_time()
        return installer.steps

    def check(self) -> None:
        """Raise InputError unless the controller would run every plan as the timing file means it."""
        if (theirs := self.stored.enabled_phases()) != (ours := sorted(self.signal.phases)):
            raise InputError(f"The controller has phases {theirs}, and the site file {ours}. Correct site.phases.")
        if sync_minute(self.stored) is None:
            raise InputError(
                "Its cycles restart at each event (timebaseAscPatternSync is 65535), so it cannot keep a timing "
                "file's offsets. Refer them to midnight, at the controller."
            )
        if not self._has_the_week and (action := self._action_with_outputs()):
            raise InputError(
                f"Action {action} of its schedule switches auxiliary or special outputs, such as signs and beacons, "
                "and a timing file has no hours for those. Enter this timing at the controller."
            )
        if self._new_patterns and len({pattern.enabled_lanes for pattern in self._agency_patterns}) > 1:
            raise InputError(
                "Its patterns enable different lanes for connected vehicles, and install cannot tell which a new "
                "plan should. Enter this timing at the controller."
            )
        for name, pattern in self._new_patterns.items():
            self._check_runs(name, pattern)

    def cautions(self) -> Iterator[str]:
        """What would not stop the plans from running, but an engineer should know first."""
        if self.assumes_reference:
            yield (
                f"Offsets are taken to be measured to {POINT_OF[self.timing.offset_reference]}, as in the timing "
                "file, since the controller does not say. Check that, and set controller.offset_reference."
            )
        if any(mib.FLASH in starts.values() for starts in self._week.values()):
            yield "The weekly schedule has hours of flash, and the new one has none."
        if self._new_patterns and self.stored.get(mib.coordForceMode[0]) == mib.FIXED_FORCE_OFFS:
            yield (
                "Force-offs are fixed, and `retime` takes them as floating. Side streets may hold on to more of the "
                "spare time than it expects."
            )
        if not self._has_the_week and self.timing.uses_free:
            yield from free_operation_cautions(self.stored, self.signal)
        phases = self.stored.phases()
        for name, pattern in self.patterns.items():
            for number, split_s in pattern.splits_s.items():
                if (needed_s := phases[number].min_split_s(pedestrians=True) - 1) > split_s:
                    yield (
                        f"In {name}, phase {number} has {split_s} s and its crossing takes {needed_s} s, so each "
                        "pedestrian call puts the signal out of step."
                    )
            if not self._is_site_order(pattern.sequence):
                yield (
                    f"Plan {name} is held by pattern {self.held.get(name)}, whose phase sequence is not the site "
                    "file's. It keeps that sequence."
                )

    @property
    def assumes_reference(self) -> bool:
        """Whether neither the controller nor its site file says what its offsets are measured to."""
        unsaid = any(sync_point(self.stored, pattern) is None for pattern in self.patterns.values())
        return unsaid and self.settings.offset_reference is None

    @cached_property
    def held(self) -> dict[str, int]:
        """The pattern of each plan that the controller holds already. Those are left exactly as they are."""
        if sync_minute(self.stored) is None:
            return {}
        assumed = self.settings.offset_reference
        numbers = pattern_numbers(self.stored, self.signal, self.timing, assumed, self._spares.patterns)
        return {name: number for name, number in numbers.items() if name != FREE}

    @cached_property
    def patterns(self) -> dict[str, Pattern]:
        """Each plan as this controller stores it."""
        return {
            name: self.stored.pattern(self.held[name]) if name in self.held else self._new_pattern(plan)
            for name, plan in self.timing.plans.items()
        }

    @property
    def _new_patterns(self) -> dict[str, Pattern]:
        return {name: pattern for name, pattern in self.patterns.items() if name not in self.held}

    @cached_property
    def _week(self) -> Week:
        return weekly_schedule(self.stored)

    @property
    def _scheduled_numbers(self) -> set[int]:
        return {number for starts in self._week.values() for number in starts.values()} - {mib.FREE, mib.FLASH}

    @cached_property
    def _has_the_week(self) -> bool:
        """Whether the weekly schedule is the timing file's already, however the agency has laid out its rows."""
        if not any(row.weekly for row in self.stored.schedule().values()):
            return False
        timing, assumed = self.timing, self.settings.offset_reference
        return not any(
            day_difference(self.stored, called, self.signal, timing, timing.schedule[weekday], assumed)
            for weekday, called in self._week.items()
        )

    def _action_with_outputs(self) -> int | None:
        day_plans = [row.day_plan for row in self.stored.schedule().values() if row.weekly]
        outputs = (mib.timebaseAscAuxiliaryFunction, mib.timebaseAscSpecialFunction)
        actions = sorted(actions_in(self.stored, day_plans))
        return next((action for action in actions if any(self.stored.get(each[action]) for each in outputs)), None)

    @cached_property
    def _spares(self) -> Spares:
        return Spares.of(self.settings.spares, self.stored)

    @cached_property
    def _agency_patterns(self) -> list[Pattern]:
        return [pattern for pattern in weekly_patterns(self.stored) if pattern.cycle_s]

    @cached_property
    def _template(self) -> Pattern:
        """The agency's recalls and options, with the site file's coordinated phases and order of phases."""
        full = [pattern for pattern in self._agency_patterns if pattern.splits_s.keys() == self.signal.phases.keys()]
        full.sort(key=lambda pattern: not self._is_site_order(pattern.sequence))
        template = full[0] if full else plain_pattern(self.stored, ())
        coordinated = self.signal.coordinated_phases
        changes: dict[Setting, Value] = {(mib.splitCoordPhase, n): int(n in coordinated) for n in self.signal.phases}
        sequences = [template.sequence, *self.stored.sequences()]
        changes[mib.patternSequenceNumber, None] = next(filter(self._is_site_order, sequences), sequences[0])
        return replace(template, settings={**template.settings, **changes})

    def _new_pattern(self, plan: CorridorPlan) -> Pattern:
        own, pattern = plan.signals[self.signal.id], self._template.with_splits(plan.signals[self.signal.id].splits_s)
        reference, assumed = self.timing.offset_reference, self.settings.offset_reference
        shift_s = offset_shift_s(self.stored, pattern, self.signal, reference, assumed)
        return pattern.with_timing(plan.cycle_s, (own.offset_s + shift_s) % plan.cycle_s)

    def _check_runs(self, name: str, pattern: Pattern) -> None:
        if not self._is_site_order(sequence := pattern.sequence):
            raise InputError(
                f"None of its phase sequences is the site file's: sequence {sequence} runs "
                f"{' beside '.join(map(str, self.stored.sequences()[sequence]))}. Offsets depend on the order, so "
                "correct site.rings, and retime."
            )
        if fault := unfit(self.stored.phases(), pattern, pattern.with_splits(self._least_crossing_splits_s(pattern))):
            raise InputError(
                f"Plan {name} cannot run here: {fault}. Make the site file's phases and rings match `edge-agent "
                "controller show`, and retime."
            )
        longest_s = {n: max(self._agency_splits_s(n), default=0) for n in pattern.splits_s}
        if fault := maximums.cut_short(self.stored, pattern, pattern.with_splits(longest_s)):
            raise InputError(f"Plan {name} would be cut short: {fault}. {maximums.CURE}.")

    def _least_crossing_splits_s(self, pattern: Pattern) -> Mapping[int, int]:
        """For each phase, the shortest split that is accepted even if it is too short for the crossing.

        A crossing that is served in every cycle has to fit, or the controller runs free, unless the agency already
        runs a split as short. One that waits for a button only overruns its split, which `cautions` reports.
        """
        least_s = {}
        for number, split_s in pattern.splits_s.items():
            recalled = self.stored.number(mib.phaseOptions[number]) & mib.PEDESTRIAN_RECALL
            every_cycle = recalled or pattern.settings[mib.splitMode, number] in mib.WALKS_EVERY_CYCLE
            least_s[number] = min(self._agency_splits_s(number), default=mib.splitTime.high) if every_cycle else split_s
        return least_s

    def _agency_splits_s(self, phase: int) -> list[int]:
        return [pattern.splits_s[phase] for pattern in self._agency_patterns if phase in pattern.splits_s]

    def _is_site_order(self, sequence: int) -> bool:
        """Whether, between barriers, each ring's phases follow as the site file has them. True if it does not say."""
        rings = self.stored.sequences().get(sequence)
        if rings is None:
            return True
        runs = [run for group in self.signal.intersection.barrier_groups for run in group]
        return all(any([n for n in ring if n in run] == list(run) for ring in rings) for run in runs)

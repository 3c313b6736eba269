"""Things that happen to a controller in the field, each over a span of time."""

import random
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from edge_agent.counts.calendar import Day
from edge_agent.errors import InputError, quoted
from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Ref, Transaction, Value
from edge_agent.sim.controller import INPUTS, Controller, RejectionError
from edge_agent.sim.detectors import DETECTOR_FAULTS
from edge_agent.sim.profiles import Profile

OTHER_PARTY = "central"
CLOCK_ERROR_S = 600
LATE_S = 3.0
"""How late a late reply is, in real seconds: past the default time-out."""

KINDS = (
    *("lost-requests", "lost-replies", "late-replies", "repeated-replies", "silence", "refused-sets"),
    *("power-cycle", "preempt", "flash", "stop-time", "manual", "central", "transaction"),
    *("wrong-clock", "keypad", "no-backup", "other-device"),
    *("action-plan", "manual-advance", "remote-advance", "free-input", "out-of-step"),
)
"""docs/reference/simulator.md says what each does."""


@dataclass(frozen=True)
class Fault:
    """In force from the instant `start` until `end`."""

    kind: str
    start: float = float("-inf")
    end: float = float("inf")

    @classmethod
    def parse(cls, text: str, day: Day) -> "Fault":
        """`KIND`, `KIND@HH:MM` or `KIND@HH:MM-HH:MM`, on that day."""
        time = r"([01]?\d|2[0-3]):([0-5]\d)"
        match = re.fullmatch(rf"([a-z-]+)(?:@{time}(?:-{time})?)?", text)
        kinds = (*KINDS, *DETECTOR_FAULTS)
        if not match or match[1] not in kinds:
            raise InputError(
                f"--fault: {quoted(text)} is not KIND or KIND@HH:MM-HH:MM. The kinds are {', '.join(kinds)}."
            )
        minutes = [int(match[n]) * 60 + int(match[n + 1]) for n in (2, 4) if match[n]]
        if minutes != sorted(set(minutes)):
            raise InputError(f"--fault: {quoted(text)} ends before it starts. Give a span within one day.")
        slots = (divmod(60 * minute, day.interval_s) for minute in minutes)
        return cls(match[1], *(day.instant(slot) + extra_s for slot, extra_s in slots))


def check_possible(faults: Sequence[Fault], profile: Profile, has_detectors: bool = False) -> None:
    """Raise for a fault that needs an object which the controller lacks."""
    kinds = {fault.kind for fault in faults}
    if not has_detectors and (of_detectors := sorted(kinds.intersection(DETECTOR_FAULTS))):
        raise InputError(f"--fault: {of_detectors[0]} needs detectors that count. Add --counts.")
    if "action-plan" in kinds and not profile.version_3_objects:
        raise InputError("--fault: action-plan needs version 3 of NTCIP 1202. Add --profile ntcip-v3.")
    if "transaction" in kinds and not profile.has_transactions:
        raise InputError("--fault: transaction cannot happen with --profile no-transactions. Leave one out.")


class Faults:
    """Call `apply` before each look at the controller. `active` holds the kinds in force."""

    def __init__(self, controller: Controller, faults: Sequence[Fault] = (), seed: int = 0) -> None:
        self._controller, self._random = controller, random.Random(seed)
        self.scheduled = list(faults)
        self.active: set[str] = set()
        self._undo: dict[str, dict[Ref, Value]] = {}

    def strikes(self, kind: str, chance: float = 0.2) -> bool:
        return kind in self.active and self._random.random() < chance

    def drops_request(self) -> bool:
        return "silence" in self.active or self.strikes("lost-requests")

    def apply(self, now: float) -> None:
        active = {fault.kind for fault in self.scheduled if fault.start <= now < fault.end}
        for kind in sorted(active ^ self.active):
            self._controller.advance(now)
            self._toggle(kind, kind in active, now)
        self.active = active
        if "central" in active:
            self._other_party(mib.systemPatternControl[0], 1, now)
        if "action-plan" in active:
            self._other_party(mib.actionPlanControl[0], 1, now)
        if "other-device" in active:
            self._other_party(mib.unitControl[0], 0, now)
        self._controller.advance(now)

    def _toggle(self, kind: str, on: bool, now: float) -> None:
        controller = self._controller
        if kind in INPUTS:
            (controller.inputs.add if on else controller.inputs.discard)(kind)
        elif kind == "power-cycle" and on:
            controller.power_cycle(now)
        elif kind == "wrong-clock":
            controller.shift_clock(CLOCK_ERROR_S if on else -CLOCK_ERROR_S, now)
        elif kind == "central" and not on:
            self._other_party(mib.systemPatternControl[0], mib.RELEASE, now)
        elif kind == "action-plan" and not on:
            self._other_party(mib.actionPlanControl[0], mib.RELEASE, now)
        elif kind == "transaction":
            self._other_party(mib.dbCreateTransaction[0], Transaction.OPEN if on else Transaction.NORMAL, now)
        elif on and (edits := self._edits(kind)):
            self._undo[kind] = {ref: controller.database[ref] for ref in edits}
            controller.edit(edits, now)
        elif kind in self._undo:
            controller.edit(self._undo.pop(kind), now)

    def _edits(self, kind: str) -> dict[Ref, Value]:
        database = self._controller.database
        if kind == "no-backup":
            return {
                timer[0]: 0 for timer in (mib.unitBackupTime, mib.unitUserDefinedBackupTime) if timer[0] in database
            }
        if kind == "keypad":
            return _longer_minimum_greens(self._controller)
        return {mib.coordOperationalMode[0]: 1} if kind == "manual" else {}

    def _other_party(self, ref: Ref, value: Value, now: float) -> None:
        if ref not in self._controller.database or not self._controller.serves(ref):
            return
        with suppress(RejectionError):
            self._controller.set([(ref, value)], now, OTHER_PARTY)


def _longer_minimum_greens(controller: Controller) -> dict[Ref, Value]:
    """As long as the agency's own patterns allow, so that only a plan with a shorter split becomes invalid."""
    database = controller.database
    actions = {event.action for row in database.schedule().values() for event in database.events(row.day_plan).values()}
    numbers = set(map(database.called_pattern, actions)).intersection(database.rows(mib.maxPatterns)[:-2])
    patterns = [pattern for pattern in map(database.pattern, numbers) if pattern.cycle_s]
    plan, edits = database.number(mib.econoliteTimingPlan[0], 0), dict[Ref, Value]()
    for number, phase in database.phases().items():
        shortest_s = min((pattern.splits_s.get(number, 255) for pattern in patterns), default=0)
        ref = mib.ECONOLITE_COLUMNS[mib.phaseMinimumGreen][plan, number] if plan else mib.phaseMinimumGreen[number]
        edits[ref] = phase.min_green_s + max(0, shortest_s - phase.min_split_s(pedestrians=False))
    return edits

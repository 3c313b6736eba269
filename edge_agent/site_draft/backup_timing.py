"""Today's timing from the controllers' backups: their patterns, offsets and weekly schedule, as one timing file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import (
    FREE,
    CorridorPlan,
    OffsetReference,
    SignalPlan,
    Timing,
    splits_fault,
)
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.errors import InputError, quoted
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.tables.backup import Backup, load_backup
from edge_agent.ntcip.tables.offsets import offset_shift_s, sync_minute, sync_point
from edge_agent.ntcip.tables.patterns import Pattern
from edge_agent.ntcip.tables.week import week_of
from edge_agent.site_draft.write_yaml import GUESS

_NO_PATTERN = 0


@dataclass(frozen=True)
class Saved:
    """A backup, with where it was read."""

    path: Path
    backup: Backup

    @cached_property
    def patterns(self) -> dict[int, Pattern]:
        stored = self.backup.stored
        return stored.timed_patterns(row.day_plan for row in stored.schedule().values())

    @cached_property
    def week(self) -> dict[str, dict[int, int]]:
        """For each weekday in the backup's month, holidays apart: the pattern that starts at each minute, from 0."""
        stored, first = self.backup.stored, self.backup.taken.date().replace(day=1)
        days = (first + timedelta(days=(weekday - first.weekday()) % 7) for weekday in range(len(WEEKDAYS)))
        week = week_of(stored, [stored.usual_day_plan(day) for day in days])
        return {weekday: _timed_only(starts) for weekday, starts in week.items()}

    def pattern_at(self, weekday: str, minute: int) -> int:
        return self.week[weekday][max(start for start in self.week[weekday] if start <= minute)]


def _timed_only(starts: Mapping[int, int]) -> dict[int, int]:
    """Flash is read as free, so a change between the two is none."""
    timed: dict[int, int] = {}
    for minute, number in starts.items():
        pattern = _NO_PATTERN if number in (mib.FREE, mib.FLASH) else number
        if not timed or pattern != timed[max(timed)]:
            timed[minute] = pattern
    return timed


def backup_files(paths: Sequence[Path]) -> list[Path]:
    """Each file, and the JSON files in each folder."""
    files = []
    for path in paths:
        if not (inside := sorted(path.glob("*.json")) if path.is_dir() else [path]):
            raise InputError(f"{path} has no .json file. Give the files of `edge-agent controller backup`.")
        files += inside
    return list(dict.fromkeys(files))


def match_backups(paths: Sequence[Path], labels: Mapping[str, str]) -> list[Saved]:
    """One for each signal, in order: by the site that it was taken of, or else by its file's name.

    `labels` has each signal's other name, by its id. Backups of other signals are passed over.
    """
    backups = [_load(path) for path in paths]
    matched = []
    for signal_id, label in labels.items():
        own = [saved for saved in backups if saved.backup.site == signal_id]
        own = own or [
            saved for saved in backups if saved.path.stem.casefold() in (signal_id.casefold(), label.casefold())
        ]
        if len(own) > 1:
            raise InputError(f"{own[0].path} and {own[1].path} are both backups of signal {signal_id}. Give one.")
        if not own:
            listed = ", ".join(quoted(saved.backup.site) for saved in backups[:40])
            raise InputError(
                f"Signal {signal_id} has no backup: those given are of {listed}. Make one with `edge-agent controller "
                f"backup`, or name its file {signal_id}.json."
            )
        matched += own
    return matched


def _load(path: Path) -> Saved:
    saved = Saved(path, load_backup(path))
    try:
        is_usable = bool(saved.backup.stored.phases() and saved.week)
    except SnmpError as error:
        raise InputError(f"{path}: {error}. Make a new backup with `edge-agent controller backup`.") from None
    if not is_usable:
        raise InputError(f"{path}: the controller has no phase enabled. Use a backup of the running signal.")
    return saved


def backup_timing(
    signals: Sequence[Signal], backups: Sequence[Saved], stated: Sequence[OffsetReference | None], notes: list[str]
) -> Timing:
    """`stated` has each controller's offset reference as the user gives it, for those that do not say."""
    points = [[sync_point(saved.backup.stored, pattern) for pattern in saved.patterns.values()] for saved in backups]
    said = next((point for own in points for point in own if point), None)
    reference = next(filter(None, stated), None)
    reference = reference or ("start-of-green" if said and said.colour == "green" else "end-of-green")
    if any(None in own and not given for own, given in zip(points, stated, strict=True)):
        notes.append(
            f"{GUESS}: not every controller says what its offsets are measured to, so {reference} is assumed. "
            "Check it, and give --offset-reference."
        )
    for signal, saved in zip(signals, backups, strict=True):
        if len({pattern.sequence for pattern in saved.patterns.values()}) > 1:
            notes.append(f"Signal {signal.id} changes its phase sequence by pattern. Every plan gets its site file's.")

    names: dict[tuple[int, ...], str] = {(_NO_PATTERN,) * len(signals): FREE}
    plans, schedule = {}, {}
    for weekday in WEEKDAYS:
        starts = []
        for minute in _changes(signals, backups, weekday):
            numbers = tuple(saved.pattern_at(weekday, minute) for saved in backups)
            if numbers not in names:
                cycle_s = _common_cycle_s(signals, backups, numbers, f"on {weekday} at {hh_mm(minute)}")
                alike = sum(other[0] == numbers[0] for other in names)
                names[numbers] = f"pattern-{numbers[0]}" + f"-{alike + 1}" * bool(alike)
                own = zip(signals, backups, numbers, stated, strict=True)
                plans[names[numbers]] = CorridorPlan(cycle_s, {each[0].id: _plan(*each, reference) for each in own})
            starts.append((minute, names[numbers]))
        schedule[weekday] = tuple(starts)
    return Timing(reference, plans, schedule)


def _changes(signals: Sequence[Signal], backups: Sequence[Saved], weekday: str) -> list[int]:
    """The minutes at which plans start. A signal may keep its pattern through a change, but has none of its own."""
    days = {signal.id: list(saved.week[weekday]) for signal, saved in zip(signals, backups, strict=True)}
    fullest = max(days, key=lambda signal_id: len(days[signal_id]))
    for signal_id, minutes in days.items():
        if not set(minutes) <= set(days[fullest]):
            own, other = (", ".join(map(hh_mm, days[name][1:])) for name in (signal_id, fullest))
            raise InputError(
                f"The signals' schedules disagree on {weekday}: signal {signal_id} changes pattern at {own}, and "
                f"signal {fullest} at {other}. A timing file has one schedule: leave a signal out, or give no backups."
            )
    return days[fullest]


def _common_cycle_s(signals: Sequence[Signal], backups: Sequence[Saved], numbers: tuple[int, ...], when: str) -> int:
    running: dict[int, str] = {}
    for signal, saved, number in zip(signals, backups, numbers, strict=True):
        cycle_s = saved.patterns[number].cycle_s if number else 0
        doing = f"{cycle_s} s in pattern {number}" if number else "free"
        running.setdefault(cycle_s, f"signal {signal.id} runs {doing}")
    if len(running) > 1:
        raise InputError(
            f"The signals' cycles disagree {when}: {', and '.join(running.values())}. A plan has one cycle: leave a "
            "signal out, or give no backups."
        )
    return next(iter(running))


def _plan(
    signal: Signal, saved: Saved, number: int, stated: OffsetReference | None, reference: OffsetReference
) -> SignalPlan:
    pattern, where = saved.patterns[number], f"{saved.path}: plan pattern-{number}, signal {signal.id}"
    splits_s = {phase: split_s for phase, split_s in pattern.splits_s.items() if split_s}
    if fault := splits_fault(signal, pattern.cycle_s, splits_s):
        raise InputError(f"{where}: {fault}. Correct the pattern, or the site file.")
    if pattern.offset_s >= pattern.cycle_s:
        raise InputError(f"{where}: its offset is not within the cycle, so the controller runs free. Correct it.")
    if sync_minute(saved.backup.stored) is None:
        raise InputError(
            f"{saved.path}: cycles restart at each event (timebaseAscPatternSync is 65535), and a timing file's run "
            "from midnight. Write the timing file by hand."
        )
    shift_s = offset_shift_s(saved.backup.stored, pattern, signal, reference, stated)
    return SignalPlan((pattern.offset_s - shift_s) % pattern.cycle_s, splits_s)

"""A corridor's counts, read and made into whole days that every signal has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.config.corridor import CorridorConfig
from edge_agent.config.schema import Config
from edge_agent.corridor.street import Signal
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.faults import find_faults
from edge_agent.counts.records import History
from edge_agent.counts.screening import known_median
from edge_agent.errors import InputError
from edge_agent.history.read import read_history
from edge_agent.model.days import select_days, servable_vph
from edge_agent.study.findings import OnProgress

_KINDS_OF_DAY = (WEEKDAYS[:5], ("sat",), ("sun",))


@dataclass(frozen=True)
class CorridorDays:
    """`flows_vph` has, for each day, each signal's flows (T, M). They are NaN only in hours that were never counted.

    `estimated` has, by signal id, the days that are taken in part from its usual day, and why.
    `detector_faults` has a sentence or two for each detector to be checked.
    `blind` has the ids of the signals at which through traffic on the main street was never counted.
    """

    flows_vph: dict[date, tuple[Floats, ...]]
    estimated: dict[str, dict[date, str]]
    left_out: list[date]
    detector_faults: list[str] = field(default_factory=list)
    blind: list[str] = field(default_factory=list)

    @property
    def uncounted(self) -> Bools:
        """(T,): the times of day that have no counts."""
        flows_vph = next(iter(self.flows_vph.values()))[0]
        return np.isnan(flows_vph[:, 0])

    @property
    def counted_hours(self) -> float:
        return float(24 * (~self.uncounted).mean())

    def doubted(self, headline: str) -> str:
        """A recommendation must not be taken as it stands if the main street's own traffic is missing."""
        if not self.blind:
            return headline
        signals = f"signal{'s' * (len(self.blind) > 1)} {', '.join(self.blind)}"
        return f"Check the main street's counts at {signals} before acting on this. {headline}"


def read_counts(
    config: CorridorConfig,
    notify: Callable[[str], None] = lambda notice: None,
    on_progress: OnProgress = lambda doing, done: None,
) -> tuple[History, ...]:
    """Each signal's history, in order."""
    histories = []
    for place, (site, paths) in enumerate(zip(config.sites, config.counts, strict=True)):
        name = site.site.id
        if not paths:
            raise InputError(f"{config.path}: signal {name} has no counts. Give its count files as `counts`.")
        on_progress(f"Reading the counts of {name}", place / len(config.sites))

        def tell(notice: str, name: str = name) -> None:
            notify(f"Signal {name}: {notice}")

        histories.append(read_history(paths, site.calendar, site.site.intersection.movements, tell, name))
    return tuple(histories)


def prepare_days(
    config: CorridorConfig, histories: Sequence[History], first: date | None = None, last: date | None = None
) -> CorridorDays:
    """The days from `first` to `last`, screened and mended. Nothing outside them is looked at.

    A day is kept if half of the signals have it. The others get their usual day, at the level that those show.
    """
    chosen = [(site, _within(h, site, first, last)) for site, h in zip(config.sites, histories, strict=True)]
    own = [_usable(site, history) for site, history in chosen]
    dates = sorted({day for signal in own for day in signal.flows_vph})
    having = {day: sum(day in signal.whole for signal in own) for day in dates}
    # Signals that were each counted on a day of their own share none.
    enough = min((len(own) + 1) // 2, max(having.values()))
    kept = [day for day in dates if having[day] >= enough]

    counted = [_stacked(signal, kept) for signal in own]
    usual = [_usual(signal, kept) for signal in own]
    level = _levels(counted, usual)[:, None, None]
    filled = [np.where(np.isnan(c), level * u, c) for c, u in zip(counted, usual, strict=True)]
    uncounted = np.any([np.isnan(flows).all(axis=2) for flows in filled], axis=0)
    if uncounted.all():
        raise InputError(
            f"{config.path}: there is no time of day that every signal has counts for. Count them together."
        )
    filled = [np.where(uncounted[:, :, None], np.nan, np.nan_to_num(flows)) for flows in filled]
    silent = [
        (signal, _never_counted(signal, flows)) for signal, flows in zip(config.corridor.signals, filled, strict=True)
    ]
    detector_faults = [
        f"Signal {signal.id}: no vehicle was counted on any of these days for {', '.join(names)}, so the timing "
        "allows for none. Check the detectors, or take out of the site file what does not exist."
        for signal, names in silent
        if names
    ]
    detector_faults += [
        f"Signal {site.site.id}: {note}"
        for site, history in chosen
        for note in find_faults(history, servable_vph=servable_vph(site)).notes()
    ]
    return CorridorDays(
        flows_vph={day: tuple(flows[n] for flows in filled) for n, day in enumerate(kept)},
        estimated={
            site.site.id: {day: signal.faults.get(day, "no counts") for day in kept if day not in signal.whole}
            for site, signal in zip(config.sites, own, strict=True)
        },
        left_out=sorted({day for signal in own for day in (*signal.flows_vph, *signal.faults)} - set(kept)),
        detector_faults=detector_faults,
        blind=[signal.id for signal, names in silent if _main_street_movements(signal).intersection(names)],
    )


def _never_counted(signal: Signal, flows_vph: Floats) -> list[str]:
    """The movements that should have traffic and have none. Screening cannot see this, for want of a day to compare.

    A turn that shares its lanes may really have none, as where it is banned, so it is named only with its whole group.
    """
    movements = signal.intersection.movements
    silent = {name for name, total in zip(movements, np.nansum(flows_vph, axis=(0, 1)), strict=True) if not total}
    groups = [group for group in signal.intersection.lane_groups if silent.issuperset(group.movements)]
    return sorted({name for group in groups for name in group.movements} | (silent & _main_street_movements(signal)))


def _main_street_movements(signal: Signal) -> set[str]:
    """Those that go straight through, either way."""
    shares = sum(signal.arriving(way) * signal.leaving(way) for way in (True, False))
    return {name for name, share in zip(signal.intersection.movements, np.asarray(shares), strict=True) if share}


@dataclass(frozen=True)
class _Usable:
    """One signal's believed flows by day. Those of days that are not `whole` have gaps."""

    flows_vph: dict[date, Floats]
    whole: set[date]
    faults: dict[date, str]


def _within(history: History, site: Config, first: date | None, last: date | None) -> History:
    vehicles = {day: v for day, v in history.vehicles.items() if (first or date.min) <= day <= (last or date.max)}
    if not vehicles:
        raise InputError(
            f"Signal {site.site.id} has no counts on those days. Its counts run from {min(history.vehicles)} to "
            f"{max(history.vehicles)}. Choose days in that span."
        )
    return replace(history, vehicles=vehicles)


def _usable(site: Config, history: History) -> _Usable:
    lanes, servable = site.site.intersection.movement_lanes, servable_vph(site)
    selections = [
        select_days(history, kind, date.max, len(history.vehicles), lanes, servable) for kind in _KINDS_OF_DAY
    ]
    whole = {day: flows for each in selections for day, flows in each.flows_vph.items()}
    believed = {day: flows for each in selections for day, flows in each.believed_vph.items()}
    if whole:
        return _Usable(believed | whole, set(whole), {d: why for s in selections for d, why in s.left_out.items()})
    # A design hour, or a study of the peaks, is all that there is.
    return _Usable({day: history.flows_vph(day) for day in history.vehicles} | believed, set(history.vehicles), {})


def _stacked(signal: _Usable, days: list[date]) -> Floats:
    unknown = np.full_like(next(iter(signal.flows_vph.values())), np.nan)
    return np.array([signal.flows_vph.get(day, unknown) for day in days])


def _usual(signal: _Usable, days: list[date]) -> Floats:
    """(D, T, M): the median day of each day's kind, or of all days where that is unknown."""
    overall = known_median(np.array(list(signal.flows_vph.values())), axis=0)
    by_weekday: dict[str, Floats] = {}
    for kind in _KINDS_OF_DAY:
        alike = [flows for day, flows in signal.flows_vph.items() if WEEKDAYS[day.weekday()] in kind]
        median = known_median(np.array(alike), axis=0) if alike else overall
        by_weekday |= dict.fromkeys(kind, np.where(np.isnan(median), overall, median))
    return np.array([by_weekday[WEEKDAYS[day.weekday()]] for day in days])


def _levels(counted: list[Floats], usual: list[Floats]) -> Floats:
    """(D,): each day's traffic as a share of the usual, over all that was counted."""
    seen = sum(np.nansum(flows, axis=(1, 2)) for flows in counted)
    due = sum(np.nansum(np.where(np.isnan(c), 0, u), axis=(1, 2)) for c, u in zip(counted, usual, strict=True))
    return np.asarray((seen + 1) / (due + 1))

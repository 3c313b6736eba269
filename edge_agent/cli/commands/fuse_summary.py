"""What `fuse` prints about a log."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from edge_agent.cli import output
from edge_agent.counts.calendar import DAY_S, Calendar
from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.interval import Fused

DETECTORS_NAMED = 5


def summarise(intervals: Sequence[Fused], layout: DetectorMap, calendar: Calendar) -> None:
    if not intervals:
        return
    stretches = _stretches(intervals)
    counted = [each for each in stretches if _has_counts(each, layout)] or stretches
    kept = [fused for stretch in counted for fused in stretch]
    spanned = sum((each[-1].start - each[0].start) // calendar.interval_s + 1 for each in counted)
    first, end = _local(kept[0].start, calendar), _local(kept[-1].start + calendar.interval_s, calendar)
    apart = f", in {len(counted):,} stretches" if len(counted) > 1 else ""
    output.say(f"{spanned:,} interval{'s' * (spanned != 1)}, from {first} to {end}{apart}.\n")
    _movements(kept, spanned, layout)
    if len(counted) < len(stretches):
        stray = next(each for each in stretches if not _has_counts(each, layout))
        output.say(f"Events far from the others give no count, the first at {_local(stray[0].start, calendar)}.")
    _shared_lanes(kept, layout)
    _merged_pulses(kept, layout)
    _problems(kept, calendar)


def _stretches(intervals: Sequence[Fused]) -> list[list[Fused]]:
    """The log, cut wherever it skips more than a day. What it skips there was never meant to be in it."""
    stretches = [[intervals[0]]]
    for fused in intervals[1:]:
        if fused.start - stretches[-1][-1].start > DAY_S:
            stretches.append([])
        stretches[-1].append(fused)
    return stretches


def _has_counts(stretch: Sequence[Fused], layout: DetectorMap) -> bool:
    return any(not np.isnan(fused.count(layout).vehicles).all() for fused in stretch)


def _local(instant: int, calendar: Calendar) -> str:
    return f"{calendar.local(instant):%Y-%m-%d %H:%M}"


def _movements(intervals: Sequence[Fused], spanned: int, layout: DetectorMap) -> None:
    counts = np.array([fused.count(layout).vehicles for fused in intervals])
    totals, known = np.nansum(counts, axis=0), (~np.isnan(counts)).sum(axis=0)
    output.table(
        ["Movement", "Vehicles", "Unknown intervals"],
        (
            [movement, f"{total:,.0f}" if n else "-", f"{spanned - n:,}"]
            for movement, total, n in zip(layout.movements, totals, known, strict=True)
        ),
    )
    output.say()


def _shared_lanes(intervals: Sequence[Fused], layout: DetectorMap) -> None:
    seen = sum(fused.seen[lane] for fused in intervals for lane in layout.shared)
    unmatched = sum(sum(fused.unmatched.values()) for fused in intervals)
    if seen:
        output.say(f"Of {seen:,} vehicles in shared lanes, {unmatched:,} were not seen to leave.")


def _merged_pulses(intervals: Sequence[Fused], layout: DetectorMap) -> None:
    merged, pulses = Counter[str](), Counter[str]()
    for fused in intervals:
        merged.update(fused.merged)
        pulses.update(fused.merged)
        pulses.update(fused.seen)
    if not merged.total():
        return
    most = [f"{name} ({n / pulses[name]:.0%})" for name, n in merged.most_common(DETECTORS_NAMED) if n]
    output.say(
        f"Of {pulses.total():,} pulses, {merged.total():,} ({merged.total() / pulses.total():.0%}) were merged with "
        f"the one before, by the minimum headway of {layout.min_headway_s:g} s or the minimum gap of "
        f"{layout.min_gap_s:g} s. Detectors with the most: {', '.join(most)}."
    )


def _problems(intervals: Sequence[Fused], calendar: Calendar) -> None:
    starts_by_problem = defaultdict(list)
    for fused in intervals:
        for problem in fused.problems():
            starts_by_problem[problem].append(fused.start)
    for problem, starts in starts_by_problem.items():
        output.say(f"{problem} Intervals: {len(starts):,}, the first at {_local(starts[0], calendar)}.")

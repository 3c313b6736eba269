"""An analysis as tables."""

from edge_agent.counts.calendar import hh_mm
from edge_agent.study.analysis.calibration import CHECKED_PERCENTILES
from edge_agent.study.analysis.structure import Clustering, UnusualDay
from edge_agent.study.analysis.study import Analysis, GroupStudy
from edge_agent.study.findings import Table, share
from edge_agent.study.health import DetectorStatus, Health

FAULTS = {
    DetectorStatus.GOOD: "no fault found",
    DetectorStatus.BRIEF: "brief fault or gap",
    DetectorStatus.SHIFTED: "level shifted",
    DetectorStatus.DROPOUTS: "long dropouts",
    DetectorStatus.STUCK: "stuck on one count",
    DetectorStatus.IMPOSSIBLE: "impossibly high",
    DetectorStatus.DEAD: "dead detector",
    DetectorStatus.OUTAGE: "outage, recorded as zeros",
    DetectorStatus.MISSING: "counts missing",
    DetectorStatus.FALSE_CALLS: "false calls",
}
MOST_ROWS = 12


def _rest(total: int) -> str:
    return f"These are the first {MOST_ROWS} of {total}; --json has them all." if total > MOST_ROWS else ""


def health_table(health: Health) -> Table:
    seen = [status for status in DetectorStatus if (health.status == status).any()]
    return Table(
        "Detector health, in days",
        ["Movement", *(status.name.capitalize().replace("_", " ") for status in seen)],
        [
            [name, *(int((track == status).sum()) for status in seen)]
            for name, track in zip(health.movements, health.status.T, strict=True)
        ],
        "Brief is a gap or fault over a tenth of the day at most. A closed lane looks the same as a failed detector.",
    )


def spells_table(health: Health) -> Table:
    spells = health.spells()
    rows = [[s.movement or "every movement", FAULTS[s.status], s.first, s.last, s.days] for s in spells[:MOST_ROWS]]
    return Table("Faults, longest first", ["Movement", "Fault", "From", "To", "Days"], rows, _rest(len(spells)), (0, 1))


def shifts_table(health: Health) -> Table:
    rows = [[shift.movement, shift.day, f"{shift.factor:.0%}"] for shift in health.shifts[:MOST_ROWS]]
    headings = ["Movement", "From", "Of its level before"]
    return Table("Lasting shifts of one movement's level", headings, rows, _rest(len(health.shifts)))


def clusters_table(analysis: Analysis, clustering: Clustering) -> Table:
    count = clustering.days.shape[1]
    return Table(
        f"Days by day group, in {count} k-means clusters",
        ["Day group", *(f"Cluster {n + 1}" for n in range(count))],
        [[group.name, *row] for group, row in zip(analysis.groups, clustering.days.tolist(), strict=True)],
        f"{clustering.agreement:.0%} of days fall in a cluster that their own day group dominates. Groups that share "
        "a cluster have similar traffic.",
    )


def skill_table(analysis: Analysis) -> Table:
    return Table(
        "The paper's forecast against the mean day, leaving one day out",
        ["Day group", "Days", "Days better", "Mean day's error", "Forecast's error", "Change"],
        [
            [
                group.name,
                len(group.dates),
                skill.days_better,
                f"{skill.base_errors.mean():,.1f}",
                f"{skill.forecast_errors.mean():,.1f}",
                f"{-skill.error_cut:+z.1%}",
            ]
            for group in analysis.groups
            if group.variation and (skill := group.variation.skill)
        ],
        "Errors are vehicles a day, summed over movements and steps.",
    )


def calibration_table(analysis: Analysis) -> Table:
    return Table(
        "The quantile forecast, walking forward",
        ["Day group", "Days", "Days better", "Error", *(f"Under the {percent}th" for percent in CHECKED_PERCENTILES)],
        [
            [
                group.name,
                len(found.dates),
                found.days_better(),
                f"{share(found.errors()[1].sum(), found.errors()[0].sum()) - 1:+z.1%}",
                *(f"{found.coverage(percent):.1%}" for percent in CHECKED_PERCENTILES),
            ]
            for group in analysis.groups
            if (found := group.calibration)
        ],
        "Days better and error are against the mean day. Counts should fall under the 90th percentile 90% of the time.",
    )


def components_table(analysis: Analysis) -> Table:
    shares = {group.name: group.variation.components.shares for group in analysis.groups if group.variation}
    count = analysis.config.model.components
    return Table(
        "Largest singular values, as shares of their sum",
        ["Day group", "1", "2", "3", "4", "5", f"Variance in the first {count}"],
        [
            [name, *(f"{s:.1%}" for s in each[:5]), f"{share((each[:count] ** 2).sum(), (each**2).sum()):.0%}"]
            for name, each in shares.items()
        ],
    )


def unusual_table(analysis: Analysis) -> Table:
    days = [day for group in analysis.groups if group.variation for day in group.variation.unusual]
    days.sort(key=lambda day: -day.deviations)
    return Table(
        "Unusual days, furthest out first",
        ["Day", "Traffic", "Departs most, in vehicles", "Suspect detectors"],
        [_unusual_row(analysis.health, day) for day in days[:MOST_ROWS]],
        f"Each is against the median day of its group. {_rest(len(days))}".strip(),
        (0, 2, 3),
    )


def _unusual_row(health: Health, day: UnusualDay) -> list[object]:
    departure = f"{day.movement} {day.movement_excess_vehicles:+z,.0f}"
    return [f"{day.date} {day.date:%a}", f"{day.level:+z.0%}", departure, ", ".join(health.faults(day.date))]


def periods_table(analysis: Analysis, group: GroupStudy) -> Table:
    minutes, delays = analysis.config.model.interval_minutes, [division.delay_veh_h for division in group.divisions]
    return Table(
        f"What each further period buys, {group.name}",
        ["Periods", "Misfit", "Delay veh·h", "Saved veh·h", "Changes of plan"],
        [
            [
                n + 1,
                f"{share(division.periods.cost, group.divisions[0].periods.cost):.1%}",
                f"{delays[n]:,.1f}",
                f"{delays[n - 1] - delays[n]:z,.1f}" if n else "",
                " ".join(hh_mm(start * minutes) for start in division.periods.starts[1:]),
            ]
            for n, division in enumerate(group.divisions)
        ],
        "Misfit is against that of one period. Periods minimise misfit, so the mean day's delay need not fall.",
        (4,),
    )

"""What an analysis means, for someone who has to decide. Whether the counts can be believed comes first."""

from datetime import date

from edge_agent.counts.faults import call_to_check
from edge_agent.model.forecasts import min_forecast_days
from edge_agent.study.analysis.skill import Skill
from edge_agent.study.analysis.study import Analysis, GroupStudy
from edge_agent.study.analysis.tables import FAULTS
from edge_agent.study.findings import Verdict, counted
from edge_agent.study.health import DetectorStatus, Health

FAULTY_SHARE = 0.25
FLATTERING_SHARE = 0.05
USEFUL_CUT = 0.05
"""A forecast that removes less than this share of the mean day's error is no reason to act."""
NEARLY_BEST = 0.01


def judge(analysis: Analysis) -> Verdict:
    points = [*map(str, analysis.health.false_callers), *_health(analysis.health), _selection(analysis)]
    if skills := {group.name: group.variation.skill for group in analysis.groups if group.variation}:
        points.append(_skill(skills))
    if analysis.main and (found := analysis.main.calibration):
        points.append(
            f"Walking forward, the quantile forecast beats the mean day on {found.days_better():,} of "
            f"{len(found.dates):,} {analysis.main.name} days, and {found.coverage(90):.0%} of counts fall under its "
            "90th percentile."
        )
    if thin := [group.name for group in analysis.groups if not group.variation]:
        points.append(
            f"Too few usable days to test a forecast for {', '.join(thin)}: this test needs "
            f"{min_forecast_days(analysis.config)} of a group's own. Training can forecast with fewer, by sharing days "
            "between groups, and the backtest command tests that."
        )
    if analysis.main:
        points.append(_periods(analysis.main))
    points.append("A better forecast does not always mean less delay. The backtest command estimates the delay.")
    return Verdict(_headline(analysis), points)


def _faulty_days(health: Health) -> int:
    return int((health.status > DetectorStatus.BRIEF).any(axis=1).sum())


def _headline(analysis: Analysis) -> str:
    health, main = analysis.health, analysis.main
    recorded = int((health.status != DetectorStatus.MISSING).any(axis=1).sum())
    faulty = _faulty_days(health) - (len(health.dates) - recorded)
    false_calls = call_to_check(health.false_callers, recorded)
    # One detector is named only if mending it would leave the counts sound.
    if false_calls and faulty - len(health.false_callers[0].days) <= FAULTY_SHARE * recorded:
        return false_calls
    if faulty > FAULTY_SHARE * recorded:
        return f"Check the detectors first: the counts look faulty on {faulty:,} of {counted(recorded, 'day')}."
    if main is None or main.variation is None:
        return "There are too few usable days to tell whether this site's traffic can be forecast."
    skill = main.variation.skill
    cut, days = skill.error_cut, f"{skill.days_better:,} of {counted(len(main.dates), f'{main.name} day')}"
    if cut >= USEFUL_CUT and skill.days_better > len(main.dates) / 2:
        return f"Traffic here can be forecast: {cut:.0%} less error than the mean day, and better on {days}."
    if cut >= USEFUL_CUT:
        return f"A forecast helps here only on unusual days: {cut:.0%} less error in all, but better on just {days}."
    return f"A forecast adds {'little' if cut > 0 else 'nothing'} to the mean day here: it is better on {days}."


def _health(health: Health) -> list[str]:
    span = f"{counted(len(health.dates), 'day')}, {health.dates[0]} to {health.dates[-1]}"
    brief = int((health.status.max(axis=1) == DetectorStatus.BRIEF).sum())
    points = [
        f"The counts span {span}: {_faulty_days(health):,} with a serious gap or fault, {brief:,} with a brief one."
    ]
    for status in (
        DetectorStatus.MISSING,
        DetectorStatus.OUTAGE,
        DetectorStatus.DEAD,
        DetectorStatus.STUCK,
        DetectorStatus.IMPOSSIBLE,
        DetectorStatus.DROPOUTS,
    ):
        if spell := next((spell for spell in health.spells() if spell.status == status), None):
            days = int((health.status == status).any(axis=1).sum())
            when = f"on {spell.first}" if spell.days == 1 else f"from {spell.first} to {spell.last}"
            points.append(
                f"{FAULTS[status].capitalize()}: {counted(days, 'day')}. The longest spell is on "
                f"{spell.movement or 'every movement'}, {when}."
            )
    if health.shifts:
        shifts = "; ".join(f"{s.movement} to {s.factor:.0%} of its level from {s.day}" for s in health.shifts[:3])
        more = f"; and {len(health.shifts) - 3} more" if len(health.shifts) > 3 else ""
        points.append(
            f"Lasting shifts that the other movements do not follow: {shifts}{more}. The counts cannot say whether "
            "the detector or the traffic changed."
        )
    points += [
        f"{fade.movement} fades to {fade.factor:.0%} of its earlier level, plainly from {fade.first} to {fade.last}, "
        "and the other movements do not follow. Check its detector."
        for fade in health.fades
    ]
    if health.silent:
        points.append(f"No vehicle is ever counted on {', '.join(health.silent)}. Check for a dead detector.")
    return points


def _selection(analysis: Analysis) -> str:
    used = [day for group in analysis.groups for day in group.dates]
    text = (
        f"With guards {'on' if analysis.config.control.guards else 'off'}, training could use "
        f"{counted(len(used), 'day')} and would leave out {len(analysis.left_out):,}."
    )
    if mended := sum(group.mended for group in analysis.groups):
        text += f" Gaps and false calls were filled from the typical day on {mended:,}."
    if faulty := sum(_still_faulty(analysis.health, day) for day in used):
        text += f" A detector still looks faulty on {faulty:,} of the days used."
    if faulty > FLATTERING_SHARE * len(used):
        text += (
            " A lasting fault is easy to forecast, so it can flatter the figures below; --from and --to choose a "
            "sound stretch."
        )
    return text


def _still_faulty(health: Health, day: date) -> bool:
    """False calls have been replaced in the days that are used."""
    return any(status != DetectorStatus.FALSE_CALLS for status in health.faults(day).values())


def _skill(skills: dict[str, Skill]) -> str:
    each = "; ".join(
        f"{skill.days_better:,} of {len(skill.actual_vph):,} {name} days (error {_change(skill.error_cut)})"
        for name, skill in skills.items()
    )
    return f"The forecast {next(iter(skills.values())).horizon} beats the mean day on {each}."


def _change(cut: float) -> str:
    return f"{abs(cut):.0%} {'lower' if cut > 0 else 'higher'}" if round(cut, 2) else "the same"


def _periods(group: GroupStudy) -> str:
    delays = [division.delay_veh_h for division in group.divisions]
    enough = next(n for n, delay in enumerate(delays, 1) if delay <= (1 + NEARLY_BEST) * min(delays))
    return (
        f"On the mean {group.name} day, a schedule of {counted(enough, 'plan')} comes within {NEARLY_BEST:.0%} of the "
        f"least delay of any with up to {len(delays)}."
    )

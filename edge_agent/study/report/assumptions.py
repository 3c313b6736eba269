"""What a retiming rests on, for the engineer to check before signing."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from edge_agent.config.corridor import CorridorConfig
from edge_agent.config.load import file_text
from edge_agent.config.site import SiteSection
from edge_agent.corridor.conditions import CROSSING_SHARE, GROWN_SHARE, GROWTH
from edge_agent.corridor.design import USUAL_MAX_PLANS
from edge_agent.corridor.steady import STOP_S
from edge_agent.site_draft.write_yaml import GUESS
from edge_agent.study.corridor.retiming import Retiming
from edge_agent.study.findings import Table, counted
from edge_agent.study.report.page import ReportSection

_MARKED = re.compile(rf"^\s*#\s*{GUESS}|^\s*[^#\s].*#.*{GUESS}")
"""A remark beside a value, or a comment that opens with the mark. A file's heading only mentions it."""


@dataclass(frozen=True)
class Guess:
    """A line that `init` marked and nobody has confirmed."""

    file: Path
    line: int
    subject: str


def find_guesses(config: CorridorConfig) -> list[Guess]:
    guesses = []
    for path in dict.fromkeys([config.path, *config.site_paths, *filter(None, [config.timing])]):
        for number, line in enumerate(file_text(path).splitlines(), 1):
            if _MARKED.match(line):
                key = re.match(r"\s*([^\s#{-][^#:]*):", line)
                subject = key[1].strip("\"'") if key else line.rpartition(GUESS)[2].strip(":. ") or "a value"
                guesses.append(Guess(path, number, f"phase {subject}" if subject.isdigit() else subject))
    return guesses


def assumptions(result: Retiming, config: CorridorConfig, guesses: list[Guess]) -> ReportSection:
    sites = [site.site for site in config.sites]
    signals = Table(
        "Lanes, saturation flows and pedestrians",
        ["Signal", "Lanes × saturation flow (vehicles an hour a lane)", "Pedestrians an hour"],
        [[site.id, _lanes(site), _pedestrians(site)] for site in sites],
        "As the site files give them. Counts do not show lanes, so check these on the street.",
        (0, 1, 2),
    )
    return ReportSection(
        "What was assumed",
        "Every figure here is a model's estimate. None of this timing has run on a real controller, and none of it "
        "has been measured on the street.",
        [_guesses(guesses), _method(result), signals, _days(result)],
        signed_by=("Reviewed by", "Approved by"),
    )


def _guesses(guesses: list[Guess]) -> Table:
    by_file: dict[Path, list[str]] = {}
    for guess in guesses:
        by_file.setdefault(guess.file, []).append(f"{guess.subject} ({guess.line})")
    return Table(
        f"Lines still marked {GUESS}",
        ["File", "What is guessed (line)"],
        [[path.name, ", ".join(subjects)] for path, subjects in by_file.items()],
        "Correct or confirm each, delete its mark, and retime.",
        (0, 1),
    )


def _method(result: Retiming) -> Table:
    limits = result.limits
    cycles_s = limits.cycles_s(result.corridor)
    asked = [
        f"Cycles of {cycles_s[0]} to {cycles_s[-1]} s." if len(cycles_s) > 1 else f"A cycle of {cycles_s[0]} s.",
        f"At most {counted(limits.max_plans or USUAL_MAX_PLANS, 'plan')}.",
        "Free operation is allowed." if limits.allow_free else "Free operation is not allowed.",
        *(f"The offset of signal {signal} is pinned at {offset_s} s." for signal, offset_s in limits.pins.items()),
    ]
    aim = f"The least delay plus {STOP_S:g} s a stop, over all the days."
    if limits.main_weight != 1:
        aim += (
            f" Main-street through traffic counts {limits.main_weight:g} times in the search, and once in the tables."
        )
    rows = [
        ["Aim", aim],
        ["Limits", " ".join(asked)],
        [
            "Model",
            "Average actuated greens after the Highway Capacity Manual, with Robertson's platoon dispersion and a "
            "charge for each change of plan. Every detector works, the controllers' clocks agree, and drivers keep "
            "their routes. The phase sequence is the site files'.",
        ],
        ["Speeds", "Traffic runs at each link's speed in the corridor file, both ways and at every hour."],
        [
            "Margins",
            f"In the search, {GROWN_SHARE:.0%} of the weight is on traffic {GROWTH - 1:.0%} heavier than counted, and "
            f"{CROSSING_SHARE:.0%} on a pedestrian at every crossing in every cycle. The tables are for the traffic as "
            "counted, with only the pedestrians below.",
        ],
        ["Free", "Free operation uses the maximum greens, passage times and recalls on the timing sheets."],
    ]
    return Table("The method", ["Subject", "Assumption"], rows, words=(0, 1))


def _lanes(site: SiteSection) -> str:
    # No-break spaces keep each lane group on one line.
    return ", ".join(
        f"{name}\u00a0{group.lanes}\u00a0×\u00a0{group.saturation_flow:g}" for name, group in site.lane_groups.items()
    )


def _pedestrians(site: SiteSection) -> str:
    if not any(phase.walk or phase.ped_clear for phase in site.phases.values()):
        return "no crossings"
    rates = {number: phase.pedestrians_per_hour for number, phase in site.phases.items()}
    return ", ".join(f"{rate:g} on phase {number}" for number, rate in rates.items() if rate) or "none"


def _days(result: Retiming) -> Table:
    days = result.days
    rows = [["Used", len(days.flows_vph), _spans(list(days.flows_vph))]]
    rows.append(["Left out: too few signals have usable counts", len(days.left_out), _spans(days.left_out)])
    rows += [
        [f"Gaps at signal {signal} filled from its typical day", len(faults), _spans(list(faults))]
        for signal, faults in days.estimated.items()
        if faults
    ]
    note = f"The counts cover {days.counted_hours:g} of the 24 hours." if days.counted_hours < 24 else ""
    return Table("The days", ["", "Days", "Dates"], rows, note, (0, 2))


def _spans(days: list[date]) -> str:
    runs: list[list[date]] = []
    for day in sorted(days):
        if runs and runs[-1][-1] == day - timedelta(1):
            runs[-1].append(day)
        else:
            runs.append([day])
    return ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs) or "none"

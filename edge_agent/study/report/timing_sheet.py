"""One signal's timing on a page, for the technician who keys it in."""

from collections.abc import Callable

from edge_agent.config.site import SiteSection
from edge_agent.corridor.street import PhaseSettings, Signal
from edge_agent.corridor.timing import Timing
from edge_agent.study.findings import Table
from edge_agent.study.report.page import ReportSection
from edge_agent.study.report.week import day_plans


def timing_sheet(signal: Signal, site: SiteSection, timing: Timing, origin: str) -> ReportSection:
    """`origin` says which timing this is, since a sheet leaves the report behind."""
    order = [phase for ring in signal.intersection.rings for run in ring for phase in run]
    rings = [
        f"Ring {number}: {' | '.join(', '.join(map(str, run)) or 'none' for run in ring)}."
        for number, ring in enumerate(signal.intersection.rings, 1)
    ]
    return ReportSection(
        f"Timing sheet: signal {signal.id}",
        f"{origin} {' '.join(rings)} A bar is a barrier. All times are in seconds.",
        [_plans(signal, timing, order), _phases(signal, site, order), day_plans(timing, "Day plans")],
        own_page=True,
        signed_by=("Keyed in by", "Checked by"),
    )


def _plans(signal: Signal, timing: Timing, order: list[int]) -> Table:
    rows, too_short = [], False
    for name, plan in timing.plans.items():
        own = plan.signals[signal.id]
        short = [n for n in order if own.splits_s[n] < signal.phases[n].crossing_s + signal.phases[n].clearance_s]
        too_short = too_short or bool(short)
        rows.append([name, plan.cycle_s, own.offset_s, *(f"{own.splits_s[n]}{' †' * (n in short)}" for n in order)])

    coordinated = " and ".join(map(str, signal.coordinated_phases))
    point = "start of green" if timing.offset_reference == "start-of-green" else "end of green (start of yellow)"
    phases = f"phases {coordinated}, whichever is first" if signal.coordinated_phases[1:] else f"phase {coordinated}"
    note = (
        f"The offset is from the system zero, which repeats each cycle from midnight, to the {point} of coordinated "
        f"{phases}. Splits include yellow and red clearance. The model takes force-offs as floating, and maximum "
        "greens as inhibited while a plan runs."
    )
    if too_short:
        note += " † Too short for the crossing: a pedestrian's call puts the signal out of step."
    return Table("Plans and splits", ["Plan", "Cycle", "Offset", *(f"Ph {n}" for n in order)], rows, note)


def _phases(signal: Signal, site: SiteSection, order: list[int]) -> Table:
    def times(label: str, seconds: Callable[[PhaseSettings], float], zero: str = "0") -> list[str]:
        return [label, *(f"{seconds(signal.phases[n]):g}" if seconds(signal.phases[n]) else zero for n in order)]

    def serves(phase: int) -> str:
        own = [name for name, group in site.lane_groups.items() if group.phase == phase]
        return ", ".join(own) or "-"

    def permits(phase: int) -> str:
        own = [name for name, group in site.lane_groups.items() if group.permitted_phase == phase]
        return ", ".join(own) or "-"

    assumed = [n for n in order if site.phases[n].max_green is None]
    rows = [
        ["Serves", *map(serves, order)],
        ["Permitted turns", *map(permits, order)],
        ["Coordinated", *("yes" if n in signal.coordinated_phases else "-" for n in order)],
        times("Minimum green", lambda phase: phase.min_green_s),
        times("Passage", lambda phase: phase.passage_s),
        ["Maximum green, in free", *(f"{signal.phases[n].max_green_s:g}{'*' * (n in assumed)}" for n in order)],
        times("Yellow", lambda phase: phase.yellow_s),
        times("Red clearance", lambda phase: phase.red_clear_s),
        times("Walk", lambda phase: phase.walk_s, zero="-"),
        times("Pedestrian clearance", lambda phase: phase.ped_clear_s, zero="-"),
        ["Recall", *(signal.phases[n].recall for n in order)],
    ]
    note = (
        "These are the site file's values, or its defaults, and were not designed here. Where the controller "
        "differs, correct the file and retime; do not change a clearance to match this sheet."
    )
    if assumed:
        note += " * Assumed, since the site file gives no max_green."
    return Table("Phase settings that the timing rests on", ["Phase", *map(str, order)], rows, note)

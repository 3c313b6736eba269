"""Tables, notices and progress. Results go to standard output and all else to standard error.

Markup is off throughout, so that names from users' files stay text.
"""

import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from edge_agent.control import detail_table
from edge_agent.control.schedule import DayGroup
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import hh_mm
from edge_agent.model.model import Model


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str = "") -> None:
    _console().print(text, soft_wrap=not sys.stdout.isatty())


def notify(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def progress() -> Progress:
    """A bar on a terminal, and nothing elsewhere."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    return Progress(*columns, console=_console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Never narrowed to fit: a cut-off split is worse than a long line."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        grid.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        grid.add_row(*map(str, row))
    console = _console()
    console.width = 10_000
    console.print(grid)


def phase_headings(phases: Iterable[int]) -> list[str]:
    return [f"Ph{phase}" for phase in phases]


def timing_cells(cycle_s: int, splits_s: Mapping[int, int], phases: Iterable[int]) -> list[object]:
    """A cycle and each phase's split. With no cycle the signal runs free or flashes."""
    return [cycle_s or "none", *(splits_s.get(phase, "-") for phase in phases)]


def schedule(model: Model, group: DayGroup) -> None:
    days = group.trained_on
    if not days and group.shared_days:
        say(f"\n{group.name}: no whole day. Its plans come from the other groups' days, its forecast from all days.")
    elif not days:
        say(f"\n{group.name}: no usable day. It runs scheduled plans only, made from the other groups' days.")
    else:
        say(f"\n{group.name}: trained on {len(days)} day{'s' * (len(days) != 1)}, {days[0]} to {days[-1]}.")
        if group.shared_days:
            say(f"That is few, so its forecast shares {group.shared_days} days of all the groups, and is less sure.")
        elif not group.fits and len(group.schedule.starts) > 1:
            say("That is too few days to forecast from, so it runs scheduled plans only.")
    if group.schedule.adopted:
        say("Its schedule is the controller's own. Periods with no cycle are left alone.")
    phases = model.intersection.phases
    table(
        ["Start", "Cycle", *phase_headings(phases), "Design veh/h"],
        (
            [hh_mm(minute), *timing_cells(plan.cycle_s, plan.splits_s, phases), f"{sum(plan.flows_vph):,.0f}"]
            for minute, plan in zip(group.schedule.minutes, group.schedule.plans, strict=True)
        ),
    )


def delay(delay_veh_h: float, nominal_veh_h: float, unknown_share: float) -> None:
    change = f" ({delay_veh_h / nominal_veh_h - 1:+.1%})" if nominal_veh_h else ""
    say(
        f"\nDelay: {delay_veh_h:,.1f} vehicle-hours, against {nominal_veh_h:,.1f} on the schedule{change}, "
        "by the HCM formula for a pretimed signal."
    )
    if unknown_share:
        say(f"Both leave out the {unknown_share:.1%} of the day's counts that are unknown.")


def reasons(plans: Iterable[Document]) -> None:
    say()
    for plan in plans:
        text = f"{plan['start']}  {plan['reason']}"
        say(textwrap.fill(text, min(_console().width, 100), subsequent_indent=" " * 7))


def details(plans: Sequence[Document]) -> None:
    """A row for each plan. Many plans share a note, so each note is numbered and given once, under the table."""
    numbers: dict[str, int] = {}
    rows = []
    for plan in plans:
        own = [numbers.setdefault(text, len(numbers) + 1) for text in detail_table.notes(plan)]
        rows.append([plan["start"], *detail_table.cells(plan), ", ".join(map(str, own))])
    width = min(_console().width, 100)
    say()
    table(["Start", *detail_table.HEADINGS, "Notes"], rows)
    say(f"\n{textwrap.fill(detail_table.KEY, width)}")
    for text, number in numbers.items():
        say(textwrap.fill(f"{number:>3}  {text}", width, subsequent_indent=" " * 5))

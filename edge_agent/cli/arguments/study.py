"""Commands that study a site's counts."""

import re
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.arguments.options import (
    DayOption,
    JsonFlag,
    SiteHistoryPaths,
    SiteOrCorridorPath,
    date_option,
)
from edge_agent.errors import InputError, quoted

if TYPE_CHECKING:
    from edge_agent.study.microsim.trial import SumoTrial

app = typer.Typer()


def _minute_of_day(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])", text)
    if not found or (minute := 60 * int(found[1]) + int(found[2])) > 1440:
        raise typer.BadParameter(f"{quoted(text)} is not a time of day. Write it like 09:30, up to 24:00.")
    return minute


def _time_option(name: str, purpose: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, parser=_minute_of_day, metavar="HH:MM", help=purpose)
    return option


def _sumo_option(suffix: str, purpose: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        f"--sumo{suffix}", metavar=metavar, help=purpose, rich_help_panel="Microsimulation"
    )
    return option


def _sumo_count(suffix: str, most: int, purpose: str) -> typer.models.OptionInfo:
    option = _sumo_option(suffix, purpose, "N")
    option.min, option.max = 1, most
    return option


ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="OUT.html", help="Also write a self-contained report.")
]
DaysOption = Annotated[str, typer.Option("--days", metavar="DAYS", help="Weekdays, like mon-thu or fri,sun.")]
LastOption = Annotated[date | None, date_option("--to", "The last day.")]


@app.command()
def analyze(
    config: SiteOrCorridorPath,
    history: SiteHistoryPaths = None,
    first: Annotated[date | None, date_option("--from", "The first day.")] = None,
    last: LastOption = None,
    days: DaysOption = "mon-sun",
    at: Annotated[int, _time_option("--at", "Forecast from the counts up to this time.")] = "10:00",  # type: ignore[assignment]
    until: Annotated[int, _time_option("--until", "Forecast up to this time.")] = "24:00",  # type: ignore[assignment]
    step: Annotated[int, typer.Option(metavar="MINUTES", help="The forecast's own interval.")] = 60,
    periods: Annotated[int | None, typer.Option(min=1, metavar="N", help="Divide the day in up to N periods.")] = None,
    as_json: JsonFlag = False,
    report: ReportOption = None,
) -> None:
    """Check the detectors, and see how traffic varies and whether it can be forecast."""
    from edge_agent.cli.inputs import corridor_at
    from edge_agent.cli.study_io import Request
    from edge_agent.study.analysis.skill import Horizon

    request, horizon = Request(history or [], config, first, last, days, as_json, report), Horizon(at, until, step)
    if corridor := corridor_at(config, history):
        from edge_agent.cli.commands import analyze_corridor

        analyze_corridor.main(request, corridor, horizon, periods)
    else:
        from edge_agent.cli.commands import analyze

        analyze.main(request, horizon, periods)


@app.command()
def backtest(
    config: SiteOrCorridorPath,
    first: Annotated[date, date_option("--from", "The first day to run. Training uses those before it.")],
    history: SiteHistoryPaths = None,
    last: LastOption = None,
    days: DaysOption = "mon-sun",
    policies: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES", help="Like paper,delay, or for a corridor retimed,corridor-plans. All by default."
        ),
    ] = None,
    value_per_hour: Annotated[
        float, typer.Option(metavar="MONEY", help="What a vehicle-hour of delay costs, in your own currency.")
    ] = 20,
    retime_first: Annotated[
        bool, typer.Option("--retime-first", help="For a corridor: run the live policies on the retimed plans.")
    ] = False,
    as_json: JsonFlag = False,
    plans: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Also write every plan that ran.")] = None,
    report: ReportOption = None,
    sumo: Annotated[bool, _sumo_option("", "Also run some of the days in the SUMO microsimulator.")] = False,
    sumo_days: Annotated[int | None, _sumo_count("-days", 3660, "How many, evenly spaced. 5 by default.")] = None,
    sumo_seeds: Annotated[int | None, _sumo_count("-seeds", 100, "Runs of each day. 3 by default.")] = None,
    sumo_policies: Annotated[
        str | None, _sumo_option("-policies", "Like static,paper; nominal is always run. All by default.", "NAMES")
    ] = None,
    sumo_control: Annotated[
        str | None, _sumo_option("-control", "pretimed or actuated. Both by default.", "KIND")
    ] = None,
    sumo_jobs: Annotated[int | None, _sumo_count("-jobs", 256, "Runs at a time. One for each core by default.")] = None,
    sumo_cache: Annotated[
        Path | None, _sumo_option("-cache", "Keep finished runs here, and never repeat them.", "FOLDER")
    ] = None,
) -> None:
    """Estimate the delay that each strategy would have saved, and recommend one."""
    from edge_agent.cli.commands import backtest
    from edge_agent.cli.study_io import Request
    from edge_agent.config.corridor import is_corridor_file

    def trial_of(names: tuple[str, ...]) -> "SumoTrial | None":
        return backtest.sumo_trial(
            names, sumo, sumo_days, sumo_seeds, sumo_policies, sumo_control, sumo_jobs, sumo_cache
        )

    request = Request(history or [], config, first, last, days, as_json, report)
    if not is_corridor_file(config):
        if retime_first:
            raise InputError(f"--retime-first is for a corridor file, and {config} is a site file. Remove it.")
        chosen = backtest.chosen_policies(policies)
        with_a_cycle = tuple(policy.name for policy in chosen if policy.name != "free")
        backtest.main(request, chosen, value_per_hour, plans, trial_of(with_a_cycle))
        return

    from edge_agent.cli.commands import backtest_corridor
    from edge_agent.cli.commands.retime import corridor_or_site

    if sumo_control not in (None, "actuated"):
        raise InputError("--sumo-control: a corridor's signals are always actuated. Remove it.")
    corridor = corridor_or_site(config, request.history)
    names = backtest_corridor.chosen_policies(corridor, policies, retime_first)
    backtest_corridor.main(request, corridor, names, plans, trial_of(names), retime_first)


@app.command()
def replay(
    config: SiteOrCorridorPath, day: DayOption, history: SiteHistoryPaths = None, as_json: JsonFlag = False
) -> None:
    """Show what the daemon would decide on a recorded day."""
    from edge_agent.cli.inputs import corridor_at

    if corridor := corridor_at(config, history):
        from edge_agent.cli.commands import replay_corridor

        replay_corridor.main(corridor, day, as_json)
    else:
        from edge_agent.cli.commands import replay

        replay.main(history or [], config, day, as_json)

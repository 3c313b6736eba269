"""Commands for a corridor."""

import math
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.arguments.options import JsonFlag, date_option
from edge_agent.cli.arguments.study import ReportOption
from edge_agent.errors import InputError, quoted

app = typer.Typer()


def _cycle_option(name: str, purpose: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, min=10, max=255, metavar="SECONDS", help=purpose)
    return option


def _pins(texts: list[str]) -> dict[str, int]:
    pins: dict[str, int] = {}
    for text in texts:
        signal_id, _, offset = text.rpartition("=")
        if not (signal_id and offset.isascii() and offset.isdigit() and len(offset) <= 3):
            raise InputError(f"--pin: {quoted(text)} is not a signal and an offset. Write it like main-and-5th=0.")
        if pins.setdefault(signal_id, int(offset)) != int(offset):
            raise InputError(f"--pin: {quoted(signal_id)} is given two offsets. Keep one.")
    return pins


@app.command()
def retime(
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="CORRIDOR.yaml", help="The corridor file, or a site file.")
    ],
    history: Annotated[
        list[Path] | None, typer.Argument(metavar="HISTORY", help="With a site file: count files or folders.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="TIMING.yaml", help="Write the timing file here.")
    ] = None,
    first: Annotated[date | None, date_option("--from", "The first day to design from.")] = None,
    last: Annotated[date | None, date_option("--until", "The last day to design from.")] = None,
    cycle: Annotated[int | None, _cycle_option("--cycle", "Give every plan this cycle.")] = None,
    min_cycle: Annotated[int | None, _cycle_option("--min-cycle", "The shortest cycle to try.")] = None,
    max_cycle: Annotated[int | None, _cycle_option("--max-cycle", "The longest cycle to try. 180 by default.")] = None,
    max_plans: Annotated[
        int | None, typer.Option(min=1, max=16, metavar="N", help="The most plans to make. 5 by default.")
    ] = None,
    no_free: Annotated[bool, typer.Option("--no-free", help="Run a plan at every hour.")] = False,
    no_reserves: Annotated[
        bool, typer.Option("--no-reserves", help="Make no plans for heavier traffic, which only a live master calls.")
    ] = False,
    main_weight: Annotated[
        float, typer.Option(min=0.1, max=10, metavar="TIMES", help="How much main-street through traffic counts.")
    ] = 1.0,
    pin: Annotated[
        list[str] | None, typer.Option(metavar="SIGNAL=OFFSET", help="Keep this offset in every plan. May repeat.")
    ] = None,
    utdf: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each plan here as UTDF, for checking in Synchro.")
    ] = None,
    as_json: JsonFlag = False,
    report: ReportOption = None,
) -> None:
    """Design cycles, splits, offsets and a weekly schedule for actuated signals."""
    from edge_agent.cli.commands import retime
    from edge_agent.corridor.design import Limits

    if cycle and (min_cycle or max_cycle):
        raise InputError("--cycle fixes the cycle. Remove it, or remove --min-cycle and --max-cycle.")
    if first and last and last < first:
        raise InputError(f"--until {last} is before --from {first}. Swap them.")
    if math.isnan(main_weight):
        raise InputError("--main-weight is not a number. Give one from 0.1 to 10.")
    limits = Limits(cycle or min_cycle, cycle or max_cycle, max_plans, not no_free, main_weight, _pins(pin or []))
    retime.main(config, history or [], first, last, limits, out, as_json, report, utdf, not no_reserves)

"""Commands for trying the daemon without a signal."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.arguments.options import (
    CONFIG,
    ClockOption,
    ConfigPath,
    DayOption,
    HistoryPaths,
    SiteOrCorridorPath,
    date_option,
)
from edge_agent.errors import InputError

app = typer.Typer()


@app.command()
def demo(
    config: Annotated[Path | None, CONFIG] = None,
    history: Annotated[list[Path] | None, typer.Option(metavar="HISTORY", help="Count files or folders.")] = None,
    more_history: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    day: Annotated[date | None, date_option("--day", "The day to play. Training uses those before it.")] = None,
    speed: Annotated[
        int | None,
        typer.Option(min=1, max=7200, help="How many times faster than real time: 1800, or 20 with --corridor."),
    ] = None,
    embedded_broker: Annotated[bool, typer.Option("--embedded-broker", help="Do not look for Mosquitto.")] = False,
    sumo: Annotated[bool, typer.Option("--sumo", help="Close the loop, with SUMO's detectors and signal.")] = False,
    actuated: Annotated[bool, typer.Option("--actuated", help="With --sumo: actuated, not pretimed.")] = False,
    until: Annotated[str | None, typer.Option(metavar="HH:MM", help="With --sumo: stop at this time.")] = None,
    corridor: Annotated[bool, typer.Option("--corridor", help="Three signals move together, and one fails.")] = False,
) -> None:
    """Run one day end to end against a simulated controller.

    It trains, then plays the day through a real broker and the daemon. With no options the traffic is synthetic.
    """
    if corridor:
        if config or history or more_history or day or sumo or actuated or until:
            raise InputError("--corridor plays its own synthetic day. It takes only --speed and --embedded-broker.")
        from edge_agent.cli.commands import demo_corridor

        demo_corridor.main(speed, embedded_broker)
        return
    from edge_agent.cli.commands import demo

    if sumo and speed:
        raise InputError("--sumo runs as fast as this computer can. Remove --speed.")
    if not sumo and (actuated or until):
        raise InputError("--actuated and --until are for SUMO's signal. Add --sumo, or remove them.")
    stage = demo.set_stage(config, [*(history or ()), *(more_history or ())], day)
    if sumo:
        from edge_agent.cli.commands import demo_sumo

        demo_sumo.main(stage, until, actuated, embedded_broker)
    else:
        demo.main(stage, speed or 1800, embedded_broker)


@app.command("demo-part", hidden=True)
def demo_part(part: str, dial: Path, config: ConfigPath) -> None:
    """One of the processes of `demo --sumo` or `demo --corridor`."""
    from edge_agent.cli.commands import demo_child

    demo_child.main(part, dial, config)


@app.command()
def simulate(
    config: SiteOrCorridorPath,
    blank: Annotated[bool, typer.Option("--blank", help="Start with no patterns or day plans.")] = False,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="[SIGNAL=]NAME", help="A vendor or a behaviour. May repeat.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="[SIGNAL=]KIND[@HH:MM-HH:MM]", help="A fault to inject. May repeat.")
    ] = None,
    clock: ClockOption = None,
    counts: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Recorded counts for its detectors to serve. May repeat.")
    ] = None,
    day: Annotated[date | None, date_option("--day", "The recorded day to serve, if not the clock's own.")] = None,
    sample_seconds: Annotated[
        int | None, typer.Option(min=0, max=255, metavar="N", help="The detectors' sample period: 60 unless given.")
    ] = None,
) -> None:
    """Run a simulated controller at a site's controller address, or at each of a corridor's."""
    from edge_agent.cli.commands import simulate

    simulate.main(config, blank, profile or [], fault or [], clock, counts, day, sample_seconds)


@app.command()
def feed(history: HistoryPaths, config: ConfigPath, day: DayOption, clock: ClockOption = None) -> None:
    """Publish a recorded day's counts over MQTT."""
    from edge_agent.cli.commands import feed

    feed.main(history, config, day, clock)

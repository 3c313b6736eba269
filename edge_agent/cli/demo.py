"""`demo`."""

from datetime import date, time, timedelta
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for
from edge_agent.cli.signals import run_until_stopped
from edge_agent.cli.train import train_with_progress
from edge_agent.config.load import load_config
from edge_agent.control.documents import Document
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Setup
from edge_agent.counts.records import History
from edge_agent.demo.day import SYNTHETIC_DAY, Observed, play, synthetic_site
from edge_agent.errors import InputError, RunError
from edge_agent.model.model import make_setup
from edge_agent.study.replay import day_delay_veh_h


def main(config_path: Path | None, paths: list[Path], when: date | None, speed: float, embedded: bool) -> None:
    if config_path and paths and when:
        config = load_config(config_path)
        history = history_for(config, paths)
        output.say(f"{config.site.id} on {when:%A} {when}, from its recorded counts.")
    elif config_path or paths or when:
        raise InputError("Give -c, --history and --day together, or none of them for synthetic traffic.")
    else:
        (config, history), when = synthetic_site(), SYNTHETIC_DAY
        output.say(
            "Synthetic traffic. On this unusual day the peaks run early, and traffic diverts to the side street."
        )
    day = config.calendar.day(when)
    history.counts(day)  # A day with no counts is refused before any work is done.
    model = train_with_progress(config, history, when - timedelta(days=1)).model
    group = group_on(model.groups, when)
    output.say(
        f"Trained on {len(group.trained_on)} earlier {group.name} days. Playing the day at {speed:g} times real "
        f"speed takes {(day.end - day.start) / speed:.0f} s."
    )
    with output.progress() as bar:
        task = bar.add_task("Counts, daemon, simulated controller", total=1)
        observed = run_until_stopped(
            play(config, model, history, day, speed, embedded, lambda share: bar.update(task, completed=share))
        )
    if observed is None:
        raise RunError("The demo was stopped.")
    _report(make_setup(config, model), history, when, speed, observed)


def _report(setup: Setup, history: History, when: date, speed: float, observed: Observed) -> None:
    nominal = group_on(setup.groups, when).schedule
    seen = [observed.first_seen(switch) for switch in observed.switches]
    output.say(f"\nCounts went through {observed.broker} to the daemon, which commanded the simulated controller.")
    output.say("Actual starts, cycles and splits (seconds) are as read back from it over SNMP.")
    output.say(f"A minute passes in {60_000 / speed:.0f} ms here, so the time to write a plan shows in Actual.\n")
    phases = setup.designer.intersection.phases
    output.table(
        ["Nominal", "Decided", "Actual", "Moved", "Cycle", *output.phase_headings(phases)],
        (
            [switch["nominal_start"], switch["start"]]
            + (
                [f"{look[0]:%H:%M}", _moved(switch), *output.timing_cells(look[1].cycle_s, look[1].splits_s, phases)]
                if look
                else ["never"]
            )
            for switch, look in zip(observed.switches, seen, strict=True)
        ),
    )
    output.reasons(observed.switches)
    looks = [look for look in seen if look]
    if len(looks) < len(nominal.plans):
        raise RunError("The controller did not run every plan. If this computer is busy, try a lower --speed.")

    starts = [_minute(switch["start"]) // setup.calendar.interval_minutes for switch in observed.switches]
    plans = [plan for _, plan in looks]
    flows_vph = history.flows_vph(when)
    output.delay(
        day_delay_veh_h(setup, flows_vph, starts, plans),
        day_delay_veh_h(setup, flows_vph, nominal.starts, nominal.plans),
        history.unknown_share(when),
    )


def _minute(text: str) -> int:
    moment = time.fromisoformat(text)
    return moment.hour * 60 + moment.minute


def _moved(switch: Document) -> str:
    minutes = _minute(switch["start"]) - _minute(switch["nominal_start"])
    return f"{minutes:+d} min" if minutes else ""

"""`demo`."""

from dataclasses import dataclass
from datetime import date, time, timedelta
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.commands.train import train_with_progress
from edge_agent.cli.inputs import history_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.config.load import read_site_file
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Setup
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import Day
from edge_agent.counts.records import History
from edge_agent.demo.day import SYNTHETIC_DAY, play, synthetic_site
from edge_agent.demo.watching import Look, Observed
from edge_agent.errors import InputError, RunError
from edge_agent.model.model import Model, make_setup
from edge_agent.study.replay import day_delay_veh_h


@dataclass(frozen=True)
class Stage:
    """A site, its counts, and the day to play."""

    config: Config
    history: History
    day: Day

    def train(self) -> Model:
        model = train_with_progress(self.config, self.history, self.day.date - timedelta(days=1)).model
        group = group_on(model.groups, self.day.date)
        output.say(f"Trained on {len(group.trained_on)} earlier {group.name} days.")
        return model


def set_stage(config_path: Path | None, paths: list[Path], when: date | None) -> Stage:
    if config_path and paths and when:
        config = read_site_file(config_path, secrets=False).config  # The demo has its own broker and controller.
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
    return Stage(config, history, day)


def main(stage: Stage, speed: float, embedded: bool) -> None:
    config, history, day, model = stage.config, stage.history, stage.day, stage.train()
    output.say(f"Playing the day at {speed:g} times real speed takes {(day.end - day.start) / speed:.0f} s.")
    with output.progress() as bar:
        task = bar.add_task("Counts, daemon, simulated controller", total=1)
        observed = run_until_stopped(
            play(config, model, history, day, speed, embedded, lambda share: bar.update(task, completed=share))
        )
    if observed is None:
        raise RunError("The demo was stopped.")
    output.say(f"\nCounts went through {observed.broker} to the daemon, which commanded the simulated controller.")
    output.say(f"A minute passes in {60_000 / speed:.0f} ms here, so the time to write a plan shows in Actual.")
    show_plans(config, observed)
    delays = delays_veh_h(make_setup(config, model), history, day.date, observed)
    output.delay(*delays, history.unknown_share(day.date))


def show_plans(config: Config, observed: Observed) -> None:
    """A refresh only gives new splits to the running period, so it has no nominal start of its own."""
    output.say("Actual starts, cycles and splits (seconds) are as read back from the controller over SNMP.\n")
    phases = config.site.intersection.phases

    def row(switch: Document, look: Look | None) -> list[object]:
        decided = ["" if switch["refresh"] else switch["nominal_start"], switch["start"]]
        if look is None:
            return [*decided, "not seen"]
        timing = output.timing_cells(look.plan.cycle_s, look.plan.splits_s, phases)
        return [*decided, f"{look.time:%H:%M}", "update" if switch["refresh"] else _moved(switch), *timing]

    output.table(
        ["Scheduled", "Decided", "Actual", "Moved", "Cycle", *output.phase_headings(phases)],
        (row(switch, observed.first_seen(switch)) for switch in observed.switches),
    )
    output.reasons(switch for switch in observed.switches if not switch["refresh"])
    if refreshes := sum(switch["refresh"] for switch in observed.switches):
        output.say(f"\nSplit updates: {refreshes}. The daemon logs and publishes a reason for each of those too.")


def delays_veh_h(setup: Setup, history: History, when: date, observed: Observed) -> tuple[float, float]:
    """As run, and on the nominal schedule. A plan that was never seen to run earns nothing."""
    nominal = group_on(setup.groups, when).schedule
    ran = [(switch, look) for switch in observed.switches if (look := observed.first_seen(switch))]
    if len({switch["nominal_start"] for switch, _ in ran}) < len(nominal.plans) or ran[0][0]["start"] != "00:00":
        raise RunError("The controller did not run every plan. If this computer is busy, try a lower --speed.")
    starts = [minute_of(switch["start"]) // setup.calendar.interval_minutes for switch, _ in ran]
    flows_vph = history.flows_vph(when)
    return (
        day_delay_veh_h(setup, flows_vph, starts, [look.plan for _, look in ran]),
        day_delay_veh_h(setup, flows_vph, nominal.starts, nominal.plans),
    )


def minute_of(text: str) -> int:
    moment = time.fromisoformat(text)
    return moment.hour * 60 + moment.minute


def _moved(switch: Document) -> str:
    minutes = minute_of(switch["start"]) - minute_of(switch["nominal_start"])
    return f"{minutes:+d} min" if minutes else ""

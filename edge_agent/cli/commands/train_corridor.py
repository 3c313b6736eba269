"""`train`, given a corridor file."""

from datetime import date

from threadpoolctl import threadpool_limits

from edge_agent.cli import output
from edge_agent.cli.study_io import progress_bar
from edge_agent.config.corridor import CorridorConfig
from edge_agent.control.schedule import group_name
from edge_agent.corridor.live.forecast import GroupForecast
from edge_agent.counts.faults import find_faults
from edge_agent.errors import InputError
from edge_agent.model.corridor_file import save_corridor_model
from edge_agent.model.corridor_training import train_corridor
from edge_agent.model.days import servable_vph
from edge_agent.model.forecasts import MIN_SHARED_DAYS, min_forecast_days
from edge_agent.study.corridor.counts import read_counts
from edge_agent.study.findings import counted


def main(config: CorridorConfig, until: date | None) -> None:
    target = config.model_path
    if [path.resolve() for path in config.inputs if path].count(target.resolve()) > 1:
        raise InputError(
            f"{config.path}: the corridor's model would replace {target}, which is a site's model or another of its "
            "files. Name a file for it as corridor.model."
        )
    with threadpool_limits(1), progress_bar() as on_progress:
        histories = read_counts(config, output.notify, lambda doing, done: on_progress(doing, done / 2))
        on_progress("Training", 0.5)
        model = train_corridor(config, histories, until)
    save_corridor_model(model, target)

    trained_on = {day for group in model.groups for day in group.trained_on}
    for site, history in zip(config.sites, histories, strict=True):
        for note in find_faults(history, until or date.max, servable_vph(site)).notes(trained_on):
            output.say(f"Signal {site.site.id}: {note}")
    signals, movements = len(model.movements), sum(map(len, model.movements.values()))
    output.say(
        f"One forecast for {config.corridor.id}: {counted(movements, 'movement')} at {counted(signals, 'signal')}."
    )
    for group in model.groups:
        output.say(f"{group_name(group.weekdays)}: {_trained(group, min_forecast_days(config.sites[config.master]))}")
    output.say(f"\nWrote {target}")


def _trained(group: GroupForecast, enough: int) -> str:
    if not group.trained_on:
        return "no day is usable, or none has every signal. The schedule will run."
    days = f"{counted(len(group.trained_on), 'day')}, {group.trained_on[0]} to {group.trained_on[-1]}."
    if group.forecaster is None:
        return f"{days} A forecast needs {MIN_SHARED_DAYS} in all, with two of one kind, so the schedule will run."
    if len(group.trained_on) < enough:
        return f"{days} Under {enough} is few, so its forecast draws on the other days too, and is less sure."
    return days

"""`train`."""

from datetime import date
from itertools import groupby
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for
from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.counts.faults import find_faults
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.model.days import Selection, servable_vph
from edge_agent.model.file import load_model, save_model
from edge_agent.model.forecasts import MIN_SHARED_DAYS, has_enough_days, min_forecast_days
from edge_agent.model.model import Model, notices
from edge_agent.model.training import Training, train


def main(paths: list[Path], config_path: Path, until: date | None) -> None:
    config = load_config(config_path)
    target = config.model.path
    if target.resolve() in [path.resolve() for path in (config_path, *paths)]:
        raise InputError(f"{config_path}: model.path: {target} is one of the inputs. Name a file for the model.")
    history = history_for(config, paths)
    training = train_with_progress(config, history, until)
    changed = _changed_schedules(target, training.model)
    save_model(training.model, target)

    for note in find_faults(history, until or date.max, servable_vph(config)).notes(training.model.history):
        output.say(note)
    output.say(f"Time-of-day schedule for {config.site.id}. Cycles and splits are in seconds.")
    for group, selection in zip(training.model.groups, training.selections, strict=True):
        output.schedule(training.model, group)
        _print_selection(selection)
    _print_days_needed(config, training.model)
    for notice in notices(config, training.model):
        output.notify(notice)
    if changed:
        output.notify(
            f"The schedule for {', '.join(changed)} differs from the model that this replaces. The daemon "
            "commands nothing on those days until the controller is programmed to match."
        )
    output.say(f"\nWrote {target}")


def train_with_progress(config: Config, history: History, until: date | None) -> Training:
    with output.progress() as bar:
        task = bar.add_task("Screening days", total=len(config.model.groups) + 1)
        return train(
            config,
            history,
            until,
            on_group=lambda name: bar.update(task, description=f"Training {name}", advance=1),
        )


def _changed_schedules(path: Path, model: Model) -> list[str]:
    try:
        old = {group.weekdays: group.schedule for group in load_model(path).groups}
    except InputError:
        return []
    return [g.name for g in model.groups if g.weekdays not in old or not g.schedule.same_timing(old[g.weekdays])]


def _print_days_needed(config: Config, model: Model) -> None:
    if not all(has_enough_days(config, group) for group in model.groups):
        output.say(f"\nTo forecast, a group needs a day that is mostly sound, and all together {MIN_SHARED_DAYS}.")
    if any(group.shared_days for group in model.groups):
        output.say(
            f"\nA day group stops sharing once it has {min_forecast_days(config)} usable days. A schedule designed "
            "from fewer follows those days' chance ups and downs, so train again when there are more counts."
        )


def _print_selection(selection: Selection) -> None:
    for reason, run in groupby(selection.left_out, key=selection.left_out.__getitem__):
        days = list(run)
        output.say(f"Left out {', '.join(map(str, days))}: {reason}.")
    if selection.mended:
        output.say(f"Days with small gaps or faults, mended from the typical day: {selection.mended}.")
    if selection.older:
        output.say(f"Earlier days not needed for model.history_days: {selection.older}.")

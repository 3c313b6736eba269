"""`replay`."""

import json
from datetime import date
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for, model_for
from edge_agent.config.load import load_config
from edge_agent.control import detail_table
from edge_agent.study.replay import replay_day, replay_document


def main(paths: list[Path], config_path: Path, day: date, as_json: bool) -> None:
    config = load_config(config_path)
    model, setup = model_for(config)
    history = history_for(config, paths)
    result = replay_day(setup, history, day)
    if day <= model.last_day:
        output.notify(
            f"The model was trained on days up to {model.last_day}, so it has seen this day's future and will "
            "look better than it is. For a fair replay, train with an earlier --until."
        )
    document = replay_document(setup, result)
    if as_json:
        print(json.dumps(document, indent=2))
        return
    output.say(f"{config.site.id} on {day:%A} {day}. Cycles and splits are in seconds.\n")
    plans, phases = document["plans"], model.intersection.phases
    output.table(
        ["Scheduled", "Start", "Cycle", *output.phase_headings(phases)],
        (
            [
                "update" if plan["refresh"] else plan["nominal_start"],
                plan["start"],
                plan["cycle"] or "none",
                *(detail_table.split_cell(plan, phase) for phase in phases),
            ]
            for plan in plans
        ),
    )
    output.say("\nIn brackets is the difference from the scheduled split.")
    output.reasons(plans)
    output.details(plans)
    output.delay(result.delay_veh_h, result.nominal_delay_veh_h, history.unknown_share(day))

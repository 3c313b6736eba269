"""`replay`."""

import json
from datetime import date
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for, model_for
from edge_agent.config.load import load_config
from edge_agent.counts.calendar import hh_mm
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
    output.table(
        ["Nominal", "Start", "Cycle", *output.phase_headings(model.intersection.phases)],
        (
            [
                "refresh" if s.refresh else hh_mm(s.nominal_minute),
                hh_mm(s.minute),
                *output.timing_cells(s.plan.cycle_s, s.plan.splits_s, model.intersection.phases),
            ]
            for s in result.switches
        ),
    )
    output.reasons(document["plans"])
    output.delay(result.delay_veh_h, result.nominal_delay_veh_h, history.unknown_share(day))

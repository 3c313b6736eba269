"""`replay`, given a corridor file."""

import json
from datetime import date

from threadpoolctl import threadpool_limits

from edge_agent.cli import output
from edge_agent.cli.study_io import progress_bar
from edge_agent.config.corridor import CorridorConfig
from edge_agent.config.timing_file import load_timing
from edge_agent.control.to_json import Document
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.steady import STOP_S
from edge_agent.errors import InputError
from edge_agent.model.corridor_file import load_corridor_model, master_setup
from edge_agent.study.corridor.counts import prepare_days, read_counts
from edge_agent.study.corridor.replay import (
    CorridorReplay,
    priced_in_advance,
    reason_for_departure,
    replay_corridor_day,
    replay_document,
)
from edge_agent.study.findings import share


def main(config: CorridorConfig, day: date, as_json: bool) -> None:
    if not config.timing:
        raise InputError(
            f"{config.path}: the master chooses among a timing file's plans, and none is named. Add corridor.timing; "
            "`edge-agent retime` can make one."
        )
    timing, model = load_timing(config.timing, config.corridor), load_corridor_model(config.model_path)
    setup = master_setup(config, timing, model)
    with threadpool_limits(1), progress_bar() as on_progress:
        histories = read_counts(config, output.notify, lambda doing, done: on_progress(doing, done / 2))
        counted = {when for history in histories for when in history.vehicles}
        if day not in counted:
            raise InputError(
                f"There are no counts for {day}. Choose a day that has some, between {min(counted)} and {max(counted)}."
            )
        on_progress(f"Running {day}", 0.5)
        replay = replay_corridor_day(priced_in_advance(setup, histories, day), histories, day)
        flows_vph = prepare_days(config, histories).flows_vph.get(day)
    if day <= model.last_day:
        output.notify(
            f"The model was trained on days up to {model.last_day}, so it has seen this day's future and will "
            "look better than it is. For a fair replay, train with an earlier --until."
        )
    document = replay_document(setup, replay)
    for key, schedule in (("cost_veh_h", replay.schedule), ("nominal_cost_veh_h", timing.on(day))):
        document[key] = flows_vph and round(evaluate(config.corridor, timing, schedule, flows_vph).cost_veh_h, 2)
    if as_json:
        print(json.dumps(document, indent=2))
    else:
        _show(document, replay, day)


def _show(document: Document, replay: CorridorReplay, day: date) -> None:
    output.say(f"{document['corridor']} on {day:%A} {day}, with adjust: {document['adjust']}. Cycles are in seconds.\n")
    rows = ([plan["start"], plan["plan"], plan["cycle"] or "none", plan["scheduled"]] for plan in document["plans"])
    output.table(["Start", "Plan", "Cycle", "Scheduled then"], rows)
    # A plan that is kept past its scheduled end changes nothing in the table, but has a reason too.
    starts = {plan["start"] for plan in document["plans"]}
    kept = [
        {"start": f"{each.start:%H:%M}", "reason": reason_for_departure(replay, each)} for each in replay.departures
    ]
    lines = [*document["plans"], *(line for line in kept if line["start"] not in starts)]
    output.reasons(sorted(lines, key=lambda line: line["start"]))
    if doubts := _doubts(replay):
        output.say("\nWhat the guards did")
        output.reasons(doubts)
    own, nominal = document["cost_veh_h"], document["nominal_cost_veh_h"]
    if own is None:
        output.say("\nToo many of the day's counts are missing or false to say what it cost.")
    else:
        output.say(
            f"\nDelay plus {STOP_S:g} s a stop: {own:,.1f} vehicle-hours, against {nominal:,.1f} on the schedule "
            f"({share(own - nominal, nominal):+z.1%}), by the corridor's model."
        )


def _doubts(replay: CorridorReplay) -> list[Document]:
    """The first note of each guard, with how often it acted. --json has them all."""
    by_guard: dict[str, list[tuple[str, str]]] = {}
    for choice in replay.choices:
        for kind, text in {note.kind: note.text for note in choice.notes}.items():
            by_guard.setdefault(kind, []).append((f"{choice.boundary:%H:%M}", text))
    return [
        {"start": start, "reason": text + (f" The same guard acted {len(later)} more times." if later else "")}
        for (start, text), *later in by_guard.values()
    ]

"""`status`."""

import json
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.commands.status_corridor import ask_corridor, print_corridor_status
from edge_agent.cli.daemon_settings import last_settings
from edge_agent.config.corridor import is_corridor_file
from edge_agent.config.load import read_site_file
from edge_agent.control import detail_table
from edge_agent.control.to_json import Document
from edge_agent.errors import InputError
from edge_agent.service.status.client import ask_status
from edge_agent.service.status.parts import retraining_lines


def main(config_path: Path, as_json: bool) -> None:
    status = ask_corridor(config_path) if _is_a_corridors(config_path) else _ask_site(config_path)
    if as_json:
        print(json.dumps(status, indent=2))
    elif "corridor" in status:
        print_corridor_status(status)
    else:
        _print_status(status)


def _is_a_corridors(path: Path) -> bool:
    try:
        return is_corridor_file(path)
    except InputError:  # It may be a site file that was broken under a running daemon.
        return False


def _ask_site(config_path: Path) -> Document:
    try:
        config = read_site_file(config_path, secrets=False).config
    except InputError as mistake:  # The daemon refuses such an edit and runs on, so it can still be asked.
        config = last_settings(config_path, secrets=False, tell=lambda _: None)
        output.notify(f"The daemon would not start on the site file as it is now: {mistake}")
    return ask_status(config)


def _print_status(status: Document) -> None:
    from edge_agent.service.status.document import provenance

    plan = status["plan"]
    splits = ", ".join(f"{phase}: {split}" for phase, split in plan["splits"].items())
    timing = f"Cycle {plan['cycle']} s; splits by phase {splits}." if plan["cycle"] else "Not timed."
    troubled = [f"{name} {each['state']}" for name, each in status["detectors"].items() if each["state"] != "ok"]
    sound = f"{len(status['detectors']) - len(troubled)} of {len(status['detectors'])} ok"
    lines = [
        *(("Problem", problem) for problem in status["problems"]),
        ("Plan", f"{_since(status['plans'])} {timing}"),
        ("Why", plan["reason"]),
        *(("Note", text) for text in detail_table.notes(plan)),
        ("Next", status["next"]["detail"]),
        *((part.title(), "{state}: {detail}".format(**status[part])) for part in ("controller", "broker", "store")),
        ("Counts", f"Intervals today: {status['intervals_received']}. Rejected: {status['messages_rejected']}."),
        ("Detectors", f"{', '.join([sound, *troubled])}."),
        ("Settings", provenance(status)),
        *(("Retraining", line) for line in retraining_lines(status)),
    ]
    health = "healthy" if status["healthy"] else "needs attention"
    output.say(f"{status['site']} at {status['time']}, in {status['mode']} mode: {health}.\n")
    for label, text in lines:
        output.say(f"{label:<11}{text}")


def _since(plans: list[Document]) -> str:
    """A refresh has its period's nominal start, and would read as a switch that is hours late."""
    first = next(plan for plan in reversed(plans) if not plan.get("refresh"))
    refreshed = "" if first is plans[-1] else f", with new splits from {plans[-1]['start']}"
    return f"Since {first['start']} (nominal {first['nominal_start']}){refreshed}."

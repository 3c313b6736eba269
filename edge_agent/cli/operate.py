"""`status`, `reload`, `export` and `hand-back`."""

import asyncio
import json
from collections.abc import Callable
from datetime import date
from pathlib import Path

from edge_agent.cli import output
from edge_agent.config.fields import Secrets
from edge_agent.config.load import read_site_file
from edge_agent.config.schema import Config
from edge_agent.control.documents import Document
from edge_agent.errors import InputError
from edge_agent.service.ask import ask_status, ask_to_reload


def status(config_path: Path, as_json: bool) -> None:
    try:
        config = read_site_file(config_path, secrets=False).config
    except InputError as mistake:  # The daemon refuses such an edit and runs on, so it can still be asked.
        config = last_settings(config_path, secrets=False, tell=lambda _: None)
        output.notify(f"The daemon would not start on the site file as it is now: {mistake}")
    document = ask_status(config)
    if as_json:
        print(json.dumps(document, indent=2))
    else:
        _print_status(document)


def reload(config_path: Path, pid: int | None) -> None:
    """It is for the daemon to judge the site file, so a mistake in it does not stop the asking."""
    ask_to_reload(last_settings(config_path, secrets=False, tell=lambda _: None), pid)
    output.say("The daemon has reloaded its site file, model and certificates.")


def _print_status(status: Document) -> None:
    from edge_agent.service.status import provenance, retraining_lines

    plan = status["plan"]
    splits = ", ".join(f"{phase}: {split}" for phase, split in plan["splits"].items())
    timing = f"Cycle {plan['cycle']} s; splits by phase {splits}." if plan["cycle"] else "Not timed."
    troubled = [f"{name} {each['state']}" for name, each in status["detectors"].items() if each["state"] != "ok"]
    sound = f"{len(status['detectors']) - len(troubled)} of {len(status['detectors'])} ok"
    lines = [
        *(("Problem", problem) for problem in status["problems"]),
        ("Plan", f"{_since(status['plans'])} {timing}"),
        ("Why", plan["reason"]),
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


def export(config_path: Path, out: Path, first: date | None, last: date | None) -> None:
    from edge_agent.history.write import write_history
    from edge_agent.service.export import stored_history

    config = _in_force(config_path, secrets=False)
    if out.resolve() in (config_path.resolve(), config.model.path.resolve()) or (
        out.resolve().parent == config.state_dir.resolve() and out.suffix != ".csv"
    ):
        raise InputError(f"--out: {out} is one of the daemon's own files. Name a .csv file.")
    history = stored_history(config, first, last)
    write_history(history, out)
    output.say(f"Wrote {out}: the counts from {min(history.vehicles)} to {max(history.vehicles)}.")


def hand_back(config_path: Path) -> None:
    from edge_agent.ntcip.release import release_controller
    from edge_agent.service.lock import sole_user

    config = last_settings(config_path, secrets="controller", tell=output.say)
    if config.control.mode == "shadow":
        output.say("Shadow mode commands nothing, so there is nothing to hand back.")
        return
    with sole_user(config.state_dir):
        asyncio.run(release_controller(config))
    output.say(f"The controller at {config.controller.host}:{config.controller.port} is on its own schedule.")


def last_settings(config_path: Path, secrets: Secrets, tell: Callable[[str], None]) -> Config:
    """What the daemon last ran on, whatever has been edited since. Failing that, what it would start on."""
    from edge_agent.service.in_force import last_in_force

    try:
        last = last_in_force(config_path, secrets=secrets)
    except InputError as error:
        tell(f"Going by {config_path}, since the daemon's last settings cannot be used: {error}")
        last = None
    return last or _in_force(config_path, secrets)


def _in_force(config_path: Path, secrets: Secrets) -> Config:
    """The site file as it is now, or the push that stands in for it."""
    from edge_agent.service.pushes import read_pushes
    from edge_agent.service.settings import config_from, still_standing

    local = read_site_file(config_path, secrets=secrets)
    pushes = still_standing(local, read_pushes(local.config.state_dir))
    return config_from(local, pushes.trial or pushes.site_file)

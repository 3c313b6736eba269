"""`status`, for a corridor."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.config.corridor import load_corridor
from edge_agent.control.to_json import Document
from edge_agent.errors import RunError
from edge_agent.service.corridor import wording
from edge_agent.service.status.client import ask_status
from edge_agent.service.status.parts import retraining_lines


def ask_corridor(path: Path) -> Document:
    """The master's status, which has every signal. In another cabinet, that cabinet's own."""
    config = load_corridor(path)
    master, failures = config.sites[config.master], []
    for site in (master, *(site for site in config.sites if site is not master)):
        try:
            status = ask_status(site)
        except RunError as error:
            failures.append(error)
            continue
        if status.get("corridor", {}).get("id") == config.corridor.id:
            return status
    cause = failures[0] if failures else "The one that answers has no `membership` of it."
    raise RunError(f"No daemon of the corridor {config.corridor.id} answers on this computer. {cause}")


def print_corridor_status(status: Document) -> None:
    health = "healthy" if status["healthy"] else "needs attention"
    output.say(f"{status['corridor']['id']} at {status['time']}: {health}. {wording.role(status)}.\n")
    lines = [
        *(("Problem", problem) for problem in status["problems"]),
        ("Now", status["corridor"]["detail"]),
        *(("Decided", wording.explained(choice)) for choice in status["choices"][-1:]),
        *((part.title(), "{state}: {detail}".format(**status[part])) for part in ("controller", "broker", "store")),
        ("Messages", wording.refusals(status)),
        ("Settings", wording.provenance(status)),
        *(("Retraining", line) for line in retraining_lines(status)),
    ]
    for label, text in lines:
        output.say(f"{label:<11}{text}")
    output.say("")
    # The reason that a signal is not ready is among the problems above.
    rows = ([*wording.signal_cells(signal)[:-1], "yes" if signal["ready"] else "no"] for signal in status["signals"])
    output.table(wording.SIGNAL_HEADINGS, rows)

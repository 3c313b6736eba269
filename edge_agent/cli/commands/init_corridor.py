"""`init` for a corridor."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.own_files import refuse_to_overwrite
from edge_agent.errors import InputError
from edge_agent.files import replacing
from edge_agent.site_draft.write_corridor import CorridorDraft, corridor_files
from edge_agent.site_draft.write_yaml import GUESS


def write(draft: CorridorDraft, out: Path | None, inputs: list[Path], force: bool) -> None:
    """`out` is the corridor file, or its folder. Nothing is written unless all of it may be."""
    path = out or Path()
    if path.is_dir() or path.suffix.lower() not in (".yaml", ".yml"):
        path /= "corridor.yaml"
    texts = corridor_files(draft, path)
    for file in reversed(texts):
        refuse_to_overwrite(file, inputs)
        if file.exists() and not force:
            raise InputError(f"{file}: this file exists. Name another folder with -o, or replace it with --force.")
    for file, text in texts.items():
        with replacing(file) as stream:
            stream.write(text.encode())

    for note in draft.notes:
        output.say(note)
    order = ", ".join(signal.label for signal in draft.signals)
    beside = "a site file for each and today's timing" if draft.timing else "a site file for each"
    output.say(f"Wrote {path}: {order}, going {draft.signals[0].direction}, with {beside}.")
    guesses = sum(GUESS in line for text in texts.values() for line in text.splitlines() if not line.startswith("#"))
    output.say(
        f"Lines marked {GUESS}: {guesses}. Check them, then run "
        f"`edge-agent retime -c {path} -o {path.with_name('retimed.yaml')} --report {path.with_name('report.html')}`."
    )

"""The list of commands in `--help`. It is plain text, because rich would cost the daemon memory."""

import inspect
from collections.abc import Iterable
from typing import Any

from typer.core import TyperGroup

TASKS = {
    "Prepare an intersection": ("import", "fuse", "init", "train", "check"),
    "Study its counts": ("analyze", "retime", "backtest", "replay"),
    "Rehearse without a signal": ("demo", "simulate", "feed"),
    "Run in the cabinet": ("controller", "run", "status", "reload", "hand-back"),
    "Keep it up to date": ("retrain", "export", "config"),
}
"""Each task's commands, in the order in which they are used. Add a new command's name to its task."""


class WholeSummaries(TyperGroup):
    """Wraps each command's summary, which Typer would cut off at the end of the line."""

    # The context and the formatter are Click's, and where Typer keeps Click depends on its version.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        names = [name for name, command in self.commands.items() if not command.hidden]
        name_width = max(map(len, names))
        for heading, members in self.sections(names).items():
            if rows := [(name.ljust(name_width), self._summary(name)) for name in members]:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def sections(self, names: list[str]) -> dict[str, Iterable[str]]:
        return {"Commands": names}

    def _summary(self, name: str) -> str:
        first_paragraph = inspect.cleandoc(self.commands[name].help or "").partition("\n\n")[0]
        return " ".join(first_paragraph.split())


class CommandsByTask(WholeSummaries):
    def sections(self, names: list[str]) -> dict[str, Iterable[str]]:
        placed = {name for members in TASKS.values() for name in members}
        return {**TASKS, "Other commands": [name for name in names if name not in placed]}

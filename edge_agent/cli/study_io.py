"""What `analyze` and `backtest` share: checking a request before the long work, and showing the findings."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from importlib.util import find_spec
from os.path import realpath
from pathlib import Path
from typing import BinaryIO

from edge_agent.cli import output
from edge_agent.config.schema import Config
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError, RunError, quoted
from edge_agent.files import replacing
from edge_agent.study.findings import OnProgress, Table, Verdict

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@dataclass(frozen=True)
class Request:
    history: list[Path]
    config: Path
    first: date | None
    last: date | None
    days: str
    as_json: bool
    report: Path | None

    def __post_init__(self) -> None:
        if self.first and self.last and self.last < self.first:
            raise InputError(f"--to {self.last} is before --from {self.first}. Swap them.")
        if self.report:
            require_reports_extra()


def require_reports_extra() -> None:
    if absent := [name for name in ("matplotlib", "jinja2") if not find_spec(name)]:
        raise RunError(
            f'--report needs {" and ".join(absent)}. In edge-agent\'s source folder, run: pip install ".[reports]"'
        )


def parse_weekdays(text: str) -> tuple[str, ...]:
    """`mon-thu`, `fri,sun` or `sat-mon`, as the weekdays in order."""
    chosen: set[int] = set()
    for part in text.lower().split(","):
        ends = [
            next((n for n, name in enumerate(_DAY_NAMES) if len(word) >= 3 and name.startswith(word)), -1)
            for word in map(str.strip, part.split("-"))
        ]
        if -1 in ends or len(ends) > 2:
            raise InputError(f"--days: {quoted(part)} is not a weekday or a range. Write it like mon-thu or fri,sun.")
        chosen.update((ends[0] + n) % 7 for n in range((ends[-1] - ends[0]) % 7 + 1))
    return tuple(WEEKDAYS[n] for n in sorted(chosen))


def drafts(request: Request, config: Config, *paths: Path | None) -> AbstractContextManager[list[BinaryIO | None]]:
    return drafts_beside([*request.history, request.config, config.model.path, config.model.adopt], *paths)


@contextmanager
def drafts_beside(inputs: Iterable[Path | None], *paths: Path | None) -> Iterator[list[BinaryIO | None]]:
    """A stream for each path given. A bad path fails now, and no file appears unless all the work succeeds."""
    taken = {Path(realpath(path)) for path in inputs if path}
    with ExitStack() as stack:
        streams = []
        for path in paths:
            if path:
                taken.add(_free_path(path, taken))
            streams.append(stack.enter_context(replacing(path)) if path else None)
        yield streams


def _free_path(path: Path, taken: set[Path]) -> Path:
    target = Path(realpath(path))
    if target in taken:
        raise InputError(f"{path}: this command already reads or writes that file. Name another.")
    if any(map(Path.is_dir, taken.intersection(target.parents))) and target.suffix.lower() != ".html":
        raise InputError(f"{path}: in that folder it would be taken for a count file. Write it elsewhere.")
    try:
        usable = not target.is_symlink() and (target.is_file() or not target.exists())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another path.") from None
    if not usable:
        raise InputError(f"{path}: not a regular file. Give the path of a file to write.")
    return target


@contextmanager
def progress_bar() -> Iterator[OnProgress]:
    with output.progress() as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda doing, done: bar.update(task, description=doing, completed=done)


def show(verdict: Verdict, tables: Iterable[Table], written: Iterable[Path | None], notes: Sequence[str] = ()) -> None:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    wrapper = textwrap.TextWrapper(width, break_on_hyphens=False)
    bullet = textwrap.TextWrapper(width, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
    output.say(f"{wrapper.fill(verdict.headline)}\n")
    for point in verdict.points:
        output.say(bullet.fill(point))
    for table in tables:
        if table.rows:
            output.say(f"\n{table.title}")
            output.table(table.headings, table.rows)
            if table.note:
                output.say(wrapper.fill(table.note))
    if notes:
        output.say("\nNotes")
        for note in notes:
            output.say(bullet.fill(note))
    if names := [str(path) for path in written if path]:
        output.say(f"\nWrote {' and '.join(names)}")

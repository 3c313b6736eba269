"""Layouts as a YAML file that the user can edit."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from edge_agent.config.fields import Surroundings
from edge_agent.config.load import read_yaml, validate
from edge_agent.errors import InputError
from edge_agent.files import replacing
from edge_agent.history.layout.labels import Label, named
from edge_agent.history.layout.layout import DATE_PARTS, KEYS, Column, Layout, Role

_PREFACE = """\
# What each column is, from left to right. Correct it, and give it to `edge-agent import --layout`.
#   When:  stamp, or date and time, or year, month, day, hour and minute. Beside them: end, duration, am_pm.
#   Where: site, leg (that traffic comes from), direction (of travel), exit, movement, detector.
#   class: any key whose rows add up.
#   count: vehicles. `of` is the movement, unless the rows name it. Columns that differ in `part` are added.
#          Where the times run across the columns, `at` is each one's time.
#   ignore: left out. No column may stay unclear.
version: 1
# Detectors or other names to movements, as in {"2": NBT, "3": NBT, "9": "-"}. A dash leaves one out.
"""

_Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Column(_Entry):
    heading: _Text = ""
    role: Role
    of: _Text = ""
    part: _Text = ""
    at: _Text = ""
    left_out_as: _Text = ""


class _TableEntry(_Entry):
    columns: list[_Column]
    under: list[_Text] = []
    stamps: Literal["start", "end"] = "start"
    utc: bool = False
    negative_is_unknown: bool = False

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        roles = Counter(column.role for column in self.columns)
        is_timed = {bool(column.at) for column in self.columns if column.role == Role.COUNT}
        if twice := [role for role, n in roles.items() if n > 1 and role not in (*KEYS, "count", "ignore", "unclear")]:
            raise ValueError(f"two columns have the role {twice[0]}. Change one to ignore")
        if not roles[Role.COUNT]:
            raise ValueError("no column has the role count. Give it to each column of vehicles")
        if len(is_timed) > 1 or roles[Role.STAMP] + roles[Role.TIME] + roles[Role.HOUR] + (True in is_timed) != 1:
            raise ValueError("give the time once: in a stamp, time or hour column, or as `at` on every count")
        if sum(roles[part] for part in DATE_PARTS) not in (0, 3) or roles[Role.MINUTE] > roles[Role.HOUR]:
            raise ValueError("part of the stamp is missing. Give year, month and day together, and minute with hour")
        if roles[Role.STAMP] + roles[Role.DATE] + roles[Role.YEAR] > 1:
            raise ValueError("the date is given twice. Keep one of stamp, date, and year with month and day")
        return self


class _LayoutFile(_Entry):
    version: Literal[1]
    movements: dict[_Text, _Text] = {}
    tables: list[_TableEntry] = []


def load_layouts(path: Path) -> tuple[tuple[Layout, ...], dict[str, str]]:
    """The tables' layouts, and the mapping of names to movements."""
    tree = read_yaml(path)
    if not isinstance(tree.value, dict):
        raise InputError(f"{path}: not a layout file. Start from one that --save-layout writes.")
    file = validate(_LayoutFile, tree.value, tree, str(path), Surroundings(path.absolute().parent))
    return tuple(map(_layout, file.tables)), file.movements


def _layout(table: _TableEntry) -> Layout:
    rows_name_it = any(column.role in KEYS and column.role != Role.CLASS for column in table.columns)
    columns = []
    for entry in table.columns:
        label = Label("")
        if entry.role == Role.COUNT:
            label = named(entry.of or ("" if rows_name_it or entry.at else entry.heading))
            label = Label(label.text, label.movement, entry.part or label.part, entry.left_out_as)
        columns.append(Column(entry.heading, entry.role, label, entry.at))
    return Layout(tuple(columns), tuple(table.under), table.stamps == "end", table.utc, table.negative_is_unknown)


def save_layouts(path: Path, layouts: Iterable[Layout], movements: dict[str, str]) -> None:
    lines = [f"movements: {json.dumps(movements, ensure_ascii=False)}", "tables:"]
    for layout in layouts:
        lines += [f"  - stamps: {'end' if layout.marks_end else 'start'}"]
        settings = {"under": layout.under, "utc": layout.is_utc, "negative_is_unknown": layout.negative_is_unknown}
        lines += [f"    {key}: {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items() if value]
        lines += ["    columns:", *(f"      - {_as_yaml(column)}" for column in layout.columns)]
    with replacing(path) as stream:
        stream.write((_PREFACE + "\n".join(lines) + "\n").encode())


def _as_yaml(column: Column) -> str:
    """Written by hand to keep a column to a line. JSON's quoting is also YAML's."""
    label = column.label if column.role == Role.COUNT else Label("")
    said = {"of": label.movement.name or label.text, "part": label.part, "at": column.at, "left_out_as": label.aside}
    more = "".join(f", {key}: {_quoted(value)}" for key, value in said.items() if value)
    comment = f"  # {' '.join(column.why.split())}" if column.why else ""
    return f"{{heading: {_quoted(column.heading)}, role: {column.role}{more}}}{comment}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())

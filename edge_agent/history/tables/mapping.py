"""The user's mapping from detectors, or any other names, to movements. What it does not name keeps its name."""

from collections.abc import Mapping
from dataclasses import replace

from edge_agent.errors import InputError, quoted
from edge_agent.history.layout.labels import Label, named
from edge_agent.history.options import Choices
from edge_agent.history.tables.table import CountTable


def with_mapping(tables: list[CountTable], choices: Choices) -> list[CountTable]:
    if not choices.mapping:
        return tables
    used: set[str] = set()

    def renamed(label: Label, site: str) -> Label:
        if (key := _entry_for(label, site, choices.mapping)) is None:
            return label
        used.add(key)
        return _mapped(label, choices.mapping[key])

    found = [replace(one, labels=[[renamed(x, one.site) for x in row] for row in one.labels]) for one in tables]
    if unused := [key for key in choices.mapping if key not in used and "/" not in key]:
        names = dict.fromkeys(x.detector or x.text for table in tables for row in table.labels for x in row)
        raise InputError(
            f"{tables[0].sheet.place}: the mapping names {quoted(unused[0])}, which no file counts. The names there "
            f"are {', '.join(map(quoted, list(names)[:40]))}."
        )
    return found


def _entry_for(label: Label, site: str, mapping: Mapping[str, str]) -> str | None:
    """The entry for this label. `31/2` is detector 2 at intersection 31 only, and comes before a plain `2`."""
    names = [name for name in (label.detector, label.text, label.name) if name]
    keys = {key.casefold(): key for key in mapping}
    spellings = (name.casefold() for name in (*(f"{site}/{name}" for name in names), *names))
    return next((keys[name] for name in spellings if name in keys), None)


def _mapped(label: Label, name: str) -> Label:
    """The label on the movement `name`, as a part that is added to any others there."""
    source = label.detector or label.text
    if name == "-":
        return replace(label, aside=f"{source}, left out by the mapping")
    aside = "" if label.aside == label.text else label.aside
    if label.part == "total":
        return Label(name, named(name).movement, "total", aside, f"{source} {label.lane}")
    return Label(name, named(name).movement, f"{source} {label.part}", aside)

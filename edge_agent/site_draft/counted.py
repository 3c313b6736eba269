"""One intersection's counts, as `init` needs them: its peaks, its files, and what is worth saying of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from edge_agent.config.site import repeated
from edge_agent.counts.faults import find_faults
from edge_agent.errors import InputError, quoted
from edge_agent.history.read import Imported
from edge_agent.model.days import MAX_MENDED_SHARE
from edge_agent.site_draft.from_counts import counted_movements
from edge_agent.site_draft.utdf import node_name


@dataclass(frozen=True)
class Counted:
    """`label` is the name that people know it by: that of its only file, or else its own."""

    name: str
    label: str
    imported: Imported
    files: list[Path]

    @cached_property
    def peaks_vph(self) -> dict[str, float]:
        return counted_movements(self.imported.history)


def with_their_files(each: Mapping[str, Imported], files: list[Path]) -> list[Counted]:
    own = {}
    for name, imported in each.items():
        places = [place for places in imported.findings.layouts.values() for place in places]
        own[name] = [file for file in files if any(_is_in(place, file) for place in places)]
    shared = repeated(file for files in own.values() for file in files)
    if archives := [file for file in shared if file.suffix.lower() == ".zip"]:
        raise InputError(f"{archives[0]}: this holds several intersections. Unpack it, and give the folder.")
    return [
        Counted(name, files[0].stem if len(files) == 1 and files[0] not in shared else name, each[name], files)
        for name, files in own.items()
    ]


def _is_in(place: str, file: Path) -> bool:
    """A place may go on to name a sheet, or a member of an archive."""
    return place == str(file) or place.startswith((f"{file}[", f"{file}/"))


def chosen(counted: list[Counted], wanted: str) -> Counted:
    """By its name or label, or else by the one label that ends so, as `Elm` ends `102_Elm`."""
    key = node_name(wanted).casefold()
    exact = [one for one in counted if key in (node_name(one.name).casefold(), one.label.casefold())]
    ending = [one for one in counted if one.label.casefold().endswith(tuple(gap + key for gap in " _-"))]
    if len(found := exact or ending) != 1:
        listed = ", ".join(quoted(one.name) + f" ({one.label})" * (one.label != one.name) for one in counted[:40])
        raise InputError(f"The counts are for {listed}, and {quoted(wanted)} is none of them. Correct --intersection.")
    return found[0]


def count_notes(imported: Imported, peaks_vph: dict[str, float]) -> list[str]:
    history = imported.history
    notes = [str(caller) for caller in find_faults(history).false_callers()]
    if rare := [movement for movement in history.movements if movement not in peaks_vph]:
        notes.append(f"Left out, since their counts are mostly unknown: {', '.join(rare)}.")
    if all(np.isnan(day).all(axis=1).mean() > MAX_MENDED_SHARE for day in history.vehicles.values()):
        notes.append("The counts cover no whole day, and training needs at least one.")
    return notes

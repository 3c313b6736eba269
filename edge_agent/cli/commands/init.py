"""`init`."""

import os
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from edge_agent.cli import output
from edge_agent.cli.commands import init_corridor
from edge_agent.cli.own_files import read_counts, refuse_to_overwrite, zone_named
from edge_agent.errors import InputError
from edge_agent.files import replacing
from edge_agent.history.options import Choices
from edge_agent.history.read import Imported
from edge_agent.history.tables.sources import expand
from edge_agent.model.days import MAX_MENDED_SHARE
from edge_agent.site_draft import utdf
from edge_agent.site_draft.from_counts import counted_movements, guess_site
from edge_agent.site_draft.from_synchro import synchro_site
from edge_agent.site_draft.synchro_corridor import synchro_corridor
from edge_agent.site_draft.write_yaml import GUESS, Draft, checked, render


def main(paths: list[Path], out: Path | None, intersections: list[str], timezone: str | None, force: bool) -> None:
    files, zone = expand(paths), zone_named(timezone)
    names = [name.strip() for text in intersections for name in text.split(",") if name.strip()]
    if len(names) > 1 and (networks := [file for file in files if utdf.is_network(file)]):
        corridor = synchro_corridor(utdf.read_network(networks), names, timezone or "UTC")
        init_corridor.write(corridor, out, files, force)
        return
    intersection, out = next(iter(intersections), None), out or Path("site.yaml")
    refuse_to_overwrite(out, files)
    if out.exists() and not force:
        raise InputError(f"{out}: this file exists. Name another with -o, or replace it with --force.")
    networks = [file for file in files if utdf.is_network(file)]
    node = utdf.read_network(networks).signal(intersection) if networks else None
    counts = [file for file in files if file not in networks]
    choices = Choices(None if node else intersection)
    imported = read_counts(counts, choices, zone, None, node.name if node else None) if counts else None

    peaks_vph = counted_movements(imported.history) if imported else None
    draft = synchro_site(node, peaks_vph) if node else guess_site(peaks_vph or {})
    if imported and peaks_vph:
        draft.notes += _count_notes(imported, peaks_vph)
    named = intersection or next(iter(imported.findings.intersections if imported else ()), paths[0].resolve().stem)
    minutes = imported.history.calendar.interval_minutes if imported else 15
    text = render(draft, node.name if node else named, timezone or _guess_zone(draft, imported), minutes)
    checked(text, paths[0])
    with replacing(out) as stream:
        stream.write(text.encode())

    for note in draft.notes:
        output.say(note)
    guesses = sum(GUESS in line for line in text.splitlines() if not line.startswith("#"))
    output.say(f"Wrote {out}: {len(draft.lane_groups)} lane groups, {len(draft.phases)} phases.")
    output.say(f"Lines marked {GUESS}: {guesses}. Check them, then run `edge-agent train COUNTS -c {out}`.")


def _count_notes(imported: Imported, peaks_vph: dict[str, float]) -> list[str]:
    history, notes = imported.history, []
    if rare := [movement for movement in history.movements if movement not in peaks_vph]:
        notes.append(f"Left out, since their counts are mostly unknown: {', '.join(rare)}.")
    if all(np.isnan(day).all(axis=1).mean() > MAX_MENDED_SHARE for day in history.vehicles.values()):
        notes.append("The counts cover no whole day, and training needs at least one.")
    return notes


def _guess_zone(draft: Draft, imported: Imported | None) -> str:
    if imported and isinstance(zone := imported.history.calendar.zone, ZoneInfo):
        draft.remarks["timezone"] = f"{GUESS}: one of the zones that fit the counts' stamps"
        return zone.key
    draft.remarks["timezone"] = f"{GUESS}: this computer's, or else UTC. Use the signal's, like America/Denver"
    names = (os.environ.get("TZ", ""), str(Path("/etc/localtime").resolve()).rpartition("zoneinfo/")[2])
    return next((name for name in names if name in available_timezones()), "UTC")

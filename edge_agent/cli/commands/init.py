"""`init`."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.commands import init_corridor
from edge_agent.cli.commands.init_corridor import InitRequest
from edge_agent.cli.own_files import read_counts, read_each, refuse_to_overwrite, zone_named
from edge_agent.errors import InputError
from edge_agent.files import replacing
from edge_agent.history.options import Choices
from edge_agent.history.read import Imported
from edge_agent.history.tables.sources import expand
from edge_agent.site_draft import utdf
from edge_agent.site_draft.counted import count_notes
from edge_agent.site_draft.from_counts import counted_movements, guess_site
from edge_agent.site_draft.from_synchro import synchro_site
from edge_agent.site_draft.write_yaml import GUESS, checked, render
from edge_agent.site_draft.zone import guess_zone


def main(request: InitRequest) -> None:
    """The inputs and flags settle what is wanted: one site, a corridor, or the timing of a corridor that is there."""
    zone = zone_named(request.timezone)
    if request.corridor_file:
        init_corridor.add_timing(request)
        return
    files = expand(request.paths)
    networks = [file for file in files if utdf.is_network(file)]
    counts = [file for file in files if file not in networks]
    if networks:
        network = utdf.read_network(networks)
        if len(request.names) > 1 or request.has_corridor_flags:
            each = read_each(counts, Choices(), zone, None) if counts else {}
            init_corridor.from_synchro(request, network, each, files)
        else:
            node = network.signal(request.intersection)
            _write_site(request, files, node, read_counts(counts, Choices(), zone, None, node.name) if counts else None)
        return

    if request.has_corridor_flags or (request.out_is_a_corridor and not request.intersections):
        each = read_each(request.paths, Choices(), zone, None)
        if len(each) > 1 or request.has_corridor_flags or request.out_is_a_corridor_of_one:
            init_corridor.from_counts(request, each, files)
            return
    try:
        imported = read_counts(files, Choices(request.intersection), zone, None, None)
    except InputError:
        # Counts that are not one intersection's may be several. One name with a comma in it has been tried whole.
        may_be_several = len(request.names) > 1 or not (request.names or request.out_is_a_site)
        if not may_be_several or len(each := read_each(request.paths, Choices(), zone, None)) == 1:
            raise
        init_corridor.from_counts(request, each, files)
        return
    if len(request.names) > 1 and not imported.findings.intersections:
        # Files that name no intersection take any name, and so were all read as one.
        each = read_each(request.paths, Choices(), zone, None)
        if len(each) >= len(request.names):
            init_corridor.from_counts(request, each, files)
            return
    _write_site(request, files, None, imported)


def _write_site(request: InitRequest, files: list[Path], node: utdf.Node | None, imported: Imported | None) -> None:
    out, source = request.out or Path("site.yaml"), request.paths[0]
    refuse_to_overwrite(out, files)
    if out.exists() and not request.force:
        raise InputError(f"{out}: this file exists. Name another with -o, or replace it with --force.")
    peaks_vph = counted_movements(imported.history) if imported else None
    draft = synchro_site(node, peaks_vph) if node else guess_site(peaks_vph or {})
    if imported and peaks_vph:
        draft.notes += count_notes(imported, peaks_vph)
    named = request.intersection or next(
        iter(imported.findings.intersections if imported else ()), source.resolve().stem
    )
    minutes = imported.history.calendar.interval_minutes if imported else 15
    timezone = request.timezone or guess_zone(draft.remarks, imported)
    text = render(draft, node.name if node else named, timezone, minutes)
    checked(text, source)
    with replacing(out) as stream:
        stream.write(text.encode())

    for note in draft.notes:
        output.say(note)
    guesses = sum(GUESS in line for line in text.splitlines() if not line.startswith("#"))
    output.say(f"Wrote {out}: {len(draft.lane_groups)} lane groups, {len(draft.phases)} phases.")
    output.say(f"Lines marked {GUESS}: {guesses}. Check them, then run `edge-agent train COUNTS -c {out}`.")

"""`init` for a corridor."""

from dataclasses import dataclass
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.own_files import refuse_to_overwrite
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import timing_text
from edge_agent.corridor.timing import OffsetReference
from edge_agent.errors import InputError
from edge_agent.files import replacing
from edge_agent.history.read import Imported
from edge_agent.site_draft.backup_site import take_phases
from edge_agent.site_draft.backup_timing import Saved, backup_timing, match_backups
from edge_agent.site_draft.counted import with_their_files
from edge_agent.site_draft.counts_corridor import Street, guess_corridor
from edge_agent.site_draft.synchro_corridor import synchro_corridor
from edge_agent.site_draft.synchro_timing import synchro_timing
from edge_agent.site_draft.utdf import Network
from edge_agent.site_draft.write_corridor import TIMING_FILE, CorridorDraft, corridor_files
from edge_agent.site_draft.write_yaml import GUESS, plain
from edge_agent.site_draft.zone import guess_zone

_YAML = (".yaml", ".yml")


@dataclass(frozen=True)
class InitRequest:
    """The command line. `intersections` has each use of that flag, as it was typed."""

    paths: list[Path]
    out: Path | None
    intersections: list[str]
    timezone: str | None
    force: bool
    street: Street
    backups: list[Path]
    offset_reference: OffsetReference | None

    @property
    def intersection(self) -> str | None:
        return next(iter(self.intersections), None)

    @property
    def names(self) -> list[str]:
        return [name.strip() for text in self.intersections for name in text.split(",") if name.strip()]

    @property
    def has_corridor_flags(self) -> bool:
        return len(self.intersections) > 1 or bool(self.backups) or self.street != Street()

    @property
    def out_is_a_corridor(self) -> bool:
        return bool(self.out and (_is_folder(self.out) or "corridor" in self.out.stem.lower()))

    @property
    def out_is_a_corridor_of_one(self) -> bool:
        """Whether even a lone signal gets a corridor file. A bare name, or a device, is taken for its site file."""
        return bool(self.out and (self.out.is_dir() or "corridor" in self.out.stem.lower()))

    @property
    def out_is_a_site(self) -> bool:
        return bool(self.out and "site" in self.out.stem.lower())

    @property
    def corridor_file(self) -> Path | None:
        return next((path for path in self.paths if path.suffix.lower() in _YAML), None)


def _is_folder(out: Path) -> bool:
    return out.is_dir() or out.suffix.lower() not in _YAML


def from_synchro(request: InitRequest, network: Network, each: dict[str, Imported], files: list[Path]) -> None:
    if request.street != Street():
        raise InputError(
            f"{network.path} gives the direction, distances, speeds, lanes and coordinated phases. Remove those "
            "flags, and change the files that `init` writes."
        )
    draft = _blank(request, network.path, each)
    synchro_corridor(draft, network, request.names, with_their_files(each, files))
    if request.backups:
        _time_from(_backups_of(draft, request), draft, request)
    else:
        nodes = [network.signal(signal.label) for signal in draft.signals]
        draft.timing = synchro_timing(nodes, draft.checked_signals(), draft.notes)
        draft.timing_notes = [f"From {network.path.name}, in whole seconds. UTDF has no schedule, so it runs all week."]
    _write_corridor(draft, request, files)


def from_counts(request: InitRequest, each: dict[str, Imported], files: list[Path]) -> None:
    source = request.paths[0].parent if len(request.paths) > 1 else request.paths[0]
    draft = _blank(request, source, each)
    guess_corridor(draft, with_their_files(each, files), request.names, request.street)
    if request.backups:
        backups = _backups_of(draft, request)
        for signal, saved in zip(draft.signals, backups, strict=True):
            take_phases(signal.site, saved.backup.stored, signal.direction)
        _time_from(backups, draft, request)
    _write_corridor(draft, request, files)


def add_timing(request: InitRequest) -> None:
    """For a corridor whose files are there already, and are left as they are."""
    path = request.corridor_file
    assert path is not None
    if len(request.paths) > 1 or not request.backups or request.names or request.street != Street():
        raise InputError(f"{path}: with a corridor file, `init` writes only its timing. Give just --backup with it.")
    config = load_corridor(path)
    signals, notes = config.corridor.signals, list[str]()
    labels = {signal.id: site.stem for signal, site in zip(signals, config.site_paths, strict=True)}
    backups = match_backups(request.backups, labels)
    stated = [site.controller.offset_reference or request.offset_reference for site in config.sites]
    timing = backup_timing(signals, backups, stated, notes)
    out = request.out or config.timing or path.with_name(TIMING_FILE)
    text = timing_text(timing, map(plain, [_taken(backups), *notes]))
    _write({out: text}, [path, *config.site_paths, *request.backups], request.force)
    for note in notes:
        output.say(note)
    output.say(f"Wrote {out}, with {', '.join(timing.plans) or 'free operation at every hour'}.")
    if not (config.timing and config.timing.resolve() == out.resolve()):
        output.say(f"Name it as `timing` under `corridor` in {path}.")


def _blank(request: InitRequest, source: Path, each: dict[str, Imported]) -> CorridorDraft:
    remarks: dict[str, str] = {}
    timezone = request.timezone or guess_zone(remarks, next(iter(each.values()), None))
    minutes = max((imported.history.calendar.interval_minutes for imported in each.values()), default=15)
    return CorridorDraft(source, timezone, minutes, remarks=remarks)


def _backups_of(draft: CorridorDraft, request: InitRequest) -> list[Saved]:
    return match_backups(request.backups, {signal.id: signal.label for signal in draft.signals})


def _time_from(backups: list[Saved], draft: CorridorDraft, request: InitRequest) -> None:
    notes: list[str] = []
    draft.timing = backup_timing(draft.checked_signals(), backups, [request.offset_reference] * len(backups), notes)
    draft.timing_notes = [_taken(backups), *notes]
    draft.notes += notes


def _taken(backups: list[Saved]) -> str:
    earliest = min(saved.backup.taken.date() for saved in backups)
    return f"From the controllers' backups, the oldest of {earliest}. Holidays are left out, and flash is read as free."


def _write_corridor(draft: CorridorDraft, request: InitRequest, inputs: list[Path]) -> None:
    path = request.out or Path()
    if _is_folder(path):
        path /= "corridor.yaml"
    texts = corridor_files(draft, path)
    _write(texts, [*inputs, *request.backups], request.force)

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


def _write(texts: dict[Path, str], inputs: list[Path], force: bool) -> None:
    """Nothing is written unless all of it may be."""
    for file in reversed(texts):
        refuse_to_overwrite(file, inputs)
        if file.exists() and not force:
            raise InputError(f"{file}: this file exists. Name another place with -o, or replace it with --force.")
    for file, text in texts.items():
        with replacing(file) as stream:
            stream.write(text.encode())

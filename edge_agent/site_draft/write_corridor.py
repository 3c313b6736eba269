"""A corridor's first files, as text: the corridor file, a site file for each signal, and today's timing."""

import os
import re
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

from edge_agent.config.corridor import MAX_SIGNALS, load_corridor, signal_of
from edge_agent.config.site import repeated
from edge_agent.config.timing_file import load_timing, timing_text
from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import Timing
from edge_agent.errors import InputError, quoted
from edge_agent.site_draft.write_yaml import Draft, as_yaml, checked, plain, remarked, render

TIMING_FILE = "timing-today.yaml"
FIRST_SIMULATOR_PORT = 16161


@dataclass
class SignalDraft:
    """Its files are named after `label`. `made_counts` is the text of a count file, for a signal with no `counts`."""

    id: str
    label: str
    site: Draft
    direction: str
    distance_m: float = 0
    speed_kph: float = 0
    remark: str = ""
    counts: list[Path] = field(default_factory=list)
    made_counts: str = ""


@dataclass
class CorridorDraft:
    """`remarks` go beside the keys that they are filed under; `notes` go at the head of the corridor file."""

    source: Path
    timezone: str
    interval_minutes: int = 15
    signals: list[SignalDraft] = field(default_factory=list)
    timing: Timing | None = None
    remarks: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    timing_notes: list[str] = field(default_factory=list)

    def site_text(self, signal: SignalDraft, stem: str = "model") -> str:
        remarks = signal.site.remarks | {"timezone": self.remarks.get("timezone", "")}
        port = FIRST_SIMULATOR_PORT + [each.id for each in self.signals].index(signal.id)
        site = replace(signal.site, remarks=remarks, model_path=f"{stem}.npz", controller_port=port)
        return render(site, signal.id, self.timezone, self.interval_minutes)

    def checked_signals(self) -> list[Signal]:
        sites = (checked(self.site_text(signal), f"{self.source}, signal {signal.id}").site for signal in self.signals)
        return [signal_of(site, signal.direction) for site, signal in zip(sites, self.signals, strict=True)]


def check_names(names: list[str]) -> None:
    if twice := repeated(names):
        raise InputError(f"--intersection: {quoted(twice[0])} is listed twice. List each signal once.")
    if len(names) > MAX_SIGNALS:
        raise InputError(f"A corridor has up to {MAX_SIGNALS} signals, not {len(names)}. Choose with --intersection.")


def corridor_files(draft: CorridorDraft, path: Path) -> dict[Path, str]:
    """The text of each file, with the corridor file last. They are refused unless they load together."""
    texts: dict[str, str] = {}
    entries = []
    for signal, label in zip(draft.signals, _file_labels(draft), strict=True):
        texts[f"site-{label}.yaml"] = draft.site_text(signal, f"site-{label}")
        counts = [_from_folder(path.parent, file) for file in signal.counts]
        if signal.made_counts:
            counts = [f"design-hour/{label}.csv"]
            texts[counts[0]] = signal.made_counts
        keys: dict[str, object] = {"site": f"site-{label}.yaml", "counts": counts[0] if len(counts) == 1 else counts}
        if signal is not draft.signals[0]:
            keys |= {"distance_m": signal.distance_m, "speed_kph": signal.speed_kph}
        if signal.direction != draft.signals[0].direction:
            keys["direction"] = signal.direction
        entries.append(remarked(f"    - {as_yaml(keys)}", signal.remark))
    if draft.timing:
        texts[TIMING_FILE] = timing_text(draft.timing, map(plain, draft.timing_notes))
    if path.name in texts:
        raise InputError(f"-o: {path.name} is the name of another of the corridor's files. Use corridor.yaml.")
    texts[path.name] = _corridor_text(draft, entries)
    _check_together(texts, path.name, draft.source)
    return {path.parent / name: text for name, text in texts.items()}


def _file_labels(draft: CorridorDraft) -> list[str]:
    labels = [re.sub(r"[\W_]+", "-", signal.label.lower()).strip("-")[:40] for signal in draft.signals]
    return [f"{n}-{label}" for n, label in enumerate(labels, 1)] if repeated(labels) else labels


def _from_folder(folder: Path, file: Path) -> str:
    """Relative where the two are near each other, so that they can be moved together."""
    relative = os.path.relpath(file.resolve(), folder.resolve())
    return str(file.resolve()) if Path(relative).parts.count("..") > 2 else relative


def _corridor_text(draft: CorridorDraft, entries: list[str]) -> str:
    source = draft.source.resolve()
    name = source.parent.name if source.name.lower() in ("counts", "exports", "data") else source.stem
    name = plain(name).strip()[:100] or "corridor"
    lines = [
        *(f"# {plain(note)}" for note in draft.notes),
        "version: 1",
        "corridor:",
        f"  id: {as_yaml(name)}",
        remarked(f"  direction: {draft.signals[0].direction}", draft.remarks.get("direction", "")),
        *([remarked(f"  timing: {TIMING_FILE}", "what runs today")] if draft.timing else []),
        "  # In the order met when travelling in that direction. Distance and speed are from the signal before.",
        remarked("  signals:", draft.remarks.get("signals", "")),
        *entries,
    ]
    return "\n".join(lines) + "\n"


def _check_together(texts: dict[str, str], corridor_name: str, source: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            if not name.endswith(".csv"):
                Path(folder, name).write_text(text, encoding="utf-8")
        try:
            config = load_corridor(Path(folder, corridor_name))
            if config.timing:
                load_timing(config.timing, config.corridor)
        except InputError as error:
            problems = str(error).replace(f"{folder}{os.sep}", "")
            raise InputError(f"{source}: this does not make a valid corridor. Correct it there:\n{problems}") from None

"""A first site file, as commented YAML."""

import json
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.errors import InputError
from edge_agent.timing.intersection import Phase

GUESS = "GUESS"


@dataclass(frozen=True)
class DraftLine:
    """The keys of a lane group or a phase, and a remark for the end of its line."""

    keys: dict[str, object]
    remark: str = ""

    @property
    def movements(self) -> list[str]:
        """Of a lane group."""
        return cast("list[str]", self.keys["movements"])

    @property
    def lanes(self) -> int:
        """Of a lane group."""
        return cast("int", self.keys["lanes"])

    @property
    def own_phase(self) -> int:
        """Of a lane group: its protected phase, or else its permitted one."""
        return cast("int", self.keys.get("phase") or self.keys["permitted_phase"])


@dataclass
class Draft:
    """`remarks` go beside the top-level keys that they are filed under; `notes` go at the head of the file."""

    lane_groups: dict[str, DraftLine] = field(default_factory=dict)
    phases: dict[int, DraftLine] = field(default_factory=dict)
    rings: list[list[list[int]]] = field(default_factory=list)
    coordinated_phases: list[int] = field(default_factory=list)
    cycle_s: int = 90
    remarks: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    actuated: bool = False
    model_path: str = "model.npz"
    controller_port: int | None = None

    @property
    def min_cycle_s(self) -> int:
        return sum(max(sum(map(self._min_split_s, run)) for run in runs) for runs in zip(*self.rings, strict=True))

    def _min_split_s(self, number: int) -> int:
        keys = {key: value for key, value in self.phases[number].keys.items() if isinstance(value, int | float)}
        green_s = max(keys["min_green"], keys.get("walk", 0) + keys.get("ped_clear", 0))
        return Phase(green_s, keys["yellow"] + keys["red_clear"]).min_split_s

    def lengthen_cycle(self) -> None:
        """If the phases need it."""
        self.cycle_s = max(self.cycle_s, min(self.min_cycle_s, 255))

    def coordinate(self, phases: list[int]) -> None:
        """The first of these phases, and those that can run beside it."""
        runs = next(runs for runs in zip(*self.rings, strict=True) if any(phases[0] in run for run in runs))
        beside = (next((phase for phase in phases if phase in run), None) for run in runs)
        self.coordinated_phases = sorted(filter(None, beside))

    def set_rings(self, places: dict[int, tuple[int, int, int]]) -> None:
        """From each phase's barrier, ring and position. Rings and barriers with no phase are dropped."""
        barriers, rings = (sorted({place[n] for place in places.values()}) for n in (0, 1))
        ordered = sorted(places, key=places.__getitem__)
        self.rings = [[[n for n in ordered if places[n][:2] == (b, ring)] for b in barriers] for ring in rings]


def render(draft: Draft, site_id: str, timezone: str, interval_minutes: int) -> str:
    remark = draft.remarks.get
    site_id = " ".join(re.sub(r"[/+#]", " ", plain(site_id)).split())[:200] or "site"
    coordinated = remarked(f"  coordinated_phases: {draft.coordinated_phases}", remark("coordinated_phases", ""))
    lines = [
        *(f"# {plain(note)}" for note in draft.notes),
        f"# Check every line marked {GUESS} against the intersection and its timing sheet: all results rest on them.",
        "version: 1",
        "",
        "site:",
        remarked(f"  id: {as_yaml(site_id)}", "also picks this intersection from a count file that has several"),
        remarked(f"  timezone: {as_yaml(timezone)}", remark("timezone", "")),
        "",
        "  # Lanes that move together. saturation_flow is vehicles per lane per hour of green.",
        "  # A left turn with `phase` alone is protected; with `permitted_phase` alone it yields to oncoming",
        "  # traffic; with both it is protected-permitted. Movements that share a lane go in one group.",
        "  lane_groups:",
        *(remarked(f"    {as_yaml(name)}: {as_yaml(e.keys)}", e.remark) for name, e in draft.lane_groups.items()),
        "",
        "  # Seconds, as programmed in the controller. Give walk and ped_clear where a crossing has to fit.",
        "  phases:",
        *(remarked(f"    {number}: {as_yaml(e.keys)}", e.remark) for number, e in sorted(draft.phases.items())),
        "",
        "  # A line for each ring, and in it the phases between barriers, in the order that they run.",
        "  # For split phasing, put both approaches' phases in one ring, and [] in the other.",
        remarked("  rings:", remark("rings", "")),
        *(f"    - {ring}" for ring in draft.rings),
        *([coordinated] if draft.coordinated_phases else []),
        "",
        "model:",
        f"  path: {draft.model_path}",
        f"  interval_minutes: {interval_minutes}",
        "",
        "timing:",
        remarked(f"  cycle: {draft.cycle_s}", remark("cycle", "")),
        "",
        "control:",
        remarked("  mode: shadow", "decides and reports, and writes nothing to the controller"),
        remarked("  strategy: delay", "least expected delay; `paper` is the published method"),
        remarked(
            f"  actuated: {str(draft.actuated).lower()}",
            "true if phases gap out, so that `delay` gives the leading ones headroom",
        ),
    ]
    if draft.controller_port:
        lines += [
            "",
            "# Where `edge-agent simulate` will stand in for this signal. For the street, give the real controller's.",
            f"controller: {{host: 127.0.0.1, port: {draft.controller_port}}}",
        ]
    return "\n".join(lines) + "\n"


def checked(text: str, source: Path | str) -> Config:
    """The site that this text describes. Only a site file that loads is ever written."""
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder, "site.yaml")
        trial.write_text(text, encoding="utf-8")
        try:
            return load_config(trial)
        except InputError as error:
            problems = str(error).replace(str(trial), "line")
            raise InputError(f"{source}: this does not make a valid site. Correct it there:\n{problems}") from None


def remarked(text: str, remark: str) -> str:
    return f"{text}  # {plain(remark)}" if remark else text


def plain(text: str) -> str:
    """Names from a user's file must not end a comment's line."""
    return "".join(character if character.isprintable() else " " for character in text)


def as_yaml(value: object) -> str:
    match value:
        case dict():
            return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
        case list():
            return f"[{', '.join(map(as_yaml, value))}]"
        case str():
            is_bare = re.fullmatch(r"[A-Za-z][\w/-]*", value) and value.lower() not in ("true", "false", "null")
            return value if is_bare else json.dumps(value, ensure_ascii=False)
    return f"{value:g}"

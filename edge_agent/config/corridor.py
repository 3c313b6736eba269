"""The corridor file, version 1: site files in order along a street, with their counts and today's timing."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edge_agent.config.fields import FormatVersion, LocalPath, Name, RuleError, Secrets, Section, Surroundings
from edge_agent.config.load import read_site_file, read_yaml, validate
from edge_agent.config.remote import PublicKey
from edge_agent.config.schema import Config
from edge_agent.config.site import PhaseSection, SiteSection
from edge_agent.corridor.street import Corridor, PhaseSettings, Signal
from edge_agent.errors import InputError, quoted

MAX_SIGNALS = 30
MAIN_MAX_GREEN_S, THROUGH_MAX_GREEN_S, LEFT_MAX_GREEN_S = 60.0, 40.0, 25.0
"""Maximum greens in free operation where the site file gives none. They are assumptions, of the usual sizes."""

Direction = Literal["NB", "SB", "EB", "WB", "NE", "SW", "NW", "SE"]
Paths = Annotated[list[LocalPath], BeforeValidator(lambda paths: paths if isinstance(paths, list) else [paths])]


class SignalEntry(Section):
    site: LocalPath
    counts: Paths = Field(default_factory=list)
    distance_m: Annotated[float, Field(ge=20, le=10_000)] | None = None
    speed_kph: Annotated[float, Field(ge=10, le=130)] | None = None
    direction: Direction | None = None
    key: PublicKey | None = None


class CorridorSection(Section):
    id: Name
    direction: Direction
    timing: LocalPath | None = None
    adjust: Literal["times", "plans"] = "times"
    master: Name | None = None
    model: LocalPath | None = None
    signals: Annotated[list[SignalEntry], Field(min_length=1, max_length=MAX_SIGNALS)]

    @model_validator(mode="after")
    def _links_join_the_signals(self) -> Self:
        for place, signal in enumerate(self.signals):
            for key in ("distance_m", "speed_kph"):
                if place == 0 and getattr(signal, key) is not None:
                    raise RuleError(
                        "this is from the signal before, and the first has none. Remove it", "signals", 0, key
                    )
                if place > 0 and getattr(signal, key) is None:
                    raise RuleError(f"give {key}, from the signal before", "signals", place)
        return self


class CorridorFile(Section):
    version: FormatVersion
    corridor: CorridorSection


@dataclass(frozen=True)
class CorridorConfig:
    """`sites`, `counts` and the cabinets' public `keys` are in the order of `corridor.signals`. `timing` runs today.

    `master` is the place of the signal whose cabinet decides for all. `model` is the file's own key; use `model_path`.
    """

    path: Path
    corridor: Corridor
    sites: tuple[Config, ...]
    site_paths: tuple[Path, ...]
    counts: tuple[tuple[Path, ...], ...]
    timing: Path | None = None
    adjust: str = "times"
    master: int = 0
    model: Path | None = None
    keys: tuple[str | None, ...] = ()

    @property
    def model_path(self) -> Path:
        """The corridor's forecast, which `train` writes."""
        return self.model or self.path.absolute().parent / f"{self.corridor.id.replace('/', '-')}.npz"

    @property
    def inputs(self) -> list[Path | None]:
        """The files and folders that a study must not write over."""
        counts = [path for paths in self.counts for path in paths]
        models = [self.model_path, *(site.model.path for site in self.sites)]
        return [self.path, self.timing, *self.site_paths, *counts, *models]


def is_corridor_file(path: Path) -> bool:
    values = read_yaml(path).value
    return isinstance(values, dict) and "corridor" in values


def load_corridor(path: Path, *, secrets: Secrets = False) -> CorridorConfig:
    tree = read_yaml(path)
    if not isinstance(tree.value, dict):
        raise InputError(f"{path}: not a corridor file. It needs the keys `version: 1` and `corridor:`.")
    section = validate(CorridorFile, tree.value, tree, str(path), Surroundings(path.absolute().parent)).corridor
    sites: list[Config] = []
    signals = []
    for place, entry in enumerate(section.signals):
        site = read_site_file(entry.site, secrets=secrets).config
        signal = signal_of(site.site, entry.direction or section.direction, entry.distance_m or 0, entry.speed_kph or 0)
        if problem := _misfit(site, signal, sites, alone=len(section.signals) == 1):
            raise InputError(f"{path}:{tree.line(('corridor', 'signals', place))}: {entry.site.name}: {problem}.")
        sites.append(site)
        signals.append(signal)
    ids = [signal.id for signal in signals]
    if section.master is not None and section.master not in ids:
        raise InputError(
            f"{path}:{tree.line(('corridor', 'master'))}: corridor.master: {quoted(section.master)} is no signal "
            f"here. Use a site.id: {', '.join(ids)}."
        )
    return CorridorConfig(
        path=path,
        corridor=Corridor(section.id, tuple(signals)),
        sites=tuple(sites),
        site_paths=tuple(entry.site for entry in section.signals),
        counts=tuple(tuple(entry.counts) for entry in section.signals),
        timing=section.timing,
        adjust=section.adjust,
        master=ids.index(section.master or ids[0]),
        model=section.model,
        keys=tuple(entry.key for entry in section.signals),
    )


def shared_address(config: CorridorConfig) -> str | None:
    """A sentence, if two signals name one controller."""
    seen: dict[str, str] = {}
    for site, path in zip(config.sites, config.site_paths, strict=True):
        if (other := seen.setdefault(site.controller.address, site.site.id)) != site.site.id:
            return (
                f"Signals {other} and {site.site.id} both have their controller at {site.controller.address}. Give "
                f"each site file its own controller.host and controller.port, starting with {path.name}."
            )
    return None


def corridor_of_one(path: Path, site: Config, counts: list[Path]) -> CorridorConfig:
    return CorridorConfig(path, lone_corridor(site.site), (site,), (path,), (tuple(counts),))


def lone_corridor(site: SiteSection) -> Corridor:
    """A lone signal. With no neighbour, the direction only says which street is reported as the main one."""
    for direction in ("EB", "NB", "NE", "NW"):
        signal = signal_of(site, direction)
        main = [group for group in signal.intersection.lane_groups if group.phase in signal.coordinated_phases]
        on_street = dict(
            zip(signal.intersection.movements, signal.arriving(True) + signal.arriving(False), strict=True)
        )
        if any(on_street[movement] for group in main for movement in group.movements):
            break
    return Corridor(site.id, (signal,))


def signal_of(site: SiteSection, direction: str, distance_m: float = 0, speed_kph: float = 0) -> Signal:
    coordinated = tuple(number for number in site.main_phases if number in site.phases)
    coordinated = coordinated or site.intersection.barrier_groups[0][0][-1:]
    phases = {number: _settings(site, number, number in coordinated) for number in sorted(site.phases)}
    name_of = {movement: name for name, group in site.lane_groups.items() for movement in group.movements}
    names = tuple(name_of[group.movements[0]] for group in site.intersection.lane_groups)
    bays_m = tuple(site.lane_groups[name].bay_length or math.inf for name in names)
    return Signal(site.id, site.intersection, phases, coordinated, direction, distance_m, speed_kph, names, bays_m)


def _settings(site: SiteSection, number: int, coordinated: bool) -> PhaseSettings:
    phase = site.phases[number]
    return PhaseSettings(
        min_green_s=phase.min_green,
        yellow_s=phase.yellow,
        red_clear_s=phase.red_clear,
        walk_s=phase.walk,
        ped_clear_s=phase.ped_clear,
        passage_s=phase.passage,
        max_green_s=phase.max_green or _assumed_max_green_s(site, number, phase, coordinated),
        recall=phase.recall or ("min" if coordinated else "none"),
        pedestrians_per_hour=phase.pedestrians_per_hour,
    )


def _assumed_max_green_s(site: SiteSection, number: int, phase: PhaseSection, coordinated: bool) -> float:
    if coordinated:
        usual_s = MAIN_MAX_GREEN_S
    elif site.serves_only_left_turns(number):
        usual_s = LEFT_MAX_GREEN_S
    else:
        usual_s = THROUGH_MAX_GREEN_S
    return max(usual_s, phase.min_green)


def _misfit(site: Config, signal: Signal, before: list[Config], alone: bool) -> str | None:
    """Why this site cannot join the ones before it, or None."""
    if site.site.id in [other.site.id for other in before]:
        return f"another signal has the site.id {quoted(site.site.id)}. Give each its own"
    if before and site.site.timezone != before[0].site.timezone:
        return f"its time zone is not the first signal's, {before[0].site.timezone}. A corridor keeps one clock"
    if before and site.model.interval_minutes != before[0].model.interval_minutes:
        return f"its model.interval_minutes is not the first signal's, {before[0].model.interval_minutes}. Use the same"
    if not any(
        set(signal.coordinated_phases) <= {n for run in runs for n in run}
        for runs in signal.intersection.barrier_groups
    ):
        return "its coordinated phases are on both sides of a barrier. Correct site.coordinated_phases"
    if not alone and not (signal.arriving(True).any() or signal.arriving(False).any()):
        return (
            f"no movement is named for {signal.approach(True)} or {signal.approach(False)}. Correct "
            "corridor.direction, or give this signal its own direction"
        )
    return None

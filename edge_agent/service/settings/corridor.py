"""The settings of a corridor's cabinet: its site file, the corridor and timing files, and the master's model."""

import hashlib
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

from edge_agent.config.corridor import CorridorConfig, load_corridor, signal_of
from edge_agent.config.load import MAX_CONFIG_BYTES
from edge_agent.config.schema import Config
from edge_agent.config.timing_file import load_timing, timing_from, timing_text
from edge_agent.config.yaml_tree import parse
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import Timing
from edge_agent.errors import InputError, quoted
from edge_agent.model.corridor_file import load_corridor_model, master_setup
from edge_agent.mqtt.signing import private_key, public_key_text
from edge_agent.orders.member import Terms
from edge_agent.orders.messages import Pace
from edge_agent.service.corridor.station import Peer, Roster
from edge_agent.service.settings.in_force import InForce, file_digest
from edge_agent.service.settings.push_state import Kept, Pushes, model_path, revision_of


@dataclass(frozen=True, kw_only=True)
class CorridorSettings(InForce):
    """`corridor` has this cabinet's site file in place of its copy. Only the master has a `setup`, and a model.

    `written` is the day on which the corridor file was last saved.
    """

    corridor: CorridorConfig
    timing: Timing
    roster: Roster
    written: date
    timing_revision: int | None = None
    setup: MasterSetup | None = None

    @property
    def trained_until(self) -> date:
        return self.setup.forecast.last_day if self.setup else self.written

    @property
    def retrains(self) -> bool:
        return self.setup is not None and self.config.retraining.enabled

    @property
    def timing_digest(self) -> str:
        return timing_digest(self.timing)

    @property
    def signal(self) -> Signal:
        return self.corridor.corridor.signals[self.roster.site_ids.index(self.config.site.id)]

    def terms(self, speed: float = 1.0) -> Terms:
        config, digest = self.config, timing_digest(self.timing)
        pace = Pace.at_speed(speed)
        return Terms(
            self.corridor.corridor.id, config.site.id, self.timing, digest, config.calendar, config.control.mode, pace
        )

    def with_retrained(self, path: Path, with_history: bool = False) -> Self:
        setup = master_setup(replace(self.corridor, model=path), self.timing, load_corridor_model(path))
        return replace(self, setup=setup, retrained=True, retrained_problem=None)


def timing_digest(timing: Timing) -> str:
    """Of what the file says, so its comments, its layout and the order of its plans do not count."""
    in_order = replace(timing, plans=dict(sorted(timing.plans.items())))
    return hashlib.sha256(timing_text(in_order).encode()).hexdigest()[:16]


def with_corridor(config: Config, pushes: Pushes, with_key: bool = True) -> CorridorSettings:
    """Raises InputError. Without `with_key`, it is for a command that sends nothing, and has not read the secrets."""
    assert config.membership is not None
    corridor = _with_own_site(load_corridor(config.membership.corridor), config)
    settings = CorridorSettings(
        config=config,
        corridor=corridor,
        timing=_timing(corridor, pushes.timing_file),
        roster=_roster(corridor, config, with_key),
        written=_day_saved(corridor.path, config),
        revision=revision_of(pushes.site_file),
        timing_revision=revision_of(pushes.timing_file),
    )
    if settings.roster.master != config.site.id:
        if pushes.model:
            raise InputError(f"Only the corridor's master, {quoted(settings.roster.master)}, takes a model.")
        return settings
    path = model_path(config.state_dir, pushes.model.content) if pushes.model else corridor.model_path
    setup = master_setup(replace(corridor, model=path), settings.timing, load_corridor_model(path))
    settings = replace(settings, setup=setup, base=file_digest(path)[:16], model_revision=revision_of(pushes.model))
    return settings.with_any_retrained()


def _with_own_site(corridor: CorridorConfig, config: Config) -> CorridorConfig:
    """The other cabinets go by the copy that the corridor file names, so it has to agree on what they share."""
    ids = [site.site.id for site in corridor.sites]
    if config.site.id not in ids:
        raise InputError(
            f"{corridor.path}: no signal has this cabinet's site.id, {quoted(config.site.id)}. "
            f"They are {', '.join(ids)}."
        )
    place = ids.index(config.site.id)
    ours, theirs = _shared(config), _shared(corridor.sites[place])
    for what in ours:
        if ours[what] != theirs[what]:
            raise InputError(
                f"{corridor.site_paths[place]}: {what} is not as in this cabinet's site file. Make them the same, in "
                "every cabinet of the corridor."
            )
    sites, signals = list(corridor.sites), list(corridor.corridor.signals)
    link = signals[place]
    sites[place], signals[place] = config, signal_of(config.site, link.direction, link.distance_m, link.speed_kph)
    return replace(corridor, sites=tuple(sites), corridor=replace(corridor.corridor, signals=tuple(signals)))


def _shared(config: Config) -> dict[str, object]:
    return {
        "site.timezone": config.site.timezone,
        "model.interval_minutes": config.model.interval_minutes,
        "mqtt.topic_prefix": config.topic_prefix,
        "the list of movements": config.site.intersection.movements,
    }


def _timing(corridor: CorridorConfig, pushed: Kept | None) -> Timing:
    if pushed:
        source = f"the timing file of revision {pushed.revision}"
        if len(pushed.content) > MAX_CONFIG_BYTES:
            raise InputError(f"{source}: it is over the limit of {MAX_CONFIG_BYTES:,} bytes. Shorten it.")
        return timing_from(parse(pushed.content, source), source, corridor.corridor)
    if corridor.timing is None:
        raise InputError(f"{corridor.path}: corridor.timing: name the timing file that the controllers hold.")
    return load_timing(corridor.timing, corridor.corridor)


def _roster(corridor: CorridorConfig, config: Config, with_key: bool) -> Roster:
    ids = tuple(site.site.id for site in corridor.sites)
    roster = Roster(ids, ids[corridor.master], (), config.topic_prefix, None, None)
    if len(ids) == 1 or not with_key:
        return roster
    cabinets = _cabinets(corridor)
    own = cabinets[ids.index(config.site.id)]
    assert config.membership is not None
    if config.membership.key is None:
        raise InputError("membership.key: this key is missing. Make this cabinet's with `edge-agent config keygen`.")
    key = private_key(config.membership.key.get_secret_value())
    if key is None:
        raise InputError(
            "membership.key: not an Ed25519 private key with no password. Make one with `edge-agent config keygen`."
        )
    if public_key_text(key) != own.public_key:
        raise InputError(
            f"{corridor.path}: the key of signal {quoted(own.site)} is not the public half of membership.key. That is "
            f"{public_key_text(key)}"
        )
    peers = tuple(cabinet for cabinet in cabinets if cabinet is not own)
    return replace(roster, peers=peers, public_key=own.public_key, key=key)


def _cabinets(corridor: CorridorConfig) -> list[Peer]:
    cabinets: list[Peer] = []
    for site, key in zip(corridor.sites, corridor.keys, strict=True):
        name = quoted(site.site.id)
        if key is None:
            raise InputError(
                f"{corridor.path}: signal {name} has no `key`. Give the line that `edge-agent config keygen` printed "
                "for its cabinet."
            )
        for other in cabinets:
            if key == other.public_key or site.topic_prefix == other.topic_prefix:
                shared = "key" if key == other.public_key else "mqtt.topic_prefix"
                raise InputError(
                    f"{corridor.path}: signals {quoted(other.site)} and {name} have the same {shared}, so one could "
                    "speak for the other. Give each its own."
                )
        cabinets.append(Peer(site.site.id, site.topic_prefix, key))
    return cabinets


def _day_saved(path: Path, config: Config) -> date:
    try:
        return config.calendar.local(path.stat().st_mtime).date()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None

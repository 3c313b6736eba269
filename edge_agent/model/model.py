"""A trained model, and whether it suits a site file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup
from edge_agent.control.state import Refresh, Setup
from edge_agent.errors import InputError
from edge_agent.timing.intersection import Intersection
from edge_agent.timing.plans import Designer, Splitter
from edge_agent.timing.splits import hcm_splits

Settings = dict[str, object]


@dataclass(frozen=True)
class Model:
    """`reach` is the half-window, in intervals, that the fits cover. `settings` are the other keys used.

    `history` is the flows (T, M) of the days trained on, as they were counted, so that the forecast can be refitted.
    """

    intersection: Intersection
    interval_minutes: int
    reach: int
    asymmetry: float
    flow_inflation: float
    settings: Settings
    groups: tuple[DayGroup, ...]
    history: Mapping[date, Floats] = field(default_factory=dict)

    @property
    def last_day(self) -> date:
        return max(day for group in self.groups for day in group.trained_on)


def training_settings(config: Config) -> Settings:
    """The keys that shape a model and take effect only by training, as JSON values."""
    model = config.model.model_dump(mode="json", exclude={"path", "adopt", "interval_minutes"})
    cycle = config.timing.cycle
    return {
        "site.id": config.site.id,
        "site.timezone": config.site.timezone,
        **{f"model.{key}": value for key, value in model.items()},
        "model.adopt": config.model.adopt and config.model.adopt.name,
        "timing.cycle": cycle.min if cycle.min == cycle.max else cycle.model_dump(),
        "timing.flow_inflation": config.timing.flow_inflation,
        "timing.nominal_splits": config.timing.nominal_splits,
    }


def notices(config: Config, model: Model) -> list[str]:
    """What the site file says that is not in force."""
    return [
        f"{key} is {value}, but the model was trained with {model.settings[key]}. Train again to apply it."
        for key, value in training_settings(config).items()
        if model.settings.get(key, value) != value
    ]


def make_setup(config: Config, model: Model, splitter: Splitter = hcm_splits) -> Setup:
    """Join a site file and a model for the core, refusing a model made for something else."""
    if difference := _difference(config, model):
        raise InputError(
            f"{config.model.path}: {difference}. Run `edge-agent train` with this site file, or set model.path "
            "to the right model."
        )
    has_offsets = any(plan.offset_s for group in model.groups for plan in group.schedule.plans)
    return Setup(
        calendar=config.calendar,
        designer=Designer(model.intersection, model.interval_minutes / 60, model.flow_inflation, splitter),
        groups=model.groups,
        asymmetry=model.asymmetry,
        adjust_splits=config.control.adjust == "times-and-splits",
        reach=config.reach,
        grace_s=config.control.grace_seconds,
        guards=config.control.guards,
        coordinated=(has_offsets or bool(config.site.coordinated_phases)) and not config.control.move_coordinated,
        by_delay=config.control.strategy == "delay",
        refresh=_refresh(config),
        gapping=_gapping(config),
    )


def _gapping(config: Config) -> frozenset[int]:
    if not config.control.actuated or config.control.strategy != "delay":
        return frozenset()
    leading: list[int] = []
    for ring in config.site.intersection.rings:
        for run in ring:
            leading += run[:-1]  # The last before a barrier has no next phase to pass its green to.
    return frozenset(leading).difference(config.site.main_phases)


def _refresh(config: Config) -> Refresh | None:
    control = config.control
    if not control.refresh or (control.strategy, control.adjust) != ("delay", "times-and-splits"):
        return None
    intervals = math.ceil(control.refresh_minutes / config.model.interval_minutes)
    return Refresh(intervals, control.refresh_step_seconds)


def _difference(config: Config, model: Model) -> str | None:
    trained, given = _facts(model.intersection), _facts(config.site.intersection)
    trained["the interval is"] = f"{model.interval_minutes} minutes"
    given["the interval is"] = f"{config.model.interval_minutes} minutes"
    for subject, fact in trained.items():
        if given.get(subject) != fact:
            return f"in the model {subject} {fact}, but in the site file {given.get(subject)}"
    if config.control.strategy == "delay" and any(group.fits and not group.forecaster for group in model.groups):
        return "the model has no quantile forecast, which control.strategy: delay needs"
    if config.reach > model.reach:
        return (
            f"the model covers windows of {model.reach * model.interval_minutes} minutes, but "
            f"control.window_minutes is {config.control.window_minutes}"
        )
    return None


def _facts(intersection: Intersection) -> dict[str, str]:
    facts = {
        "the movements are": ", ".join(intersection.movements),
        "the phasing (site.rings) is": str([[list(run) for run in ring] for ring in intersection.rings]),
    }
    for group in intersection.lane_groups:
        permitted = f", permitted in phase {group.permitted_phase}" if group.permitted_phase else ""
        opposed = f" against {'+'.join(group.opposing)}" if group.opposing else ""
        for movement in group.movements:
            facts[f"the lane group of {movement} is"] = (
                f"{'+'.join(group.movements)} on phase {group.phase} with {group.lanes} × "
                f"{group.saturation_flow_vph:g} veh/h{permitted}{opposed}"
            )
    for number, phase in intersection.phases.items():
        facts[f"phase {number} needs"] = f"{phase.min_green_s:g} s of green and {phase.clearance_s:g} s to clear"
    return facts

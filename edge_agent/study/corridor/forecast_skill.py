"""How well the master's forecast does on days that it has not seen, beside the forecasts that it could have been."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.corridor import CorridorConfig
from edge_agent.corridor.live.expectation import Expectation, expect
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import ALWAYS_FREE
from edge_agent.counts.records import History
from edge_agent.model.corridor_file import master_setup
from edge_agent.model.corridor_training import NothingToTrainOnError, train_corridor
from edge_agent.study.corridor.counts import CorridorDays

FORECASTS = ("usual", "own", "corridor", "silent")
"""The usual day; a forecast from each signal's counts alone; the corridor's; and that with the signal's counts lost."""
HOURS = range(6, 20)
"""Each of these hours is forecast as it starts. Plans matter little at night."""


@dataclass(frozen=True)
class ForecastSkill:
    """By forecast, the vehicles that it missed by at each signal, (signals,), and those that came."""

    dates: list[date]
    missed_veh: dict[str, Floats]
    counted_veh: Floats

    def error(self, forecast: str, place: int | None = None) -> float:
        """As a share of the traffic, at one signal or at all."""
        chosen = slice(None) if place is None else slice(place, place + 1)
        return float(self.missed_veh[forecast][chosen].sum() / max(self.counted_veh[chosen].sum(), 1))


def measure_forecasts(
    config: CorridorConfig, histories: Sequence[History], days: CorridorDays, dates: Sequence[date]
) -> ForecastSkill | None:
    """Trained once, on the days before `dates`. None if they are too few.

    The error is that of each movement's count over the next hour, against the counts as they are screened.
    """
    until = dates[0] - timedelta(days=1)
    try:
        whole = _setup(config, histories, until)
        alone = [_setup(_only(config, n), [history], until) for n, history in enumerate(histories)]
    except NothingToTrainOnError:
        return None
    errors, tested = [], []
    for when in dates:
        day = whole.calendar.day(when)
        if len(day.slots) != day.slot_count or any(when not in history.vehicles for history in histories):
            continue
        vehicles = [history.vehicles[when] for history in histories]
        own = [_errors(whole, alone, when, vehicles, days.flows_vph[when], hour) for hour in HOURS]
        if found := [each for each in own if each is not None]:
            errors += found
            tested.append(when)
    if not errors:
        return None
    *missed_veh, counted_veh = np.sum(errors, axis=0)
    return ForecastSkill(tested, dict(zip(FORECASTS, missed_veh, strict=True)), counted_veh)


def _setup(config: CorridorConfig, histories: Sequence[History], until: date) -> MasterSetup:
    return master_setup(config, ALWAYS_FREE, train_corridor(config, histories, until))


def _only(config: CorridorConfig, place: int) -> CorridorConfig:
    signal = config.corridor.signals[place]
    return replace(config, corridor=Corridor(signal.id, (signal,)), sites=(config.sites[place],), master=0)


def _errors(
    whole: MasterSetup,
    alone: Sequence[MasterSetup],
    when: date,
    vehicles: Sequence[Floats],
    true_vph: Sequence[Floats],
    hour: int,
) -> Floats | None:
    """(forecasts + 1, signals): each one's error, then the traffic. None if there is no forecast for the corridor."""
    day, per_hour = whole.calendar.day(when), whole.intervals_per_hour
    so_far = [own[: hour * per_hour] for own in vehicles]
    together = expect(whole, day, np.hstack(so_far))
    if not isinstance(together, Expectation):
        return None
    errors = []
    for place, columns in enumerate(whole.columns.values()):
        without = np.hstack([np.full_like(own, np.nan) if n == place else own for n, own in enumerate(so_far)])
        own, silent = expect(alone[place], day, so_far[place]), expect(whole, day, without)
        usual_vph = together.usual_vph[:, columns]
        forecasts_vph = [
            usual_vph,
            own.flows_vph if isinstance(own, Expectation) else usual_vph,
            together.flows_vph[:, columns],
            silent.flows_vph[:, columns] if isinstance(silent, Expectation) else usual_vph,
            np.zeros_like(usual_vph),
        ]
        came_vph = true_vph[place][hour * per_hour : (hour + 1) * per_hour].mean(axis=0)
        errors.append([np.nansum(np.abs(each[:per_hour].mean(axis=0) - came_vph)) for each in forecasts_vph])
    return np.transpose(errors)

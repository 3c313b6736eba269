"""Making whole days of a corridor's counts."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from edge_agent.config.corridor import load_corridor
from edge_agent.errors import InputError
from edge_agent.study.corridor.counts import prepare_days
from tests.support.corridors import write_corridor
from tests.support.sites import history_for


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return load_corridor(write_corridor(tmp_path_factory.mktemp("corridor")))


@pytest.fixture(scope="module")
def history(config):
    return history_for(config.sites[0], 21, date(2024, 4, 28))


def only(history, days, change=lambda vehicles: vehicles):
    return replace(history, vehicles={day: change(history.vehicles[day].copy()) for day in days})


def test_a_signal_whose_counts_stop_gets_its_usual_day_at_its_neighbours_level(config, history):
    days = sorted(history.vehicles)
    heavy = replace(history, vehicles=history.vehicles | {days[-3]: np.round(1.3 * history.vehicles[days[-3]])})
    found = prepare_days(config, [heavy, only(history, days[:14]), heavy])
    assert list(found.flows_vph) == days
    assert list(found.estimated["s2"]) == days[14:]
    first, second, _ = found.flows_vph[days[-3]]
    assert second.sum() == pytest.approx(first.sum(), rel=0.05)


def test_a_day_that_most_signals_lack_is_left_out_and_a_hole_is_mended(config, history):
    days = sorted(history.vehicles)
    holed = only(history, days[:-1])
    holed.vehicles[days[2]][40:43] = np.nan
    found = prepare_days(config, [history, holed, holed])
    assert found.left_out == days[-1:]
    assert not np.isnan(list(found.flows_vph.values())).any()
    assert found.flows_vph[days[2]][1][40:43].sum() == pytest.approx(history.flows_vph(days[2])[40:43].sum(), rel=0.3)


def test_nothing_after_the_last_day_is_looked_at(config, history):
    days = sorted(history.vehicles)
    holed = only(history, days)
    holed.vehicles[days[2]][40:43] = np.nan
    cut, short = prepare_days(config, [holed] * 3, None, days[9]), prepare_days(config, [only(holed, days[:10])] * 3)
    assert np.array_equal(list(cut.flows_vph.values()), list(short.flows_vph.values()))
    with pytest.raises(InputError, match="Signal s1 has no counts on those days"):
        prepare_days(config, [history] * 3, days[-1] + timedelta(1))


def test_design_hours_counted_on_different_days_make_one_hour(config, history):
    def hour(start):
        return lambda vehicles: np.where((np.arange(96) // 4 == start)[:, None], vehicles, np.nan)

    days = sorted(history.vehicles)
    found = prepare_days(config, [only(history, [day], hour(17)) for day in days[:3]])
    assert found.counted_hours == 1
    assert all(flows[68:72].sum() > 1000 for flows in found.flows_vph[days[0]])
    with pytest.raises(InputError, match="no time of day that every signal has"):
        prepare_days(config, [only(history, days[:1], hour(start)) for start in (8, 8, 17)])


@pytest.mark.parametrize(
    ("dead", "named", "blind"),
    [("EBT", "EBT", ["s2"]), ("NBL", "NBL", []), ("NBR", None, []), ("NBR NBT", "NBR, NBT", [])],
)
def test_lanes_that_never_counted_a_vehicle_are_named(config, history, dead, named, blind):
    working = np.array([name not in dead.split() for name in history.movements])
    days = sorted(history.vehicles)[:3]
    sound = only(history, days)
    found = prepare_days(config, [sound, only(history, days, lambda vehicles: vehicles * working), sound])
    assert [f"for {named}, so" in note for note in found.detector_faults] == ([True] if named else [])
    assert found.blind == blind
    assert found.doubted("Run free.").startswith("Check the main street's counts at signal s2" if blind else "Run")

from contextlib import closing

import pytest

from edge_agent.config.timing_file import load_timing
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY
from edge_agent.model.corridor_file import load_corridor_model, master_setup
from edge_agent.mqtt.corridor_messages import RelayedCount
from edge_agent.service.corridor.master_loop import MasterLoop
from edge_agent.service.corridor.members_counts import SignalStores, counts_folder
from edge_agent.service.store.store import Store
from edge_agent.study.corridor.counts import read_counts
from edge_agent.study.corridor.replay import replay_corridor_day
from tests.support.live_corridor import synthetic_corridor


@pytest.fixture
def setup():
    config = synthetic_corridor()
    return master_setup(config, load_timing(config.timing, config.corridor), load_corridor_model(config.model_path))


@pytest.fixture
def new_loop(setup, tmp_path):
    """Each call is a reload."""
    with closing(Store(tmp_path)) as store, closing(SignalStores(tmp_path, "west", store)) as signals:
        yield lambda: (MasterLoop(setup, "digest", store, signals, kept_intervals=1000), signals)


def test_a_reload_in_the_grace_period_does_not_decide_the_boundary_again(setup, new_loop):
    (loop, signals), start = new_loop(), setup.calendar.day(EARLY_PEAK_DAY).start
    for site, movements in loop.movements.items():
        signals.add(RelayedCount("synthetic", site, start, 900, True, dict.fromkeys(movements, 5.0)), movements)
    assert len(loop.advance(start + 901, may_order=True)) == 1
    reloaded, _ = new_loop()
    assert reloaded.advance(start + 902, may_order=True) == []
    assert len(reloaded.advance(start + 1800 + setup.grace_s, may_order=True)) == 1


def test_decisions_go_on_when_a_clock_that_was_hours_ahead_is_put_right(setup, new_loop):
    (loop, _), start = new_loop(), setup.calendar.day(EARLY_PEAK_DAY).start
    assert loop.advance(start + 20 * 3600 + setup.grace_s, may_order=False)
    loop.advance(start + 3600 + 600, may_order=False)
    [choice] = loop.advance(start + 3600 + 900 + setup.grace_s, may_order=True)
    assert choice["boundary"][11:16] == "01:15"


def test_a_day_taken_up_from_the_stores_again_and_again_is_the_day_that_replay_gives(setup, tmp_path):
    config = synthetic_corridor()
    histories, day = read_counts(config, lambda _: None, lambda *_: None), setup.calendar.day(EARLY_PEAK_DAY)
    replay = replay_corridor_day(setup, histories, EARLY_PEAK_DAY)
    hours = 12
    for hour in range(hours):
        with closing(Store(tmp_path)) as store, closing(SignalStores(tmp_path, "west", store)) as signals:
            loop = MasterLoop(setup, "digest", store, signals, kept_intervals=1000)
            loop.advance(day.start + 3600 * hour + 600, may_order=True)
            for place in range(4 * hour, 4 * hour + 4):
                for site, history in zip(loop.movements, histories, strict=True):
                    count = history.counts(day)[place]
                    vehicles = dict(zip(history.movements, count.vehicles.tolist(), strict=True))
                    relayed = RelayedCount("synthetic", site, count.start, 900, True, vehicles)
                    loop.note(site, signals.add(relayed, history.movements))
                    assert signals.add(relayed, history.movements) is None
                loop.advance(count.start + 901, may_order=True)
    expected = replay.choices[: 4 * hours]
    assert [choice["reason"] for choice in loop.choices] == [choice.reason for choice in expected]
    assert any(choice.changed for choice in expected)


def test_every_site_id_has_a_folder_of_its_own_inside_state_dir(tmp_path):
    ids = ["..", ".", "a", "A", "é" * 200, "é" * 199 + "e", "5th & Main"]
    folders = [counts_folder(tmp_path, site) for site in ids]
    for folder in folders:
        folder.mkdir(parents=True)
    assert len({folder.name.lower() for folder in folders}) == len(list((tmp_path / "signals").iterdir())) == len(ids)

from contextlib import closing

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


def test_a_day_taken_up_from_the_stores_again_and_again_is_the_day_that_replay_gives(tmp_path):
    config = synthetic_corridor()
    setup = master_setup(config, load_timing(config.timing, config.corridor), load_corridor_model(config.model_path))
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

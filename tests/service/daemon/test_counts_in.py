import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.errors import InputError
from edge_agent.service.daemon.counts_in import CountReader
from edge_agent.service.store.store import Store
from tests.support.sites import at, config_with

LANES = {"topic": "s/#", "records": "data.rows", "time": "ts", "name": "id", "value": "n", "time_format": "unix-ms"}


class Feed:
    def __init__(self, folder, **feed):
        self.store = Store(folder)
        self.reader = CountReader(config_with(mqtt={"feed": feed} if feed else {}), self.store)

    def send(self, message, topic="s/1", now=None):
        changed = self.reader.read(json.dumps(message).encode(), topic, now or at("08:00"))
        for interval in changed:
            self.store.add_interval(interval)
        return changed


def test_short_bins_of_several_lanes_add_up_across_a_restart(tmp_path):
    settings = LANES | {"minutes": 5, "time_marks": "end", "unit": "vehicles-per-hour", "unknown": [-1]}
    settings |= {"movements": {"1": "NBT", "2": "NBT", "3": "NBL"}, "ignore": ["bikes"]}
    for end, left in (("07:05", 12), ("07:15", -1), ("07:10", 12)):
        feed = Feed(tmp_path, **settings)
        rows = [{"id": 1, "n": 120}, {"id": 2, "n": 240}, {"id": 3, "n": left}, {"id": "bikes", "n": 7}]
        (interval,) = feed.send({"ts": at(end) * 1000, "data": {"rows": rows}})
        feed.store.close()
        assert interval.whole == (end == "07:10")
    assert (interval.start, interval.vehicles) == (at("07:00"), {"NBT": 90})


def test_a_topic_for_each_detector(tmp_path):
    feed = Feed(tmp_path, topic="s/+", name_level=2, value="volume", movements={"a": "EBL", "b": "WBL"})
    assert not feed.send({"start": "2025-11-12 07:00", "volume": 4}, "s/a")[0].whole
    (interval,) = feed.send({"start": "2025-11-12 07:00", "volume": 5}, "s/b")
    assert (interval.whole, interval.vehicles) == (True, {"EBL": 4, "WBL": 5})


def test_the_two_half_past_ones_of_a_clock_change_do_not_collide(tmp_path):
    feed, first = Feed(tmp_path, topic="s/#", counts="."), at("01:30", "2025-11-02")
    starts = [feed.send({"start": "2025-11-02T01:30", "NBL": 1}, now=first + late)[0].start for late in (905, 4505)]
    assert starts == [first, first + 3600]


def test_repeats_write_nothing_and_a_flood_of_corrections_crowds_out_no_new_count(tmp_path, monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 1.0)
    feed = Feed(tmp_path)

    def send(start, vehicles):
        message = {"version": 1, "start": f"{start}:00-07:00", "minutes": 15, "counts": {"NBL": vehicles}}
        return feed.send(message, "traffic/example/counts")

    assert all(send("2025-11-12T07:00", vehicles) for vehicles in range(601))
    assert not send("2025-11-12T07:00", 600)
    with pytest.raises(InputError, match="600 corrections"):
        send("2025-11-12T07:00", 5)
    assert send("2025-11-12T07:15", 5)
    with pytest.raises(InputError, match="older than any"):
        send("2005-11-12T07:15", 5)


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ({"topic": "#"}, "also matches traffic/example/status"),
        ({"topic": "a/#/b"}, "not a topic filter"),
        ({"topic": "s", "minutes": 4}, "does not divide"),
        ({"topic": "s", "movements": {"1": "XYZ"}}, "'XYZ' is not a movement"),
        ({"topic": "s", "name": "id"}, "value goes with name"),
    ],
)
def test_a_wrong_mapping_is_named(feed, words):
    with pytest.raises(InputError, match=words):
        config_with(mqtt={"feed": feed})


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["rows", "id", "n", "ts"]), inner),
)


@given(st.sampled_from(["ts", "id", "n", "data"]), values)
def test_any_json_is_a_sound_count_or_an_input_error_that_changes_nothing(tmp_path_factory, field, value):
    feed, sound = Feed(tmp_path_factory.mktemp("state"), **LANES), {"ts": at("07:00") * 1000, "id": "NBL", "n": 3}
    row = sound | {field: value}
    try:
        changed = feed.send({"data": {"rows": [row]}} | row)
    except InputError:
        (interval,) = feed.send({"data": {"rows": [sound]}})
        assert (interval.start, interval.vehicles) == (at("07:00"), {"NBL": 3})
    else:
        assert all(0 <= vehicles <= 100_000 for interval in changed for vehicles in interval.vehicles.values())


@given(st.integers(0, 100_000) | st.floats(0, 100_000), values)
def test_any_count_in_range_is_taken_whatever_else_the_message_holds(tmp_path_factory, vehicles, other):
    row = {"ts": at("07:00") * 1000, "id": "NBL", "n": vehicles, "other": json.dumps(other)[:1000]}
    (interval,) = Feed(tmp_path_factory.mktemp("state"), **LANES).send({"data": {"rows": [row]}})
    assert interval.vehicles == {"NBL": vehicles}


@pytest.mark.parametrize("off_s", [2, -1, 0.04, -59])
@pytest.mark.parametrize("marks", ["start", "end"])
def test_a_stamp_slightly_off_is_snapped_at_midnight_too(tmp_path, marks, off_s):
    feed = Feed(tmp_path, topic="s/#", counts=".", time_format="unix", time_marks=marks)
    for edge in (at("00:00"), at("07:00")):
        (interval,) = feed.send({"start": edge + off_s, "NBL": 1})
        assert interval.start == edge - 900 * (marks == "end")
    with pytest.raises(InputError, match="inside a 15-minute bin"):
        feed.send({"start": at("07:05") + off_s, "NBL": 1})


def test_a_fast_sensors_short_bins_are_kept_and_a_bin_far_ahead_is_not(tmp_path):
    feed = Feed(tmp_path, topic="s/#", counts=".", time_format="unix", minutes=5)
    for start in (at("07:00"), at("07:05"), at("07:10")):
        (interval,) = feed.send({"start": start, "NBL": 2}, now=start + 300 - 200)
    assert (interval.start, interval.vehicles) == (at("07:00"), {"NBL": 6})
    assert feed.reader.clocks.document(at("07:15"), True)["error_s"] == 200
    with pytest.raises(InputError, match="has not ended"):
        feed.send({"start": at("07:30"), "NBL": 2}, now=at("07:15"))


def test_a_fast_sensors_local_stamp_in_the_repeated_hour_is_the_second_pass(tmp_path):
    feed, second = Feed(tmp_path, topic="s/#", counts=".", time_marks="end"), at("01:30", "2025-11-02") + 3600
    assert feed.send({"start": "2025-11-02T01:30", "NBL": 1}, now=second - 200)[0].start == second - 900

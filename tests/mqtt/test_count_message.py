import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.counts.calendar import Calendar
from edge_agent.errors import InputError
from edge_agent.mqtt.count_message import decode_count, encode_count
from tests.support.sites import ZONE, at

CALENDAR, MOVEMENTS = Calendar(ZONE, 15), ("NBL", "NBR", "NBT")
GOOD = {"version": 1, "start": "2025-11-12T07:15:00-07:00", "minutes": 15, "counts": {"NBL": 23, "NBR": None, "NBT": 0}}


def decode(message):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return decode_count(payload, CALENDAR, MOVEMENTS)


def test_a_message_round_trips():
    assert json.dumps(encode_count(decode(GOOD), CALENDAR, MOVEMENTS)) == json.dumps(GOOD)


def test_null_and_absent_are_unknown_and_any_offset_will_do():
    count = decode(GOOD | {"start": "2025-11-12T14:15:00Z", "counts": {"NBL": None, "NBT": 0}, "sensor": "ignored"})
    assert count.start == at("07:15")
    np.testing.assert_array_equal(count.vehicles, [np.nan, np.nan, 0])


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (b"\xff\xfe{", "is not JSON"),
        (b"[" * 60_000, "is not JSON"),
        (b" " * 70_000, "over the limit"),
        (b'{"version": 1, "version": 1}', "'version' appears twice"),
        ([1], "not a count message"),
        ({"version": 1}, "start: missing"),
        (GOOD | {"version": 2}, "version: 2"),
        (GOOD | {"version": True}, "version: True"),
        (GOOD | {"minutes": 5}, "minutes: 5 is not supported. Send 15"),
        (GOOD | {"start": "2025-11-12T07:15:00"}, "UTC offset"),
        (GOOD | {"start": "0001-01-01T00:00:00+14:00"}, "start: "),
        (GOOD | {"start": "2025-11-12T07:10:00-07:00"}, "inside an interval"),
        (GOOD | {"start": "2025-11-12T07:16:00-07:00"}, "inside an interval"),
        (GOOD | {"counts": {"SBT": 1}}, "'SBT' is not a movement here"),
        *((GOOD | {"counts": {"NBL": bad}}, "counts.NBL: ") for bad in (-1, "7", True, float("nan"), 10**400, [])),
    ],
    ids=range(20),
)
def test_a_bad_message_is_named(message, words):
    with pytest.raises(InputError, match=words):
        decode(message)


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(MOVEMENTS), inner),
)


@given(st.sampled_from(list(GOOD)), values)
def test_any_json_is_a_sound_count_or_an_input_error(field, value):
    try:
        count = decode(GOOD | {field: value})
    except InputError as error:
        assert field in str(error)
    else:
        assert not (count.vehicles < 0).any()
        assert not np.isinf(count.vehicles).any()

"""Messages that must change nothing."""

import json
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.corridor.timing import FREE
from edge_agent.mqtt.corridor_messages import COUNT, ORDER, REPORT, RelayedCount
from edge_agent.mqtt.signing import public_key_text, seal
from edge_agent.orders.messages import Order, PlanSpan, RefusedMessageError
from edge_agent.service.store.rows import Interval
from tests.support.sites import at
from tests.support.stations import IDS, KEYS, TIMING, Street, station

ORDERS, EAST_REPORTS, EAST_COUNTS = "traffic/west/corridor/order", *(f"traffic/east/{k.topic}" for k in (REPORT, COUNT))
START = at("15:00")
SPAN = PlanSpan("peak", at("15:05"), at("16:00"))
SAMPLE = Order("main-street", 7, START, START + 60, "digest", "active", {"east": "token"}, (SPAN,))
WEST_KEY = public_key_text(KEYS["west"])


def next_order(street, **changes):
    return replace(street.master.order([SPAN], street.now), **changes)


def test_the_order_that_the_others_are_altered_from_is_taken():
    street = Street()
    street.stations["east"].receive(ORDERS, ORDER.encode(next_order(street), KEYS["west"]), street.now)
    assert street.stations["east"].member.order.spans == (SPAN,)


@pytest.mark.parametrize(
    ("changes", "signer", "why"),
    [
        ({}, "centre", "not signed by the key"),
        ({"corridor": "side-street"}, "west", "for the corridor 'side-street'"),
        ({"tokens": {"east": "east-earlier"}}, "west", "before the master had heard"),
        ({"sequence": 1}, "west", "a repeat"),
        ({"issued": START - 61, "expires": START - 1}, "west", "expired 1 s before"),
        ({"issued": START + 11}, "west", "11 s ahead"),
        ({"expires": START + 3600}, "west", "longer than any order may"),
        ({"timing": "another"}, "west", "another timing file"),
        ({"spans": (replace(SPAN, plan="flash"),)}, "west", "'flash', which the timing file does not use"),
        ({"spans": (replace(SPAN, start=START + 59),)}, "west", "less than a minute's notice"),
        ({"spans": (replace(SPAN, start=START - 600),)}, "west", "less than a minute's notice"),
    ],
)
def test_an_order_that_is_forged_replayed_late_or_unknown_leaves_the_last_in_force(changes, signer, why):
    street = Street()
    east = street.stations["east"]
    before = east.member.order
    with pytest.raises(RefusedMessageError, match=why):
        east.receive(ORDERS, ORDER.encode(next_order(street, **changes), KEYS[signer]), street.now)
    assert east.member.order is before is not None


def test_no_recorded_order_brings_back_a_plan_that_was_withdrawn_even_after_a_restart():
    street = Street()
    street.decided = (SPAN,)
    street.run_until(street.now + 20)
    street.decided = ()
    street.run_until(street.now + 5)
    for east in (street.stations["east"], station("east", token="second")):
        for payload in [payload for topic, payload in street.sent if topic == ORDERS]:
            with pytest.raises(RefusedMessageError):
                east.receive(ORDERS, payload, street.now)
        assert east.member.wanted(street.now) is None


def test_free_is_ordered_only_where_the_schedule_uses_it():
    never_free = replace(TIMING, schedule=dict.fromkeys(TIMING.schedule, ((0, "day"),)))
    for timing, expected in ((TIMING, FREE), (never_free, None)):
        street = Street(**{site: station(site, timing=timing) for site in IDS})
        street.decided = (replace(SPAN, plan=FREE),)
        assert street.run_until(at("15:06"))[-1] == (expected,) * 3


def test_a_member_in_shadow_mode_refuses_an_order_to_act():
    street = Street(east=station("east", mode="shadow"))
    order = ORDER.encode(next_order(street, mode="active"), KEYS["west"])
    with pytest.raises(RefusedMessageError, match="shadow mode"):
        street.stations["east"].receive(ORDERS, order, street.now)


def test_an_order_is_dropped_for_good_when_the_clock_steps_back():
    street = Street()
    street.decided = (SPAN,)
    street.run_until(at("15:10"))
    east = street.stations["east"].member
    assert east.wanted(street.now).plan == "peak"
    assert [east.wanted(street.now - 120), east.wanted(street.now)] == [None, None]


def test_no_recorded_or_borrowed_report_keeps_a_silent_member_ready():
    street = Street()
    recorded = [payload for topic, payload in street.sent if topic == EAST_REPORTS]
    street.mute.add("east")
    for _ in range(10):
        borrowed = replace(street.stations["centre"].member.report(street.now), site="east")
        forged = REPORT.encode(borrowed, KEYS["centre"])
        for topic, payload in [(EAST_REPORTS, p) for p in (*recorded, forged)] + [
            ("traffic/centre/corridor/report", forged)
        ]:
            with pytest.raises(RefusedMessageError):
                street.stations["west"].receive(topic, payload, street.now)
        street.run_until(street.now + 5)
    assert list(street.master.obstacles(street.now)) == ["east"]


@given(st.data())
def test_an_order_with_any_byte_altered_is_refused_or_says_the_same(data):
    payload = bytearray(ORDER.encode(SAMPLE, KEYS["west"]))
    assert ORDER.decode(bytes(payload), WEST_KEY) == SAMPLE
    payload[data.draw(st.integers(0, len(payload) - 1))] = data.draw(st.integers(0, 255))
    with suppress(RefusedMessageError):
        assert ORDER.decode(bytes(payload), WEST_KEY) == SAMPLE


@pytest.mark.parametrize("text", ["[]", "{}", "null", '{"a":1},{"b":2}', "[" * 5000, '{"sequence": NaN}'])
def test_what_a_faulty_master_signs_is_refused_unless_it_is_an_order(text):
    with pytest.raises(RefusedMessageError, match="not a signed order"):
        ORDER.decode(seal(text, b"edge-agent corridor order 1\n", KEYS["west"]), WEST_KEY)


def test_a_signature_for_one_kind_of_message_is_no_good_for_another():
    text = json.loads(ORDER.encode(SAMPLE, KEYS["west"]))["signed"]
    with pytest.raises(RefusedMessageError, match="not signed by the key"):
        ORDER.decode(seal(text, b"edge-agent corridor report 1\n", KEYS["west"]), WEST_KEY)


def test_a_members_count_reaches_the_master_and_an_impossible_one_does_not():
    start, west = int(at("14:45")), station("west")
    [(topic, payload)] = station("east").relay(Interval(start, 900, True, {"EBT": 120.0}))
    count = west.read_relayed(topic, payload, START)
    assert (topic, count) == (EAST_COUNTS, RelayedCount("main-street", "east", start, 900, True, {"EBT": 120}))
    for changes in ({"site": "centre"}, {"start": start + 60}, {"start": start + 1800}, {"vehicles": {"EBT": -1.0}}):
        with pytest.raises(RefusedMessageError, match="The count from 'east'"):
            west.read_relayed(topic, COUNT.encode(replace(count, **changes), KEYS["east"]), START)

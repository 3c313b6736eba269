"""Database transactions: ours are cleaned up, and nobody else's is touched."""

import json

import pytest

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Transaction
from edge_agent.ntcip.writers.ownership import FILE_NAME
from tests.support.cabinet import Cabinet, Crash

STATE = mib.dbCreateTransaction[0]
FOREIGN = {"version": 1, "controller": "127.0.0.1:1", "commanded": [4], "expires": None, "transaction": 0}


@pytest.fixture
def cabinet():
    with Cabinet(traits=["needs-transaction"]) as cabinet:
        yield cabinet


def crash_in(cabinet, state):
    def crash():
        if cabinet.controller.transactions.state == state and cabinet.controller.transactions.buffer:
            raise Crash

    cabinet.controller.after_write = crash
    with pytest.raises(Crash):
        cabinet.poll(cabinet.target(3, 4))
    cabinet.controller.after_write = lambda: None
    cabinet.restart_daemon()


@pytest.mark.parametrize("state", [Transaction.OPEN, Transaction.VERIFY])
def test_one_that_our_crash_left_open_is_discarded_not_committed(cabinet, state):
    crash_in(cabinet, state)
    assert cabinet.poll(None).state == "ready"
    assert cabinet.controller.database.pattern(47) == cabinet.as_commissioned.pattern(47)


@pytest.mark.parametrize(("sender", "edits"), [("central", {}), ("public", {mib.splitTime[40, 1]: 9})])
def test_one_that_replaced_ours_is_left_open(cabinet, sender, edits):
    crash_in(cabinet, Transaction.OPEN)
    cabinet.controller.power_cycle(cabinet.clock.now())
    cabinet.keypad(edits)
    cabinet.controller.set([(STATE, Transaction.OPEN)], cabinet.clock.now(), sender)
    assert "transaction open" in cabinet.poll(cabinet.target(3, 4)).detail
    assert cabinet.read(mib.dbCreateTransaction) == Transaction.OPEN


def test_none_is_opened_without_a_record_on_disk(cabinet):
    (cabinet.config.state_dir / FILE_NAME).mkdir()
    assert "without a record" in cabinet.poll(cabinet.target(3, 4)).detail
    assert STATE not in dict(cabinet.controller.writes)


def test_a_lost_reply_to_the_opening_is_recovered(cabinet):
    cabinet.link.lose_reply = lambda verb, varbinds: verb == "set" and varbinds[0].oid == STATE.oid
    assert cabinet.poll(cabinet.target(3, 4)).state == "unreachable"
    cabinet.link.lose_reply = lambda verb, varbinds: False
    assert cabinet.poll(cabinet.target(3, 4)).state == "commanding"


def test_a_failed_verification_is_quoted_and_leaves_nothing_open(cabinet):
    cabinet.keypad({mib.sequenceData[1, 1]: bytes([1, 2, 3])})
    assert "SEQ 01 RING 1 FAULT" in cabinet.poll(cabinet.target(3, 4)).detail
    assert cabinet.read(mib.dbCreateTransaction) == Transaction.NORMAL


@pytest.mark.parametrize(
    "content",
    ["", "[]", json.dumps(FOREIGN)],
)
def test_a_damaged_or_foreign_record_claims_nothing(cabinet, content):
    (cabinet.config.state_dir / FILE_NAME).write_text(content)
    cabinet.keypad({mib.systemPatternControl[0]: 4})
    cabinet.restart_daemon()
    assert "Another system" in cabinet.poll(None).detail


def test_with_a_community_of_our_own_a_keypad_edit_does_not_strand_our_transaction():
    with Cabinet(traits=["needs-transaction"], community="daemon-only") as cabinet:
        crash_in(cabinet, Transaction.OPEN)
        cabinet.keypad({mib.splitTime[40, 1]: 9})
        assert cabinet.poll(None).state == "ready"


def test_an_old_record_does_not_claim_a_central_systems_command(cabinet):
    cabinet.poll(cabinet.target(3))
    cabinet.wait(7 * 86_400)
    cabinet.keypad({mib.systemPatternControl[0]: 4})
    cabinet.restart_daemon()
    assert "Another system" in cabinet.poll(None).detail


@pytest.mark.parametrize("method", ["command", "schedule"])
@pytest.mark.parametrize("interference", ["keypad", "transaction"])
def test_an_edit_that_begins_just_before_our_write_stops_it(method, interference):
    with Cabinet(method=method) as cabinet:

        def interfere(verb, varbinds):
            if varbinds[0].oid == mib.shortAlarmStatus[0].oid and interference == "keypad":
                cabinet.keypad({mib.phaseMinimumGreen[2]: cabinet.schedule.plans[3].splits_s[2] - 8})
            elif varbinds[0].oid == mib.shortAlarmStatus[0].oid:
                cabinet.controller.transactions.move(Transaction.OPEN, "public")

        cabinet.link.lose_reply = interfere
        assert "someone else is editing" in cabinet.poll(cabinet.target(3, 4)).detail
        assert cabinet.controller.writes == []

"""A few days of the corridor's soak, and that it fails when the product is broken on purpose."""

import math
from dataclasses import replace

import pytest

from edge_agent.ntcip import mib
from edge_agent.ntcip.snmp.allow_list import Gate
from edge_agent.ntcip.writers.member_supervisor import MemberSupervisor
from edge_agent.ntcip.writers.ordered import OrderedWriter
from edge_agent.orders.master import Master
from edge_agent.orders.member import Member
from edge_agent.orders.messages import Pace
from tests.support.corridor_days import SoakDay, SoakTally, corridor_soak

SEED = 14
"""Its first span lasts five minutes, and its keypad edit makes every plan invalid."""


def test_a_few_days_break_no_rule_and_order_enough_to_show_it():
    tally = corridor_soak(range(10))
    assert [*tally.failures, *tally.shortfalls()] == []


def day_with(kind, after_s):
    """A day whose only fault lasts from that long after the start of its span."""
    day = SoakDay(SEED)
    day.backup_s, day.wishes = 60, day.wishes[:1]
    day.faults = [(kind, day.wishes[0][1][0].start + after_s, 400)]
    tally = SoakTally()
    day.play(tally)
    return tally


def master_ignores_confirmations(monkeypatch):
    order = Master.order
    monkeypatch.setattr(Master, "obstacles", lambda self, now: {})
    monkeypatch.setattr(Master, "order", lambda self, spans, now: replace(order(self, spans, now), expires=now + 60))


def orders_do_not_expire(monkeypatch):
    monkeypatch.setattr(Pace, "lease_s", 10**6)


def member_hides_its_obstacle(monkeypatch):
    monkeypatch.setattr(Member, "obstacle", lambda self, now: None)


def member_calls_another_pattern(monkeypatch):
    call = OrderedWriter.call
    monkeypatch.setattr(OrderedWriter, "call", lambda self, number, *rest: call(self, number % 3 + 1, *rest))


def member_writes_a_setting(monkeypatch):
    monkeypatch.setattr(Gate, "check", lambda self, values: None)
    monkeypatch.setattr(OrderedWriter, "renew", lambda self, status: self._client.set({mib.unitBackupTime[0]: 61}))


def member_does_not_check_its_plans(monkeypatch):
    monkeypatch.setattr(MemberSupervisor, "_plan_faults", lambda self, survey, held: ())


@pytest.mark.parametrize(
    ("breakage", "fault", "after_s", "rule"),
    [
        (master_ignores_confirmations, "member killed", 10, "apart"),
        (orders_do_not_expire, "master killed", 10, "apart"),
        (member_hides_its_obstacle, "someone else has a signal", 10, "apart"),
        (member_calls_another_pattern, "preemption", 10, "unordered"),
        (member_writes_a_setting, "preemption", 10, "stored"),
        (member_does_not_check_its_plans, "keypad edit", -40, "invalid"),
    ],
)
def test_a_day_that_passes_fails_once_the_product_is_broken(monkeypatch, breakage, fault, after_s, rule):
    assert day_with(fault, after_s).failures == []
    breakage(monkeypatch)
    assert rule in day_with(fault, after_s).rules_broken


def test_it_does_not_pass_by_ordering_nothing(monkeypatch):
    monkeypatch.setattr("edge_agent.orders.master.SETTLE_S", math.inf)
    tally = corridor_soak([SEED])
    assert (tally.failures, len(list(tally.shortfalls()))) == ([], 2)

"""The client over real UDP, and its gate."""

import asyncio

import pytest

from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import ForbiddenError, NoAnswerError, SnmpError
from edge_agent.ntcip.snmp.allow_list import CHANGEABLE, Gate, any_value
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.snmp.wire import Error, Reply, Varbind
from tests.support.cabinet import Cabinet
from tests.support.days import is_spare
from tests.support.peers import USER
from tests.support.sites import config_with

MASK = mib.timeBaseScheduleDate


@pytest.mark.parametrize(
    "settings",
    [
        {"version": "v1"},
        {"version": "v2c"},
        {"version": "v3", "user": USER},
        {"version": "v3", "user": USER | {"auth_protocol": "sha", "privacy_protocol": "aes256"}},
    ],
    ids=["v1", "v2c", "v3", "v3-aes256"],
)
def test_each_version_skips_what_is_absent_and_carries_a_date_mask_both_ways(settings):
    with Cabinet(udp=True, **settings) as cabinet:
        cabinet.client.gate = Gate({MASK[9]: {mib.ALL_DATES}})
        cabinet.run(cabinet.client.set({MASK[9]: mib.ALL_DATES}))
        values = cabinet.run(cabinet.client.get(MASK[row] for row in (99, *range(1, 21))))
    assert list(values.values()) == [mib.ALL_DATES if row in (1, 2, 3, 4, 9) else 0 for row in range(1, 17)]


@pytest.mark.parametrize(
    "wrong", [{"name": "nobody"}, {"auth_password": "not-the-one"}, {"privacy_password": "not-the-one"}]
)
def test_a_wrong_v3_secret_is_explained_and_not_shown(wrong):
    with Cabinet(udp=True, version="v3", user=USER) as cabinet:
        settings = {
            "port": cabinet.config.controller.port,
            "version": "v3",
            "user": USER | wrong,
            "timeout_seconds": 0.5,
        }

        async def ask():
            client = Client(config_with(controller=settings).controller)
            try:
                await client.get([MASK[1]])
            finally:
                client.close()

        with pytest.raises(NoAnswerError, match="user") as raised:
            cabinet.run(ask())
    assert "not-the-one" not in str(raised.value)


@pytest.mark.parametrize(("vendor", "suffix"), [("econolite", "one"), ("maxtime", "none")])
def test_a_vendors_scalars_and_its_limit_on_varbinds(vendor, suffix):
    with Cabinet(traits=[vendor], scalar_suffix=suffix) as cabinet:
        assert cabinet.poll(cabinet.target(3, 4)).detail == "Running pattern 47 on command."
        assert cabinet.client.max_varbinds == (1 if vendor == "econolite" else 16)
    with Cabinet(scalar_suffix=suffix) as cabinet:
        assert "scalar_suffix" in cabinet.poll(None).detail


def ask_with_reply(make_reply, *refs):
    with Cabinet() as cabinet:
        respond = cabinet.agent.respond
        cabinet.agent.respond = lambda *arguments, v1: make_reply(respond(*arguments, v1=v1))
        return cabinet.run(cabinet.client.get(refs))


def test_a_reply_for_other_objects_or_of_another_type_is_not_believed():
    with pytest.raises(SnmpError, match="other objects"):
        ask_with_reply(lambda reply: Reply(0, 0, reply.varbinds[::-1]), MASK[1], MASK[2])
    with pytest.raises(SnmpError, match="not of the type"):
        ask_with_reply(lambda reply: Reply(0, 0, [Varbind(MASK[1].oid, None, b"text")]), MASK[1])


def test_a_negative_mask_and_an_error_with_no_index_are_understood():
    assert ask_with_reply(lambda reply: Reply(0, 0, [Varbind(MASK[1].oid, None, -2)]), MASK[1]) == {
        MASK[1]: mib.ALL_DATES
    }
    found = ask_with_reply(lambda reply: Reply(Error(reply.error), 0, reply.varbinds), MASK[1], MASK[99], MASK[5])
    assert found == {MASK[1]: mib.ALL_DATES, MASK[5]: 0}


@pytest.mark.parametrize(
    ("ref", "value"),
    [
        (mib.phaseMinimumGreen[2], 5),
        (mib.phaseYellowChange[2], 30),
        (mib.globalTime[0], 0),
        (mib.controllerStandardTimeZone[0], 0),
        (mib.coordOperationalMode[0], 1),
        (mib.systemPatternControl[0], mib.FREE),
        (mib.systemPatternControl[0], mib.FLASH),
        (mib.systemSyncControl[0], 0),
        (mib.unitControl[0], 0),
        (mib.dayPlanHour[1, 1], 24),
    ],
)
def test_no_allow_list_can_open_the_gate_to_these(ref, value):
    with pytest.raises(ForbiddenError):
        Gate({ref: {value}}).check({ref: value})


@pytest.mark.parametrize("mode", ["active", "shadow"])
@pytest.mark.parametrize("method", ["command", "schedule"])
def test_the_daemons_gate_passes_spare_rows_only_and_nothing_that_runs_free(method, mode):
    with Cabinet(mode, method=method) as cabinet:
        cabinet.poll(None)

        def passes(ref, value):
            try:
                cabinet.client.gate.check({ref: value})
            except ForbiddenError:
                return False
            return True

        stored = cabinet.controller.database
        opened = [
            ref
            for ref in stored
            if ref.object in CHANGEABLE and any(passes(ref, v) for v in (stored[ref], *any_value(ref)[:2]))
        ]
        assert all(is_spare(ref, stored) for ref in opened)
        assert bool(opened) == (mode == "active")
        assert not any(
            passes(ref, v)
            for ref, v in [
                (mib.patternCycleTime[47], 0),
                (mib.timebaseAscPattern[47], mib.FREE),
                (mib.systemPatternControl[0], 30),
            ]
        )


def test_a_lost_packet_during_a_stop_is_a_timeout_under_debian_12s_python(monkeypatch):
    enter = asyncio.Timeout.__aenter__

    async def as_in_python_3_11_2(timeout):
        await enter(timeout)
        timeout._cancelling = 0  # It takes no note of cancellations that came before it.
        return timeout

    async def stopping(client):
        asyncio.current_task().cancel()
        with pytest.raises(asyncio.CancelledError):
            await asyncio.sleep(1)
        with pytest.raises(NoAnswerError):
            await client.get([mib.systemPatternControl[0]])

    monkeypatch.setattr(asyncio.Timeout, "__aenter__", as_in_python_3_11_2)
    with Cabinet(udp=True, timeout_seconds=0.05) as cabinet:
        monkeypatch.setattr(cabinet.faults, "drops_request", lambda: True)
        cabinet.run(stopping(cabinet.client))

"""A whole day through Mosquitto, `simulate`, `run` and `feed`, as separate processes, watched by net-snmp."""

import json
import socket
import time
from datetime import date, datetime, timedelta

from edge_agent.demo.processes import free_port
from edge_agent.history.write import write_history
from tests.support import sites
from tests.support.peers import COMMAND, FREE_STATUS, LOCAL_TIME, RUNNING, NetSnmp, Subscriber
from tests.support.processes import edge_agent, eventually, fast_clock

SLACK = timedelta(minutes=7)
"""Under half an interval, so plans are tied to the very boundaries that were decided. It is under half a real second,
which a busy computer can lose now and then, so it bounds the median plan."""


def play_and_compare(folder, processes, broker, counts, day, speed, base, method, **sections):
    port = free_port(socket.SOCK_DGRAM)
    control = {"mode": "active", "guards": False, "grace_seconds": 600}
    site = sites.write_site(
        folder,
        base,
        control=control,
        mqtt={"port": broker.port},
        controller={"port": port, "method": method},
        **sections,
    )
    assert edge_agent("train", counts, "-c", site, "--until", day - timedelta(days=3)).returncode == 0
    plans = json.loads(edge_agent("replay", counts, "-c", site, "--day", day, "--json").stdout)["plans"]
    snmp, midnight = NetSnmp(port), datetime.combine(day, datetime.min.time())

    with Subscriber(broker, "traffic/+") as bus:
        clock = fast_clock(sites.at("00:00", day), speed, in_real_s=3)
        processes.simulator(site, *clock)
        daemon = processes.edge_agent("run", "-c", site, *clock)
        eventually(lambda: bus.status().get("online"))
        feed = processes.fork("feed", counts, "-c", site, "--day", day, *clock)

        changes, last_pattern, now = [], None, midnight
        while now < midnight + timedelta(days=1) + SLACK:
            pattern, free, command, local_s = snmp.get(RUNNING, FREE_STATUS, COMMAND, LOCAL_TIME)
            now = datetime(1970, 1, 1) + timedelta(seconds=local_s)
            assert free in (2, 4)
            if now.date() == day and pattern != last_pattern:
                last_pattern, timing = pattern, snmp.timing(pattern, plans[0]["splits"])
                changes += [(now, timing)] if not changes or changes[-1][1] != timing else []
            time.sleep(0.05)

        assert command == 0
        assert feed.wait(30) == 0
        assert [{key: decision[key] for key in plans[0]} for decision in bus.switches(day)] == plans
    assert [timing for _, timing in changes] == [(plan["cycle"], plan["splits"]) for plan in plans]
    starts = [datetime.fromisoformat(f"{day}T{plan['start']}") for plan in plans]
    lateness = sorted(seen - start for (seen, _), start in zip(changes[1:], starts[1:], strict=True))
    assert lateness[0] >= timedelta()
    assert lateness[len(lateness) // 2] <= SLACK
    assert not [entry for entry in daemon.events("controller") if entry["level"] != "info"]
    return plans


def test_a_real_day(tmp_path, processes, broker):
    counts, base = sites.shared("data/udot_7241.csv"), sites.shared("sites/udot_7241.yaml")
    plans = play_and_compare(tmp_path, processes, broker, counts, date(2023, 9, 20), 900, base, "command")
    assert any(plan["start"] > plan["nominal_start"] for plan in plans)


def test_a_synthetic_day_at_a_t_junction_with_a_cycle_per_period_and_the_schedule_writer(tmp_path, processes, broker):
    sections = {"site": sites.T_JUNCTION, "timing": {"cycle": {"min": 40, "max": 120}}}
    counts = tmp_path / "counts.csv"
    write_history(sites.history_for(sites.config_with(**sections)), counts)
    plans = play_and_compare(
        tmp_path, processes, broker, counts, sites.UNUSUAL, 1000, sites.EXAMPLE, "schedule", **sections
    )
    assert any(plan["start"] < plan["nominal_start"] for plan in plans)

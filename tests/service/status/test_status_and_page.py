"""`status`, the metrics, the health endpoint and the page."""

import json
import re
import socket

from prometheus_client.parser import text_string_to_metric_families

from edge_agent.counts.calendar import hh_mm
from edge_agent.service.daemon.decision_loop import DecisionLoop
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store
from tests.support.peers import chromium
from tests.support.processes import edge_agent, fast_clock
from tests.support.service import Broker, Service
from tests.support.sites import UNUSUAL, at, setup_with

NAME = '<img src=x onerror="document.title=1">'


def morning(site, hours=15, **control):
    """Store a day's first hours. By 15:00, NBL has just begun to chatter and SBL has gone silent."""
    store, setup = Store(site.config.state_dir), setup_with(**control)
    today = DecisionLoop(setup, store, 1000)
    today.advance(at("00:00"))
    for count in site.history.counts(site.config.calendar.day(UNUSUAL))[: 4 * hours]:
        vehicles = dict(zip(setup.movements, count.vehicles.tolist(), strict=True))
        if count.start >= at("13:30"):
            del vehicles["SBL"]
        today.advance(count.start + 700)
        today.advance(
            count.start + 900,
            [Interval(count.start, 900, True, vehicles | ({"NBL": 900} if count.start == at("14:30") else {}))],
        )
    store.close()
    return today.state


def test_a_chattering_detector_and_a_silent_one_show_everywhere(site, processes):
    service = Service(site, processes, Broker(processes), site={"id": NAME})
    state, clock = morning(site), fast_clock(at("15:04"), 1)
    service.start(clock=clock)
    status = json.loads(edge_agent("status", "-c", site.path, "--json").stdout)
    assert [plan["reason"] for plan in status["plans"]] == [switch.reason for switch in state.switches]
    assert "10 of 12 ok, NBL suspect, SBL silent" in edge_agent("status", "-c", site.path).stdout
    assert service.get("/health")[0] == 503
    families = {family.name: family.samples for family in text_string_to_metric_families(service.get("/metrics")[1])}
    assert [s.labels["movement"] for s in families["edge_agent_detector_up"] if not s.value] == ["NBL", "SBL"]
    assert families["edge_agent_info"][0].labels["site"] == NAME

    picture = f"--screenshot={site.folder}/page.png"
    dom = chromium(
        site.folder, f"http://127.0.0.1:{service.http_port}/", "--dump-dom", picture, "--window-size=1150,1900"
    )
    assert "<h1>&lt;img src=x" in dom
    assert not re.search("<(img|script)|https?://", dom)
    assert all(switch.reason in dom for switch in state.switches)
    for style in ("counted", "forecast", "nominal"):
        assert len(re.findall(rf'class="line {style}" d="M[^"]*L', dom)) == 13


def test_a_refresh_is_not_shown_as_a_late_switch(site, processes):
    service = Service(site, processes, Broker(processes), control={"strategy": "delay"})
    state = morning(site, hours=8, strategy="delay")
    service.start(clock=fast_clock(at("08:04"), 1))
    first = [switch for switch in state.switches if not switch.refresh][-1]
    assert state.running.refresh
    since = f"Since {hh_mm(first.minute)} (nominal {hh_mm(first.nominal_minute)}), with new splits from "
    assert since + hh_mm(state.running.minute) in edge_agent("status", "-c", site.path).stdout
    shift_s = 60.0 * (first.minute - first.nominal_minute)
    assert f"edge_agent_plan_shift_seconds {shift_s}\n" in service.get("/metrics")[1]


def test_status_answers_after_a_mistake_in_the_site_file(site, processes):
    site.path.write_text("{")
    assert edge_agent("status", "-c", site.path).returncode == 2
    secret = site.folder / "community"
    secret.write_text("made-up")
    service = Service(site, processes, Broker(processes), controller={"community": {"file": secret.name}})
    service.start(at("00:10"))
    secret.unlink()
    site.path.write_text(site.path.read_text().replace("shadow", "live"))
    result = edge_agent("status", "-c", site.path, "--json")
    assert (result.returncode, json.loads(result.stdout)["mode"]) == (0, "shadow")
    assert "control.mode: 'live' is not allowed" in result.stderr


def test_the_server_is_read_only_and_outlives_bad_clients(site, processes):
    service, clock = Service(site, processes, Broker(processes)), fast_clock(at("00:10"), 1)
    processes.simulator(site.path, *clock)
    service.start(clock=clock)
    for junk in (b"\xff" * 40_000, b"\r\n\r\n", b"GET"):
        with socket.create_connection(("127.0.0.1", service.http_port)) as client:
            client.sendall(junk)
    assert service.get("/", data=b"x")[0] == 405
    assert service.get("/site.yaml")[0] == 404
    assert service.get("/", headers={"Host": "elsewhere.example"})[0] == 421
    assert service.get("/health") == (200, '{"healthy": true, "problems": []}')
    service.kill()
    result = edge_agent("status", "-c", site.path)
    assert (result.returncode, result.stdout, "No daemon answers" in result.stderr) == (1, "", True)

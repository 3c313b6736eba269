"""What a released commit stored still opens whole, and what was written against it still works.

`v1` holds a cabinet's files as commit 62743a7 left them, killed in mid-morning. make.py says how they were made.
"""

import csv
import json
import shutil
import socket
from datetime import date
from pathlib import Path

import pytest

from edge_agent import api
from edge_agent.config.load import load_config
from edge_agent.control.state import Decision, Forecast
from edge_agent.control.to_json import decision_document, forecast_document
from edge_agent.demo.processes import free_port
from edge_agent.history.read import read_history
from edge_agent.model.file import load_model
from edge_agent.model.model import make_setup
from edge_agent.study.replay import drive, on_time
from tests.released.surface import ask, fields, metric_names, offline_surface, run
from tests.support.peers import COMMAND, NetSnmp, Subscriber
from tests.support.processes import eventually, fast_clock
from tests.support.service import Broker
from tests.support.sites import at

V1 = Path(__file__).parent / "v1"
DAY, DAY_OF_THE_PUSH = "2025-06-18", "2025-06-17"
SURFACE = json.loads((V1 / "surface.json").read_text())
LAST_STATUS = json.loads((V1 / "status.json").read_text())
# The pushed site file is signed, so its ports cannot be changed. Only one test uses them.
BROKER_PORT, SNMP_PORT = 18830, 16199


@pytest.fixture
def cabinet(tmp_path):
    shutil.copytree(V1, tmp_path, dirs_exist_ok=True)
    record = tmp_path / "state/in-force.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"path": str(tmp_path / "site.yaml")}))
    return tmp_path


def assert_still_there(found):
    lost = {kind: sorted(set(SURFACE[kind]) - names) for kind, names in found.items()}
    assert {kind: names for kind, names in lost.items() if names} == {}


def test_commands_flags_keys_functions_and_json_fields_are_all_still_there(cabinet):
    assert_still_there(offline_surface(cabinet, DAY))


def test_the_model_still_forecasts(cabinet):
    day = api.replay([cabinet / "counts.csv"], cabinet / "site.yaml", date.fromisoformat(DAY))
    assert day["plans"][0]["splits"] == LAST_STATUS["plans"][0]["splits"]
    assert day["delay_veh_h"] < day["nominal_delay_veh_h"]


def test_decisions_and_forecasts_keep_their_fields(cabinet):
    config = load_config(cabinet / "site.yaml")
    setup, day = make_setup(config, load_model(config.model.path)), config.calendar.day(date.fromisoformat(DAY))
    counts = read_history([cabinet / "counts.csv"], config.calendar, setup.movements).counts(day)
    made = [command for _, command in drive(setup, on_time(day, counts), day.start, day.end)]
    envelope = {"version", "site", "mode"}  # The status topic's test covers these.
    decisions = [decision_document(setup, each) for each in made if isinstance(each, Decision)]
    forecasts = [forecast_document(setup, each) for each in made if isinstance(each, Forecast)]
    assert_still_there(
        {
            "traffic/released/decisions": fields(decisions) | envelope,
            "traffic/released/forecast": fields(forecasts) | envelope,
        }
    )


def test_the_store_gives_back_every_count_and_retraining_goes_on_from_them(cabinet):
    def rows(name):
        with (cabinet / name).open() as file:
            return {row["timestamp"][:16].replace("T", " "): row for row in csv.DictReader(file)}

    run(cabinet, "export", "-c", "site.yaml", "-o", "stored.csv")
    stored, sent = {stamp: row for stamp, row in rows("stored.csv").items() if row["EBT"]}, rows("counts.csv")
    assert len(stored) >= 11 * 48 + LAST_STATUS["intervals_received"]
    for stamp, row in stored.items():
        assert row | {"timestamp": stamp} == sent[stamp]
    retrained = sorted((cabinet / "state").glob("retrained-*"))
    attempt = json.loads(run(cabinet, "retrain", "-c", "site.yaml", "--until", DAY_OF_THE_PUSH, "--dry-run", "--json"))
    assert attempt["outcome"] == "skipped"  # The retrained model has had them already.
    retrained[0].unlink()
    attempt = json.loads(run(cabinet, "retrain", "-c", "site.yaml", "--until", DAY_OF_THE_PUSH, "--dry-run", "--json"))
    assert_still_there({"retrain --json": fields(attempt)})


def test_the_backup_restores_whole_onto_a_blank_controller(cabinet, processes):
    site = cabinet / "site.yaml"
    site.write_text(site.read_text().replace(str(SNMP_PORT), str(free_port(socket.SOCK_DGRAM))))
    processes.simulator(site, "--blank")
    run(cabinet, "controller", "restore", "backup.json", "-c", site, "--yes")
    run(cabinet, "controller", "backup", "-c", site, "-o", "again.json")
    before, after = (json.loads((cabinet / name).read_text())["objects"] for name in ("backup.json", "again.json"))
    differing = {name for name, value in before.items() if after.get(name) != value}
    assert differing <= {"globalSetIDParameter.0"}


def test_the_daemon_takes_up_the_day_the_push_and_the_retrained_model_and_takes_the_next_push(cabinet, processes):
    broker = Broker(processes, Broker.OPEN.replace("{port}", str(BROKER_PORT)))
    broker.port, site = BROKER_PORT, cabinet / "site.yaml"
    clock = fast_clock(at("09:20", DAY), 1)
    processes.simulator(site, *clock)

    def status():
        return json.loads(ask(cabinet, "/status") or "null")

    with Subscriber(broker, "traffic/released") as bus:
        daemon = processes.edge_agent("run", "-c", site, *clock)
        resumed = eventually(lambda: (now := status()) and now["controller"]["state"] == "commanding" and now)
        for part in ("config", "model", "intervals_received"):
            assert resumed[part] == LAST_STATUS[part]
        for part, value in LAST_STATUS["retraining"].items():
            assert resumed["retraining"][part] == value
        # The plan at midnight is no decision, so it is not stored, and its reason is in this release's words.
        for then, now in zip(LAST_STATUS["plans"][1:], resumed["plans"][1:], strict=True):
            assert {key: now[key] for key in then} == then
        run(cabinet, "config", "push", "next.push", "-c", site)
        eventually(lambda: bus.status().get("config") == {"revision": 2})
        assert_still_there(
            {
                "status --json": fields(json.loads(run(cabinet, "status", "-c", site, "--json"))),
                "metrics": metric_names(ask(cabinet, "/metrics")),
                "traffic/released/status": fields(bus.received("status")),
                "traffic/released/config/state": fields(bus.received("config/state")),
            }
        )
    daemon.kill()
    daemon.wait()
    for name in ("controller.json", "in-force.json"):
        shutil.copy(V1 / "state" / name, cabinet / "state")
    snmp = NetSnmp(SNMP_PORT)
    snmp.set(COMMAND, json.loads((V1 / "state/controller.json").read_text())["commanded"][0])
    run(cabinet, "hand-back", "-c", site)
    assert snmp.get(COMMAND) == [0]

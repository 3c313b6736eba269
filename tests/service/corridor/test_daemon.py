"""Three daemons, three simulated controllers and Mosquitto, on the synthetic day with an early peak."""

import json
import re
import shutil
import signal

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge_agent.config.corridor import load_corridor
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY, SIGNAL_IDS
from tests.support.live_corridor import LiveCorridor, differences, synthetic_corridor
from tests.support.peers import chromium
from tests.support.processes import edge_agent, eventually

SPEED = 200


@pytest.fixture
def live(processes, broker):
    def make(**sections):
        brokers = dict.fromkeys(SIGNAL_IDS, broker)
        return LiveCorridor(synthetic_corridor(), processes, brokers, EARLY_PEAK_DAY, **sections)

    return make


def test_the_controllers_run_what_replay_said_through_forged_orders_and_reloads(live):
    with live() as corridor:
        replayed = corridor.replayed()
        (start, plan) = replayed[1]
        assert (plan, start < 7 * 60) == ("am", True)
        corridor.start("05:52", SPEED)
        before = corridor.watch(corridor.day.start + 60 * (start + 3))

        genuine = corridor.sensors["west"].received("corridor/order")
        cancelling = next(order for order in genuine if '"spans":[]' in order["signed"])
        forged = cancelling | {"signed": re.sub(r'"sequence":\d+', f'"sequence":{2**52}', cancelling["signed"])}
        for payload in (cancelling, forged, b"\xff not JSON"):
            corridor.sensors["west"].publish("corridor/order", payload)
        for daemon in corridor.daemons.values():
            daemon.send_signal(signal.SIGHUP)
        after = corridor.watch(corridor.day.start + 60 * (start + 10))

        assert differences(before, replayed) == differences(after, replayed) == []
        assert corridor.commanded() == corridor.ids
        assert all(daemon.events("reloaded") for daemon in corridor.daemons.values())
        assert corridor.status("east")["corridor_messages_refused"] >= 3
        assert [d["reason"] for d in corridor.sensors["west"].received("decisions") if d["changed"]]

        corridor.daemons["west"].send_signal(signal.SIGTERM)
        eventually(lambda: not corridor.commanded())


def test_in_shadow_mode_all_follow_the_order_and_none_writes(live):
    with live(own={"east": {"control": {"mode": "shadow"}}}) as corridor:
        corridor.start("05:52", SPEED)
        for site in corridor.ids:
            status = corridor.until(lambda s: s["corridor"]["plan"] != s["corridor"]["scheduled"], site)
            assert status["corridor"]["detail"].startswith("In shadow mode: the corridor would run am until 07:00")
        assert [corridor.read(site)[1:] for site in corridor.ids] == [({"free"}, False)] * 3
        assert all("edge_agent_sets_total 0.0" in corridor.get("/metrics", site) for site in corridor.ids)


def test_the_page_the_metrics_and_status_show_each_signal_and_name_a_wrong_clock(live):
    with live() as corridor:
        corridor.start("08:01", speed=5)  # Any faster, and a slow reply would read as a wrong clock.
        corridor.shift_clock("east", 8)
        status = corridor.until(
            lambda s: (
                [(e["ready"], e["clock_out"], e["counting"]) for e in s["signals"]]
                == [(True, False, True), (True, False, True), (True, True, True)]
            )
        )
        [problem] = status["problems"]
        assert re.match(r"Signal east's controller is \d+ s ahead of the others", problem)

        printed = edge_agent("status", "-c", corridor.config.path).stdout
        assert re.search(r"centre +am +in step +controller +[+-]\d s +08:00 +yes", printed)
        metrics = {family.name: family.samples for family in text_string_to_metric_families(corridor.get("/metrics"))}
        assert [s.labels["signal"] for s in metrics["edge_agent_signal_clock_ahead_seconds"] if s.value > 2] == ["east"]

        dom = chromium(corridor.processes.folder, f"http://127.0.0.1:{corridor.sites['west'].http.port}/", "--dump-dom")
        assert "Signal east's controller is" in dom
        assert sorted(re.findall(r'data-signal="(\w+)" d="M', dom)) == sorted(2 * SIGNAL_IDS)
        assert not re.search("<(img|script)|https?://", dom)
        assert corridor.get("/", "east").count("not known here") == 2


def test_a_new_timing_file_is_acted_on_only_when_every_cabinet_and_controller_holds_it(live, tmp_path):
    trusted = edge_agent("config", "keygen", tmp_path / "agency.key").stdout.strip()
    with live(remote={"trusted_keys": [trusted]}) as corridor:
        corridor.start("10:00", SPEED)
        old = corridor.until(lambda s: s["corridor"]["may_order"])["timing"]["digest"]
        timing, path = json.loads(corridor.config.timing.read_text()), corridor.config.path
        timing["plans"]["pm"]["signals"]["east"]["offset"] += 4
        (new := tmp_path / "new.yaml").write_text(json.dumps(timing))
        assert edge_agent("config", "sign", path, "--timing", new, "--key", tmp_path / "agency.key").returncode == 0

        def push(*sites):
            pushes = [corridor.paths[site].with_suffix(".push") for site in sites]
            assert edge_agent("config", "push", *pushes, "-c", corridor.paths["west"]).returncode == 0

        def obstacle_at_east(words):
            status = corridor.until(lambda s: words in (s["signals"][2]["obstacle"] or ""))
            assert not status["corridor"]["may_order"]

        push("west", "centre")
        obstacle_at_east("another timing file")
        push("east")
        obstacle_at_east("does not hold plan pm")
        corridor.kill("east")
        corridor.start_daemon("east")  # What was pushed outlasts a restart.
        installed = edge_agent("controller", "install", "-c", path, "--timing", new, "--yes", cwd=tmp_path)
        assert installed.returncode == 0, installed.stderr
        corridor.until(lambda s: s["corridor"]["may_order"])
        [digest] = {corridor.status(site)["timing"]["digest"] for site in corridor.ids}
        assert digest != old


def test_a_lone_signal_is_a_corridor_of_one_and_needs_no_key(processes, broker, tmp_path):
    source = synthetic_corridor()
    corridor_file, timing = json.loads(source.path.read_text()), json.loads(source.timing.read_text())
    corridor_file["corridor"]["signals"] = [{"site": str(source.site_paths[0]), "counts": str(source.counts[0][0])}]
    for plan in timing["plans"].values():
        plan["signals"] = {"west": plan["signals"]["west"]}
    (tmp_path / "timing.yaml").write_text(json.dumps(timing))
    (path := tmp_path / "corridor.yaml").write_text(json.dumps(corridor_file))
    assert edge_agent("train", "-c", path).returncode == 0
    with LiveCorridor(load_corridor(path), processes, {"west": broker}, EARLY_PEAK_DAY) as corridor:
        site = json.loads(corridor.paths["west"].read_text())
        corridor.paths["west"].write_text(json.dumps(site | {"membership": {"corridor": "corridor.yaml"}}))
        corridor.start("05:52", SPEED)
        status = corridor.until(lambda s: s["corridor"]["may_order"] and s["choices"])
        assert (status["problems"], status["corridor"]["role"]) == ([], "master")
        assert corridor.sensors["west"].received("corridor/order") == []


def test_a_master_that_has_lost_its_state_dir_is_sent_the_days_counts_again(live):
    def counted(status):
        return [signal["counted_until"] for signal in status["signals"][1:]] == ["02:00", "02:00"]

    with live() as corridor:
        corridor.start("02:01", SPEED)
        corridor.until(counted)
        corridor.daemons["west"].send_signal(signal.SIGTERM)
        corridor.daemons["west"].wait()
        shutil.rmtree(corridor.sites["west"].state_dir)
        corridor.start_daemon("west")
        eventually(lambda: corridor.is_up("west"), 120)
        assert counted(corridor.until(lambda s: counted(s) or s["time"][11:16] >= "02:14"))


def test_a_cabinet_checks_its_own_controller_and_will_not_install_a_schedule_of_its_own(live):
    with live() as corridor:
        simulator = corridor.processes.simulator(corridor.config.path)
        eventually(lambda: len(simulator.events("listening")) == len(corridor.ids), 120)
        (corridor.config.path.parent / "cabinet-3.key").unlink()
        checked = edge_agent("controller", "check", "-c", corridor.paths["east"])
        assert checked.returncode == 0, checked.stdout + checked.stderr
        assert re.findall(r"Signal (\w+), at \S+ ready", checked.stdout) == ["east"]
        installed = edge_agent("controller", "install", "-c", corridor.paths["east"], "--yes")
        assert (installed.returncode, "one of a corridor's" in installed.stderr) == (2, True)

"""`kill -9` of the real daemon, as each SET of a switch reaches the controller."""

from itertools import count

import pytest

from edge_agent.clock import Clock
from edge_agent.mqtt.count_message import encode_count
from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Free
from tests.support.cabinet import Cabinet
from tests.support.peers import Subscriber
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.sites import UNUSUAL, ZONE, at


class Bench:
    """A daemon and a controller, a few real seconds before the unusual day's first switch."""

    def __init__(self, site, broker, processes, cabinet, name):
        self.cabinet, self.controller = cabinet, cabinet.controller
        site.configure(
            control={"mode": "active"},
            mqtt={"port": broker.port, "topic_prefix": name},
            controller={"port": cabinet.config.controller.port, "method": cabinet.config.controller.method},
        )
        site.path.write_text(site.path.read_text().replace("{", f'{{"state_dir": "{name}",', 1))
        arguments = fast_clock(at("05:30"), 60, in_real_s=1)
        cabinet.clock.now = Clock.parse(arguments[1], ZONE).now
        self.daemon = processes.fork("run", "-c", site.path, *arguments)
        self._site, self._broker, self._name = site, broker, name

    def feed_until(self, done):
        def feed():
            config, history = self._site.config, self._site.history
            pending = history.counts(config.calendar.day(UNUSUAL))
            with Subscriber(self._broker, self._name) as bus:
                eventually(lambda: bus.status().get("online"))

                def publish_what_has_ended():
                    while pending[0].start + 900 <= self.cabinet.clock.now():
                        bus.publish("counts", encode_count(pending.pop(0), config.calendar, history.movements))
                    return done()

                eventually(publish_what_has_ended, patience_s=90)

        self.cabinet.serve_while(feed)

    def spare_runs(self):
        return self.controller.database[mib.coordPatternStatus[0]] in (47, 48)


def cabinet_for(method):
    return Cabinet(udp=True, method=method, start=at("05:00"), backup_s=300, traits=["misses-past-events"])


@pytest.mark.parametrize("method", ["command", "schedule"])
def test_a_kill_at_each_step_leaves_valid_timing(site, broker, processes, method):
    for step in count(1):
        with cabinet_for(method) as cabinet:
            bench, writes = Bench(site, broker, processes, cabinet, f"kill-{step}"), count(1)
            cabinet.controller.after_write = lambda: next(writes) == step and bench.daemon.kill()  # noqa: B023
            bench.feed_until(lambda: bench.daemon.poll() is not None or bench.spare_runs())  # noqa: B023
            bench.daemon.kill()
            bench.daemon.wait()
            finished, killed_at = bench.spare_runs(), cabinet.clock.now()

            for later_s in range(0, 86_400, 60):
                cabinet.controller.advance(killed_at + later_s)
                stored = cabinet.controller.database
                assert stored[mib.localFreeStatus[0]] == Free.NOT_FREE
                if later_s >= (300 if method == "command" else 2 * 3600):
                    scheduled = stored.day(
                        stored.usual_day_plan(cabinet.config.calendar.local(killed_at + later_s).date())
                    )
                    minute = stored[mib.controllerLocalTime[0]] % 86_400 // 60
                    assert stored[mib.coordPatternStatus[0]] == stored.called_pattern(
                        scheduled[max(m for m in scheduled if m <= minute)]
                    )
        if finished:
            break
    assert step >= 2


@pytest.mark.parametrize("method", ["command", "schedule"])
def test_a_clean_stop_hands_back_before_it_exits(site, broker, processes, method):
    with cabinet_for(method) as cabinet:
        bench = Bench(site, broker, processes, cabinet, "stop")
        bench.feed_until(bench.spare_runs)
        bench.daemon.terminate()
        assert cabinet.serve_while(lambda: bench.daemon.wait(30)) == 0
        assert not bench.spare_runs()
        assert (cabinet.read(mib.systemPatternControl), cabinet.read(mib.dayPlanStatus)) == (0, 1)


def test_release_undoes_a_dead_daemons_command_at_once(site, broker, processes):
    with cabinet_for("command") as cabinet:
        bench = Bench(site, broker, processes, cabinet, "release")
        bench.feed_until(bench.spare_runs)
        bench.daemon.kill()
        stopped = cabinet.clock.now()
        cabinet.clock.now = lambda: stopped
        assert cabinet.serve_while(lambda: edge_agent("controller", "release", "-c", site.path)).returncode == 0
        assert cabinet.read(mib.unitControlStatus) == mib.Control.TIME_BASE

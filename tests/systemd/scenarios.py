"""The installer and the units under a real systemd, in a virtual machine: `make test-systemd`.

The scenarios share one cabinet and run in order, through one morning. Most begin and end with the daemon commanding.
This file's name keeps plain `pytest` from collecting it.
"""

import contextlib

import pytest

from tests.support.processes import Processes
from tests.systemd import files, image
from tests.systemd.cabinet import BACKUP, SITE, Cabinet, wait_for

INSTALLED = f"""
readlink /opt/edge-agent/venv
ls /opt/edge-agent
sha256sum {SITE} /etc/edge-agent/model.npz /etc/systemd/system/edge-agent*.service /opt/edge-agent/back-off.sh
stat -c '%n %U %G %a' {SITE} /etc/edge-agent/model.npz
"""
"""Prints what a failed upgrade has to leave as it was."""


@pytest.fixture(scope="module")
def cabinet(tmp_path_factory):
    image.require_tools()
    folder = tmp_path_factory.mktemp("cabinet")
    with Processes(folder) as processes:
        cabinet = Cabinet(folder, processes)
        try:
            cabinet.boot()
            cabinet.run(files.SET_UP)
            yield cabinet
        finally:
            try:
                if cabinet.guest.running:
                    (folder / "journal.log").write_text(cabinet.run("journalctl --no-pager"))
            finally:
                cabinet.guest.cut_power()
                (folder / "disk.img").unlink()


@contextlib.contextmanager
def undisturbed(cabinet):
    """The daemon is the same process afterwards, and the controller was never without a command."""
    pid, changes = cabinet.unit("MainPID"), len(cabinet.history())
    assert cabinet.command()
    yield
    cabinet.wait_until_commanding()
    assert cabinet.unit("MainPID") == pid
    assert set(cabinet.history()[changes:]) <= {"system"}


def end_the_daemon_with(cabinet, signal):
    """Returns why systemd says that it ended, once ExecStopPost has run and the next start is held in the back-off."""
    assert cabinet.command()
    cabinet.delay_the_next_start()
    cursor = cabinet.run("journalctl --lines 0 --quiet --show-cursor").split()[-1]
    cabinet.run(f"kill -{signal} {cabinet.unit('MainPID')}")
    wait_for("the back-off", lambda: cabinet.unit("SubState") == "start-pre")
    return cabinet.run(
        f"journalctl --after-cursor '{cursor}' --unit edge-agent --output cat --output-fields UNIT_RESULT"
    )


def start_afresh(cabinet):
    cabinet.run("systemctl stop edge-agent; systemctl start edge-agent")
    cabinet.wait_until_commanding()


def start_with_no_stored_day(cabinet, hour):
    """Such a daemon has nothing to command until an interval ends while it is running."""
    cabinet.attempt("systemctl stop sensor")
    cabinet.skip_to(f"{hour - 1}:35:00")
    cabinet.run("systemctl start edge-agent")
    cabinet.skip_to(f"{hour}:00:00")
    cabinet.play_counts()
    cabinet.wait_until_commanding()


def new_release(cabinet, version, ending=""):
    """A copy of the source with another version and other units. `ending` is Python for the end of its package."""
    source = f"/root/source-{version}"
    cabinet.run(f"""
cp -a /root/source {source}; cd {source}
sed -i 's/^__version__ = .*/__version__ = "{version}"/' edge_agent/__init__.py
echo '{ending}' >>edge_agent/__init__.py
for file in systemd/*.service systemd/back-off.sh; do echo '# {version}' >>$file; done
""")
    return source


def test_the_installer_starts_the_daemon_in_its_sandbox(cabinet):
    status, said = cabinet.install("site.yaml model.npz")
    assert status == 0, said
    assert (cabinet.unit("ActiveState"), cabinet.unit("UnitFileState")) == ("active", "enabled")
    assert cabinet.unit("UnitFileState", "edge-agent-fuse") == "disabled"
    process = cabinet.run(f"cat /proc/{cabinet.unit('MainPID')}/status")
    assert "Seccomp:\t2" in process and "Uid:\t0" not in process


def test_counts_through_the_broker_lead_to_a_command(cabinet):
    cabinet.skip_to("10:00:00")
    cabinet.play_counts()
    cabinet.wait_until_commanding()
    assert cabinet.status()["intervals_received"] >= 39


def test_fuse_reaches_the_broker_with_the_same_site_file(cabinet):
    cabinet.run("systemctl enable --now edge-agent-fuse")
    wait_for("fuse to connect", lambda: cabinet.attempt("grep ' as .*:fuse ' /var/log/mosquitto/mosquitto.log")[0] == 0)
    seen = cabinet.run(f"ls /proc/{cabinet.unit('MainPID', 'edge-agent-fuse')}/root/run/credentials/edge-agent.service")
    assert seen.split() == ["mqtt-key", "mqtt-password"]


def test_a_reload_takes_up_an_edit_and_keeps_the_command(cabinet):
    with undisturbed(cabinet):
        cabinet.run(f"echo 'http: {{port: 8162}}' >>{SITE}; systemctl reload edge-agent")
        cabinet.http_port = 8162
        assert cabinet.status()


def test_a_refused_reload_fails_names_the_cause_and_keeps_the_command(cabinet):
    with undisturbed(cabinet):
        cabinet.run(f"echo 'misspelt: 1' >>{SITE}")
        assert cabinet.attempt("systemctl reload edge-agent")[0] != 0
        assert "misspelt" in cabinet.journal("--priority err")
    cabinet.run(f"sed -i /^misspelt/d {SITE}")


def test_kill_9_hands_back(cabinet):
    assert "signal" in end_the_daemon_with(cabinet, "KILL")
    cabinet.assert_handed_back()


def test_a_stop_during_the_back_off_is_no_failure(cabinet):
    wait_for("the wait to begin", lambda: "Waiting 256 s" in cabinet.journal())
    assert cabinet.unit("SubState") == "start-pre"
    cabinet.stop()
    start_afresh(cabinet)


def test_the_watchdog_ends_a_stuck_daemon_and_hands_back(cabinet):
    assert "watchdog" in end_the_daemon_with(cabinet, "STOP")
    cabinet.assert_handed_back()
    start_afresh(cabinet)


def test_an_upgrade_with_a_bad_site_file_changes_nothing(cabinet):
    before = cabinet.run(INSTALLED)
    cabinet.run("cd /root/files; sed 's/mode: active/mode: activ/' site.yaml >bad.yaml")
    with undisturbed(cabinet):
        status, said = cabinet.install("bad.yaml other-model.npz")
    assert status == 2 and "control.mode" in said, said
    assert cabinet.run(INSTALLED) == before


def test_a_release_that_does_not_start_is_rolled_back(cabinet):
    before = cabinet.run(INSTALLED)
    source = new_release(cabinet, "9.1", ending='import sys; assert "run" not in sys.argv, "broken on purpose"')
    status, said = cabinet.install("site.yaml other-model.npz", source)  # Both differ from those installed.
    assert status == 1 and "broken on purpose" in said, said
    assert cabinet.run(INSTALLED) == before
    assert cabinet.unit("ActiveState", "edge-agent-fuse") == "active"
    cabinet.wait_until_commanding()
    assert cabinet.status()["release"] != "9.1"


def test_a_good_upgrade_takes_up_the_day(cabinet):
    fuse = cabinet.unit("MainPID", "edge-agent-fuse")
    status, said = cabinet.install("", new_release(cabinet, "9.2"))
    assert status == 0, said
    cabinet.wait_until_commanding()
    assert cabinet.status()["release"] == "9.2"
    assert cabinet.unit("MainPID", "edge-agent-fuse") not in ("0", fuse)
    cabinet.run("systemctl disable --now edge-agent-fuse")


def test_a_reboot_hands_back_and_then_resumes(cabinet):
    assert cabinet.command()
    cabinet.guest.go_down_for_reboot()
    cabinet.assert_handed_back()
    cabinet.boot()
    cabinet.wait_until_commanding()


def test_after_a_power_cut_the_daemon_knows_its_own_command(cabinet):
    changes = len(cabinet.history())
    cabinet.guest.cut_power()
    assert cabinet.command()
    cabinet.boot()
    cabinet.wait_until_commanding()
    assert set(cabinet.history()[changes:]) <= {"system"}
    cabinet.stop()
    cabinet.assert_handed_back()


def test_with_state_dir_read_only_a_reload_and_a_stop_still_hand_back(cabinet):
    cabinet.run("mount --bind --options ro /var/lib/edge-agent /var/lib/edge-agent")
    start_with_no_stored_day(cabinet, hour=12)
    assert "needs attention" in cabinet.run(f"edge-agent status -c {SITE}")
    with undisturbed(cabinet):
        cabinet.run(f"echo 'retraining: {{enabled: false}}' >>{SITE}; systemctl reload edge-agent")
    cabinet.stop()
    cabinet.assert_handed_back()


def test_with_state_dir_read_only_kill_9_still_hands_back(cabinet):
    start_with_no_stored_day(cabinet, hour=13)
    end_the_daemon_with(cabinet, "KILL")
    cabinet.assert_handed_back()
    cabinet.run("systemctl stop edge-agent; umount /var/lib/edge-agent")


def test_if_the_power_stays_off_the_backup_timer_ends_the_command(cabinet):
    """This also shows that `assert_handed_back` can tell a lapse from a release."""
    cabinet.attempt("systemctl stop sensor")
    cabinet.skip_to("14:00:00")
    cabinet.play_counts()
    cabinet.run("systemctl start edge-agent")
    cabinet.wait_until_commanding()
    cabinet.guest.cut_power()
    cabinet.set_backup_time(10)
    wait_for("the lapse", lambda: "backup" in cabinet.history())
    assert (cabinet.command(), cabinet.control()) == (0, BACKUP)

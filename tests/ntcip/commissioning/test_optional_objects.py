"""What the standards let a controller lack, have or delay."""

import pytest

from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.install import check_installable, plan_install
from edge_agent.ntcip.commissioning.restore import plan_restore
from edge_agent.ntcip.errors import InterferenceError
from edge_agent.ntcip.readers.status import wall_clock
from edge_agent.ntcip.tables.backup import Backup, load_backup, save_backup
from edge_agent.ntcip.tables.columns import MAXIMUM_COLUMNS
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Spares
from edge_agent.sim.controller import Controller
from tests.support.cabinet import Cabinet, shifted

SPARES = Spares((47, 48), (47, 48), 10, 16)
LANES = mib.patternSpatEnabledLanes
LATER_OBJECTS = {
    *(LANES, mib.coordMaximumMode, *MAXIMUM_COLUMNS, mib.phaseYellowandRedChangeTimeBeforeEndPedClear),
    *(mib.phasePedAlternateWalk, mib.phasePedAlternateClearance),
}
"""The first release put none of these in a backup."""


def install_other_plans(cabinet):
    """Installs them, and sees the next period's run."""
    groups = shifted(cabinet.setup.groups)
    cabinet.rewrite(lambda stored: plan_install(stored, cabinet.config, groups, running=3))
    cabinet.wait(3600)
    assert cabinet.running_splits() == groups[0].schedule.plans[3].splits_s


@pytest.mark.parametrize(
    ("traits", "version"),
    [(["slow-settings-id"], "v2c"), (["slow-settings-id", "needs-transaction"], "v1"), (["no-transactions"], "v1")],
    ids=str,
)
def test_the_daemon_and_install_both_work(traits, version):
    with Cabinet(udp=len(traits) == 1, traits=traits, version=version) as cabinet:
        assert cabinet.poll(cabinet.target(3, 4)).detail == "Running pattern 47 on command."
        cabinet.run(cabinet.supervisor.close())
        install_other_plans(cabinet)


def test_a_settings_id_that_outlasts_our_patience_stops_neither_install_nor_the_hand_back(monkeypatch):
    monkeypatch.setattr("edge_agent.ntcip.writers.editor.SETTINGS_ID_PATIENCE_S", 0)
    monkeypatch.setattr("edge_agent.sim.controller._BUSY_READS", 10**6)
    with Cabinet(traits=["slow-settings-id"]) as cabinet:
        assert cabinet.poll(cabinet.target(3, 4)).state == "commanding"
        cabinet.run(cabinet.supervisor.close())
        assert cabinet.read(mib.systemPatternControl) == 0
        install_other_plans(cabinet)


def test_a_settings_id_that_is_busy_with_someone_elses_edit_stops_an_install():
    with Cabinet(traits=["slow-settings-id"]) as cabinet:

        def plan_during_an_edit(stored):
            cabinet.keypad({mib.phaseWalk[2]: 9})
            return plan_install(stored, cabinet.config, shifted(cabinet.setup.groups))

        with pytest.raises(InterferenceError):
            cabinet.rewrite(plan_during_an_edit)
        assert cabinet.controller.writes == []


def test_insisting_on_transactions_where_there_are_none_is_explained():
    with Cabinet(udp=True, traits=["no-transactions"], transactions="always") as cabinet:
        assert "Set controller.transactions to if-needed" in cabinet.poll(cabinet.target(3, 4)).detail


def test_a_controller_without_the_maximums_or_the_cycle_counters_is_still_run(monkeypatch):
    lacking = {*LATER_OBJECTS, mib.coordSyncStatus, mib.coordCycleStatus, mib.actionPlanControl}
    monkeypatch.setattr(Controller, "serves", lambda self, ref: ref.object not in lacking)
    with Cabinet(udp=True, traits=["ntcip-v3"]) as cabinet:
        assert cabinet.check().unmet == []
        assert cabinet.poll(cabinet.target(3, 4)).detail == "Running pattern 47 on command."


@pytest.mark.parametrize("method", ["command", "schedule"])
def test_the_spare_enables_the_lanes_of_the_pattern_that_it_stands_in_for(method):
    with Cabinet(udp=True, traits=["enabled-lanes"], method=method) as cabinet:
        cabinet.keypad({LANES[4]: b"", LANES[48]: b"\x09"})
        cabinet.poll_until(cabinet.target(2, 3), cabinet.clock.instant + 150)
        assert cabinet.controller.coordinator.pattern.enabled_lanes == b"\x03\x04"
        cabinet.poll_until(cabinet.target(3, 4), cabinet.clock.instant + 150)
        assert (cabinet.read(mib.coordPatternStatus), cabinet.controller.database[LANES[48]]) == (48, b"")
        assert "move with the plans" in cabinet.check().notes[0]


def test_install_keeps_the_lanes_and_does_not_guess_between_different_ones():
    with Cabinet(traits=["enabled-lanes"]) as cabinet:
        install_other_plans(cabinet)
        assert cabinet.controller.coordinator.pattern.enabled_lanes == b"\x03\x04"
        cabinet.keypad({LANES[cabinet.read(mib.coordPatternStatus)]: b"\x05"})
        with pytest.raises(InputError, match="enable different lanes"):
            check_installable(cabinet.load(), cabinet.config, cabinet.setup.groups)


@pytest.mark.parametrize(
    ("left_out", "lanes"), [(set(), b"\x03\x04"), (LATER_OBJECTS, b"\x05")], ids=["whole", "early"]
)
def test_a_backup_restores_what_it_holds_and_leaves_the_rest(tmp_path, left_out, lanes):
    with Cabinet(traits=["enabled-lanes"]) as cabinet:
        cabinet.keypad({mib.phasePedAlternateClearance[2]: 28})
        saved = Stored({ref: value for ref, value in cabinet.load().items() if ref.object not in left_out})
        save_backup(Backup("example", wall_clock(0), saved), tmp_path / "b.json")
        cabinet.keypad({mib.splitTime[5, 1]: 15, mib.splitTime[5, 2]: 40, LANES[5]: b"\x05"})
        cabinet.rewrite(lambda stored: plan_restore(stored, load_backup(tmp_path / "b.json").stored, SPARES))
        pattern = cabinet.controller.database.pattern(5)
        assert (pattern.splits_s[2], pattern.enabled_lanes) == (36, lanes)

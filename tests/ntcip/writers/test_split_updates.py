"""Refreshed splits through both writers."""

import pytest

from edge_agent.study.replay import replay_day
from tests.support.cabinet import Cabinet
from tests.support.days import Days
from tests.support.sites import UNUSUAL, at, trained


@pytest.mark.parametrize(
    ("method", "options"),
    [("command", {}), ("schedule", {}), ("schedule", {"adopted": True})],
)
def test_the_controller_runs_every_refresh_of_the_day_in_time(method, options):
    start = int(at("00:00"))
    with Cabinet(start=start, backup_s=300, method=method, control={"strategy": "delay"}, **options) as cabinet:
        run = Days(cabinet, trained()[1]).play(at("23:59"))
        switches = replay_day(cabinet.setup, trained()[1], UNUSUAL).switches
    assert sum(switch.refresh for switch in switches) > 10
    assert not [report for _, report in run.reports if report.state not in ("ready", "commanding")]
    for switch in switches:
        running = [splits for when, splits in run.shown if when <= switch.instant + 360][-1]
        assert (running or {}) == switch.plan.splits_s, switch.reason

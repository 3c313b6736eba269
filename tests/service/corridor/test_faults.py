"""benchmarks/corridor_processes.py prints the times of these faults and of others."""

import pytest

from edge_agent.sim.serve import BACKUP_S
from tests.support.live_corridor import TICK_S
from tests.support.live_faults import strike


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ("a member is killed", ["east"]),
        ("the master is killed", None),
        ("the centre's broker is killed", ["centre", "east"]),
    ],
)
def test_every_signal_returns_to_the_schedule_across_bridged_brokers(processes, fault, named):
    fallback = strike(fault, processes, speed=200)
    assert (fallback.ordered, fallback.plans_afterwards) == ("am", [{"free"}] * 3)
    assert max(fallback.seconds.values()) <= BACKUP_S + 60
    assert fallback.seconds["centre"] <= 60 + 2 * TICK_S  # Its daemon lives, and its order lasts a minute.
    if named:
        not_ready = [signal["site"] for signal in fallback.masters_status["signals"] if not signal["ready"]]
        assert not_ready
        assert set(not_ready) <= set(named)
        assert not fallback.masters_status["healthy"]

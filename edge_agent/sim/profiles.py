"""Ways in which controllers differ. The vendor profiles follow third parties' reports, not tests of real units."""

from dataclasses import dataclass, replace
from typing import Any

from edge_agent.errors import InputError, quoted
from edge_agent.ntcip.mib import Oid


@dataclass(frozen=True)
class Profile:
    # Where the standard is silent
    misses_past_events: bool = False
    keeps_running_splits: bool = False
    changes_at_cycle_end: bool = False
    needs_transaction: bool = False
    # Versions and vendors
    version_3_objects: bool = False
    has_settings_id: bool = True
    slow_settings_id: bool = False
    has_transactions: bool = True
    v1_only: bool = False
    max_varbinds: int = 60
    latency_s: float = 0.0
    scalar_suffix: Oid = (0,)
    timing_plan: int = 0
    exact_ring_sums: bool = False
    split_tables: int = 0
    actions: int = 0
    # What an agency has programmed
    long_crossings: bool = False
    maximum_greens: bool = False
    enabled_lanes: bool = False


STANDARD = Profile()

TRAITS: dict[str, dict[str, Any]] = {
    "standard": {},
    "misses-past-events": {"misses_past_events": True},
    "keeps-running-splits": {"keeps_running_splits": True},
    "changes-at-cycle-end": {"changes_at_cycle_end": True},
    "needs-transaction": {"needs_transaction": True},
    "no-settings-id": {"has_settings_id": False},
    "ntcip-v3": {"version_3_objects": True},
    "econolite": {"v1_only": True, "max_varbinds": 1, "latency_s": 0.1, "scalar_suffix": (1,), "timing_plan": 2},
    "maxtime": {"v1_only": True, "scalar_suffix": (), "version_3_objects": True},
    "siemens": {"v1_only": True},
    "trafficware": {"exact_ring_sums": True, "split_tables": 32, "actions": 100},
    "slow-settings-id": {"slow_settings_id": True},
    "no-transactions": {"has_transactions": False},
}
"""How firmware differs. The daemon runs the same plans on all of these."""

SETUPS: dict[str, dict[str, Any]] = {
    "long-crossings": {"version_3_objects": True, "long_crossings": True},
    "maximum-greens": {"maximum_greens": True},
    "enabled-lanes": {"version_3_objects": True, "enabled_lanes": True},
}
"""What an agency may have programmed that the site file does not show."""


def profile_of(*names: str) -> Profile:
    """The standard controller, with each of the named traits."""
    profile, known = STANDARD, TRAITS | SETUPS
    for name in names:
        if name not in known:
            raise InputError(f"--profile: {quoted(name)} is not known. Use {', '.join(known)}.")
        profile = replace(profile, **known[name])
    return profile

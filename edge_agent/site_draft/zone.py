"""A time zone for a site whose user names none."""

import os
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from edge_agent.history.read import Imported
from edge_agent.site_draft.write_yaml import GUESS


def guess_zone(remarks: dict[str, str], imported: Imported | None) -> str:
    """Adds a remark that says where it came from."""
    if imported and isinstance(zone := imported.history.calendar.zone, ZoneInfo):
        remarks["timezone"] = f"{GUESS}: one of the zones that fit the counts' stamps"
        return zone.key
    remarks["timezone"] = f"{GUESS}: this computer's, or else UTC. Use the signal's, like America/Denver"
    names = (os.environ.get("TZ", ""), str(Path("/etc/localtime").resolve()).rpartition("zoneinfo/")[2])
    return next((name for name in names if name in available_timezones()), "UTC")

"""A simulated controller that already holds its signal's part of a timing file."""

from edge_agent.config.schema import Config
from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import Timing
from edge_agent.ntcip.commissioning.corridor_install import TimingInstall
from edge_agent.ntcip.commissioning.install import BACKUP_S
from edge_agent.ntcip.tables.database import Stored
from edge_agent.sim import database
from edge_agent.sim.controller import Controller
from edge_agent.sim.profiles import STANDARD, Profile


def corridor_database(
    site: Config, signal: Signal, timing: Timing, backup_s: int = BACKUP_S, profile: Profile = STANDARD
) -> Stored:
    """As `controller install` would leave a blank one: every plan's pattern, the weekly schedule and a backup time."""
    events = max(map(len, timing.schedule.values()))
    blank = database.blank(site, profile, plans=len(timing.plans) + 1, events=events)
    return database.installed(blank, TimingInstall(blank, site.controller, signal, timing).steps(), backup_s, profile)


def corridor_controller(
    site: Config, signal: Signal, timing: Timing, now: float, backup_s: int = BACKUP_S, profile: Profile = STANDARD
) -> Controller:
    """It starts in step with the plan that is due at the instant `now`."""
    return Controller(corridor_database(site, signal, timing, backup_s, profile), site.calendar.zone, now, profile)

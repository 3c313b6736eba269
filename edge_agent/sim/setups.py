"""A simulated controller that already holds its signal's part of a timing file."""

from edge_agent.config.schema import Config
from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import Timing
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.corridor_install import TimingInstall
from edge_agent.ntcip.commissioning.install import BACKUP_S
from edge_agent.ntcip.tables.database import Stored
from edge_agent.sim import database
from edge_agent.sim.agency_setups import in_force
from edge_agent.sim.controller import Controller
from edge_agent.sim.profiles import STANDARD, Profile

_RECALL_BITS = {"none": 0, "min": mib.MINIMUM_RECALL, "max": mib.MAXIMUM_RECALL, "pedestrian": mib.PEDESTRIAN_RECALL}


def corridor_database(
    site: Config, signal: Signal, timing: Timing, backup_s: int = BACKUP_S, profile: Profile = STANDARD
) -> Stored:
    """As `controller install` would leave a blank one: every plan's pattern, the weekly schedule and a backup time."""
    events = max(map(len, timing.schedule.values()))
    blank = database.blank(site, profile, plans=len(timing.plans) + 1, events=events)
    _program_actuation(blank, signal)
    return database.installed(blank, TimingInstall(blank, site.controller, signal, timing).steps(), backup_s, profile)


def _program_actuation(stored: Stored, signal: Signal) -> None:
    """What the signal runs on when it is free."""
    for number, phase in signal.phases.items():
        stored[in_force(stored, mib.phaseMaximum1, number)] = round(phase.max_green_s)
        stored[mib.phaseOptions[number]] = mib.PHASE_ENABLED | _RECALL_BITS[phase.recall]


def corridor_controller(
    site: Config, signal: Signal, timing: Timing, now: float, backup_s: int = BACKUP_S, profile: Profile = STANDARD
) -> Controller:
    """It starts in step with the plan that is due at the instant `now`."""
    return Controller(corridor_database(site, signal, timing, backup_s, profile), site.calendar.zone, now, profile)

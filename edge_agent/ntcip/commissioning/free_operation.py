"""Whether a controller would run free as its site file says. Install never writes phase timing, so it can only warn."""

from collections.abc import Iterator

from edge_agent.corridor.street import Signal
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import Stored

_ANY_RECALL = mib.MINIMUM_RECALL | mib.MAXIMUM_RECALL | mib.PEDESTRIAN_RECALL | mib.SOFT_RECALL


def free_operation_cautions(stored: Stored, signal: Signal) -> Iterator[str]:
    timing = stored.in_force()
    differing = [
        f"{theirs_s} s on phase {number}, not {phase.max_green_s:g}"
        for number, phase in signal.phases.items()
        if (theirs_s := timing.number(mib.phaseMaximum1[number], 0)) and abs(theirs_s - phase.max_green_s) >= 1
    ]
    if differing:
        yield (
            f"In the free hours it will use its own maximum greens, which are not the site file's: "
            f"{'; '.join(differing)}. Change them at the controller, or give them as max_green and retime."
        )
    # Coordination serves the main street without a call, so its detectors may never have been needed, or fitted.
    unrecalled = [n for n in signal.coordinated_phases if not stored.number(mib.phaseOptions[n]) & _ANY_RECALL]
    if unrecalled:
        yield (
            f"There is no recall on phase {' or '.join(map(str, unrecalled))}, so in the free hours the main street "
            "is served only when its detectors call. Check that they work, or set a minimum recall."
        )

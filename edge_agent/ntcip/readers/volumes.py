"""The volume and occupancy table: what each of the controller's detectors counted in its last sample period."""

from collections.abc import Iterable
from dataclasses import dataclass

from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.readings import Readings

ADVISED_PERIOD_S = 60
"""It divides every interval, and no lane can overflow it."""

_SEQUENCE, _PERIOD, _LONG_PERIOD = (
    mib.volumeOccupancySequence[0],
    mib.volumeOccupancyPeriod[0],
    mib.volumeOccupancyPeriodV3[0],
)
_EACH_CYCLE = 65535
_SET_THE_PERIOD = f"Set volumeOccupancyPeriod to {ADVISED_PERIOD_S} s on the controller"
_FAULT_CODES = {
    210: "stuck on",
    211: "silent",
    212: "an open loop",
    213: "a shorted loop",
    214: "a jump in inductance",
    216: "a watchdog fault",
    217: "erratic",
}


@dataclass(frozen=True)
class Sampling:
    """`sequence` steps each time that a period ends and the table is replaced."""

    sequence: int
    period_s: int


async def read_sampling(client: Client, interval_s: int) -> Sampling:
    """Raises SnmpError, with the cure, if the controller takes no samples that could make up an interval."""
    values = await client.get([_SEQUENCE, _PERIOD])
    if _SEQUENCE not in values:
        raise SnmpError(
            "the controller has no volume and occupancy table. Enable its NTCIP detector data, or remove "
            "controller_counts from the site file"
        )
    period_s = values.number(_PERIOD, 0)
    if not period_s:  # Version 3's longer period applies only then.
        period_s = (await client.get([_LONG_PERIOD])).number(_LONG_PERIOD, 0)
    if period_s <= 0:
        raise SnmpError(f"the controller takes no volume samples, as their period is 0. {_SET_THE_PERIOD}")
    if period_s == _EACH_CYCLE:
        raise SnmpError(f"the controller samples once a cycle, and so not at all in free. {_SET_THE_PERIOD}")
    if period_s > interval_s:
        raise SnmpError(f"the controller's samples last {period_s} s, longer than an interval. {_SET_THE_PERIOD}")
    return Sampling(values.number(_SEQUENCE), period_s)


async def read_volumes(client: Client, detectors: Iterable[int], sequence: int) -> dict[int, int | str] | None:
    """For each detector its vehicles, or a sentence on why they are unknown.

    None if the table is no longer that of `sequence`, since its rows may then be of two periods.
    """
    detectors = list(detectors)
    columns = (mib.vehicleDetectorOptions, mib.detectorVolume, mib.detectorOccupancy)
    rows = await client.get(column[number] for number in detectors for column in columns)
    if (await client.get([_SEQUENCE])).number(_SEQUENCE) != sequence:
        return None
    return {number: _volume(rows, number) for number in detectors}


def _volume(rows: Readings, number: int) -> int | str:
    # A detector that is not collecting should have no row, but firmware may answer 0 for it.
    options = rows.number(mib.vehicleDetectorOptions[number], mib.COLLECTS_VOLUME)
    if mib.detectorVolume[number] not in rows or not options & mib.COLLECTS_VOLUME:
        return (
            f"Detector {number} collects no volume. Turn on its volume option (bit 0 of vehicleDetectorOptions) on "
            "the controller, or correct controller_counts.detectors."
        )
    occupancy = rows.number(mib.detectorOccupancy[number], 0)
    if occupancy > mib.FULL_OCCUPANCY:
        fault = _FAULT_CODES.get(occupancy, "failed")
        return f"The controller reports detector {number} as {fault} (code {occupancy}). Have it repaired."
    volume = rows.number(mib.detectorVolume[number])
    if not 0 <= volume < mib.VOLUME_OVERFLOW:
        return f"Detector {number} overflowed its sample. Check it for chatter, or shorten volumeOccupancyPeriod."
    return volume

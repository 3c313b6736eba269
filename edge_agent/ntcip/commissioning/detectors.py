"""What a controller needs before the daemon can take counts from its detectors."""

from edge_agent.config.schema import Config
from edge_agent.ntcip.commissioning.check import Readiness
from edge_agent.ntcip.errors import NoAnswerError, SnmpError
from edge_agent.ntcip.readers.volumes import ADVISED_PERIOD_S, read_sampling, read_volumes
from edge_agent.ntcip.snmp.client import Client

READ_ATTEMPTS = 3
"""The table may be replaced while it is read, but not each time unless its period is too short to use."""


async def examine_detectors(config: Config, client: Client) -> Readiness:
    """Nothing is found if the site file takes no counts from the controller."""
    if config.controller_counts is None:
        return Readiness([], [])
    try:
        return await _examine(config, client, sorted(config.controller_counts.detectors))
    except NoAnswerError:
        raise
    except SnmpError as error:
        return Readiness([f"No counts can be read: {error}."], [])


async def _examine(config: Config, client: Client, detectors: list[int]) -> Readiness:
    for _ in range(READ_ATTEMPTS):
        sampling = await read_sampling(client, config.calendar.interval_s)
        volumes = await read_volumes(client, detectors, sampling.sequence)
        if volumes is not None:
            break
    else:
        raise SnmpError(
            f"the table is replaced every {sampling.period_s} s, faster than it can be read. "
            f"Set volumeOccupancyPeriod to {ADVISED_PERIOD_S} s on the controller"
        )
    unmet = [reason for reason in volumes.values() if isinstance(reason, str)]
    counting = len(detectors) - len(unmet)
    summary = f"{counting} of {len(detectors)} detectors are counting, in samples of {sampling.period_s} s."
    return Readiness(unmet, [summary, *_notes(config, sampling.period_s)])


def _notes(config: Config, period_s: int) -> list[str]:
    assert config.controller_counts is not None
    notes = []
    if config.calendar.interval_s % period_s:
        notes.append(
            f"{period_s} s does not divide an interval, so a sample across a boundary is shared out by time. "
            f"A volumeOccupancyPeriod of {ADVISED_PERIOD_S} s is more exact."
        )
    if period_s >= config.control.grace_seconds:
        notes.append(
            f"An interval's last sample can end {period_s} s after it, which is past control.grace_seconds "
            f"({config.control.grace_seconds:g}). Raise that, or shorten volumeOccupancyPeriod."
        )
    counted = set(config.controller_counts.detectors.values())
    if others := [movement for movement in config.site.intersection.movements if movement not in counted]:
        notes.append(f"No detector under controller_counts has {', '.join(others)}, which it leaves unknown.")
    return notes

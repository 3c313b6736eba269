"""How far each controller's clock is from the others'. A second of that is a second of error in its offset."""

from collections.abc import Mapping
from dataclasses import dataclass

from edge_agent.orders.master import Heard

CLOCKS_AGREE_S = 2
"""About one vehicle's headway. Past it, the head of a platoon arrives on red."""


@dataclass(frozen=True)
class ClockReading:
    """`ahead_s` of the other controllers, give or take `doubt_s` for the time that messages spent on the way."""

    ahead_s: float
    doubt_s: float

    @property
    def is_out(self) -> bool:
        return abs(self.ahead_s) > CLOCKS_AGREE_S + self.doubt_s


def clock_readings(heard: Mapping[str, Heard]) -> dict[str, ClockReading]:
    """For each signal whose report shows it. The middle clock is the reference, so one bad clock names only itself."""
    readings = {site: reading for site, each in heard.items() if (reading := _against_the_master(each))}
    if not readings:
        return {}
    in_order = sorted(readings.values(), key=lambda reading: reading.ahead_s)
    middle_two = in_order[(len(in_order) - 1) // 2], in_order[len(in_order) // 2]
    reference = min(middle_two, key=lambda reading: abs(reading.ahead_s))
    return {
        site: ClockReading(reading.ahead_s - reference.ahead_s, reading.doubt_s + reference.doubt_s)
        for site, reading in readings.items()
    }


def _against_the_master(heard: Heard) -> ClockReading | None:
    """The two computers are compared as NTP does it, by the times of an order going out and a report coming back."""
    report = heard.report
    if report.sighting is None or report.receipt is None:
        return None
    out_s, back_s = report.receipt.received - report.receipt.issued, heard.at - report.sent
    doubt_s = report.sighting.clock_doubt_s + abs(out_s + back_s) / 2
    return ClockReading(report.sighting.clock_error_s + (out_s - back_s) / 2, doubt_s)

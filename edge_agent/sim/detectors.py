"""The simulated controller's volume and occupancy table, filled from recorded counts."""

import math
from collections.abc import Collection
from datetime import date

from edge_agent.config.controller_counts import ControllerCountsSection
from edge_agent.counts.records import History
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import Stored

PERIOD_S = 60
DETECTOR_FAULTS = ("detector-overflow", "detector-stuck", "lost-samples")
"""The first two strike the detector with the lowest number."""

_PRESENCE_S = 0.5
"""How long a car at town speed covers a short loop."""
_CALLS_AND_EXTENDS = 1 << 7 | 1 << 4
_COLLECTS_OCCUPANCY = 1 << 1
_STUCK_ON, _SILENT = 210, 211


class Recording:
    """Each movement's vehicles, shared among its detectors and spread evenly over each interval.

    With `day`, that day is played on every date. Otherwise each date has its own counts.
    """

    def __init__(self, history: History, mapping: ControllerCountsSection, day: date | None = None) -> None:
        self._history, self._mapping, self._day = history, mapping, day
        self.detectors = sorted(mapping.detectors)

    def midnight_before(self, instant: float) -> int:
        return self._history.calendar.day_at(instant).start

    def vehicles(self, detector: int, start: int, end: int) -> int | None:
        """Those that crossed the detector between two instants. None if the recording does not say."""
        interval_s = self._history.calendar.interval_s
        first = start - (start - self.midnight_before(start)) % interval_s
        total = 0
        for interval in range(first, end, interval_s):
            whole = self._in_interval(detector, interval)
            if whole is None:
                return None
            from_s, until_s = max(start - interval, 0), min(end - interval, interval_s)
            total += whole * until_s // interval_s - whole * from_s // interval_s
        return total

    def _in_interval(self, detector: int, start: int) -> int | None:
        movement = self._mapping.detectors[detector]
        recorded = self._recorded(movement, start)
        if math.isnan(recorded):
            return None
        lanes = self._mapping.detectors_of(movement)
        each, left_over = divmod(round(recorded), len(lanes))
        return each + 1 if lanes.index(detector) < left_over else each

    def _recorded(self, movement: str, start: int) -> float:
        today = self._history.calendar.day_at(start)
        rows = self._history.vehicles.get(self._day or today.date)
        row = (start - today.start) // today.interval_s
        if rows is None or row >= len(rows):
            return math.nan
        return float(rows[row, self._history.movements.index(movement)])


class Detectors:
    """Keeps the table in `database`. Periods run from midnight, until a restart or a new period starts them afresh."""

    def __init__(self, database: Stored, recording: Recording, now: float, period_s: int = PERIOD_S) -> None:
        self._database, self._recording, self._period_s = database, recording, period_s
        self._began = recording.midnight_before(now)
        self._periods_ended = 0
        database[mib.volumeOccupancyPeriod[0]] = period_s
        database[mib.activeVolumeOccupancyDetectors[0]] = len(recording.detectors)
        for number in recording.detectors:
            database[mib.vehicleDetectorOptions[number]] = (
                _CALLS_AND_EXTENDS | _COLLECTS_OCCUPANCY | mib.COLLECTS_VOLUME
            )
        self._empty_the_table()

    def restart(self, now: float) -> None:
        self._began, self._periods_ended = int(now), 0
        self._empty_the_table()

    def advance(self, now: float, faults: Collection[str]) -> None:
        """Replace the table if a period has ended."""
        period_s = self._database.number(mib.volumeOccupancyPeriod[0])
        if period_s != self._period_s:
            self._period_s = period_s
            self.restart(now)
        if not period_s or "lost-samples" in faults:
            return
        ended = int(now - self._began) // period_s
        if ended <= self._periods_ended:
            return
        self._periods_ended = ended
        self._database[mib.volumeOccupancySequence[0]] = ended % 256
        for number in self._recording.detectors:
            self._fill_row(number, *self._sample(number, self._began + ended * period_s))
        first = self._recording.detectors[0]
        if "detector-overflow" in faults:
            self._fill_row(first, mib.VOLUME_OVERFLOW, mib.FULL_OCCUPANCY)
        if "detector-stuck" in faults:
            self._fill_row(first, 0, _STUCK_ON)

    def _sample(self, number: int, end: int) -> tuple[int, int]:
        """The volume and the occupancy. A gap in the recording shows as a failed detector."""
        if not self._database.number(mib.vehicleDetectorOptions[number]) & mib.COLLECTS_VOLUME:
            return 0, 0
        vehicles = self._recording.vehicles(number, end - self._period_s, end)
        if vehicles is None:
            return 0, _SILENT
        occupied_share = min(vehicles * _PRESENCE_S / self._period_s, 1)
        return min(vehicles, mib.VOLUME_OVERFLOW), round(occupied_share * mib.FULL_OCCUPANCY)

    def _empty_the_table(self) -> None:
        self._database[mib.volumeOccupancySequence[0]] = 0
        for number in self._recording.detectors:
            self._fill_row(number, 0, 0)

    def _fill_row(self, number: int, volume: int, occupancy: int) -> None:
        self._database[mib.detectorVolume[number]] = volume
        self._database[mib.detectorOccupancy[number]] = occupancy

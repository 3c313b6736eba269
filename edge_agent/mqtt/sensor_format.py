"""Reading a sensor's own message format, as `mqtt.feed` describes it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from edge_agent.config.sensor_format import FeedSection
from edge_agent.counts.calendar import Calendar
from edge_agent.counts.records import MAX_COUNT
from edge_agent.errors import InputError, quoted
from edge_agent.mqtt.count_message import parse_json, snapped

HALF_HOUR_S = 1800


@dataclass(frozen=True)
class DetectorBin:
    """What one detector counted in bin number `place` of the interval from the instant `interval`."""

    interval: int
    place: int
    detector: str
    vehicles: float | None


class SensorFormat:
    """`detectors` lists, for each movement, the feed's names whose counts add up to it."""

    def __init__(self, feed: FeedSection, calendar: Calendar, movements: tuple[str, ...]) -> None:
        self._feed, self._calendar = feed, calendar
        self.bin_s = 60 * (feed.minutes or calendar.interval_minutes)
        names = feed.movements or {movement: movement for movement in movements if movement not in feed.ignore}
        self.detectors: dict[str, list[str]] = {}
        for name, movement in names.items():
            self.detectors.setdefault(movement, []).append(name)
        self._names = set(names)

    def decode(self, payload: bytes, topic: str, now: float) -> list[DetectorBin]:
        """Raises InputError for a message that is wrong in any part."""
        message, detector_bins = parse_json(payload), {}
        records = _find(self._feed.records, message) if self._feed.records else message
        if not isinstance(records, list):
            records = [records]
        for record in records:
            interval, place = self._bin(_find(self._feed.time, record, message), now)
            for name, value in self._values(record, message, topic):
                if name in self._feed.ignore:
                    continue
                if (interval, place, name) in detector_bins:
                    raise InputError(f"{quoted(name)} appears twice for one time. Send it once.")
                detector_bins[interval, place, name] = self._vehicles(name, value)
        return [DetectorBin(*key, vehicles) for key, vehicles in detector_bins.items()]

    def _values(self, record: Any, message: Any, topic: str) -> Iterator[tuple[str, Any]]:
        feed = self._feed
        if feed.value and feed.name:
            yield str(_find(feed.name, record, message)), _find(feed.value, record)
        elif feed.value and feed.name_level:
            levels = topic.split("/")
            name = levels[feed.name_level - 1] if feed.name_level <= len(levels) else ""
            yield name, _find(feed.value, record)
        else:
            yield from self._counts_by_name(record)

    def _counts_by_name(self, record: Any) -> Iterator[tuple[str, Any]]:
        feed = self._feed
        beside_the_time = feed.counts == "."
        counts = record if beside_the_time else _find(feed.counts, record)
        if not isinstance(counts, dict):
            raise InputError(f"{feed.counts}: {quoted(counts)} is not an object. Check mqtt.feed.counts.")
        for name, value in counts.items():
            if not (beside_the_time and name == feed.time):
                yield name, value

    def _vehicles(self, name: str, value: Any) -> float | None:
        if name not in self._names:
            raise InputError(f"{quoted(name)} is not a movement here. Add it to mqtt.feed.movements or .ignore.")
        if value is None or (type(value) in (int, float) and value in self._feed.unknown):
            return None
        if type(value) not in (int, float) or not 0 <= value <= MAX_COUNT:
            raise InputError(
                f"{name}: {quoted(value)} is not a count. Send a number from 0 to {MAX_COUNT:,}, or list the "
                "sensor's code for no data in mqtt.feed.unknown."
            )
        return float(value if self._feed.unit == "vehicles" else value * self.bin_s / 3600)

    def _bin(self, stamp: Any, now: float) -> tuple[int, int]:
        feed = self._feed
        try:
            start = self._instant(stamp, now) - (self.bin_s if feed.time_marks == "end" else 0)
            day = self._calendar.day_at(start)
        except (ValueError, TypeError, OverflowError, OSError):
            raise InputError(
                f"{feed.time}: {quoted(stamp)} is not a time in the format {feed.time_format}. Check "
                "mqtt.feed.time_format."
            ) from None
        if (edge := snapped(start, day, self.bin_s)) is None:
            raise InputError(
                f"{feed.time}: {quoted(stamp)} is inside a {self.bin_s // 60}-minute bin. Check mqtt.feed.minutes."
            )
        into_s = (edge - day.start) % day.interval_s
        return edge - into_s, into_s // self.bin_s

    def _instant(self, stamp: Any, now: float) -> float:
        """A local stamp in the hour that a clock change repeats is the later pass, once that is the nearer to now."""
        if self._feed.time_format != "iso":
            return float(stamp) / (1000 if self._feed.time_format == "unix-ms" else 1)
        moment = datetime.fromisoformat(stamp)
        if moment.tzinfo:
            return moment.timestamp()
        first, second = (moment.replace(tzinfo=self._calendar.zone, fold=fold).timestamp() for fold in (0, 1))
        second_ends = second + (self.bin_s if self._feed.time_marks == "start" else 0)
        return second if first < second and second_ends <= now + HALF_HOUR_S else first


def _find(path: str, *places: Any) -> Any:
    """The value at a dotted path, in the first of `places` that has it."""
    for value in places:
        if isinstance(value, dict) and path in value:  # A key may itself have a dot in it.
            return value[path]
        for key in path.split("."):
            if not isinstance(value, dict) or key not in value:
                break
            value = value[key]
        else:
            return value
    raise InputError(f"{path}: missing. Send it, or correct mqtt.feed.")

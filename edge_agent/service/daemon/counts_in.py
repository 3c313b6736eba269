"""From a message to the intervals that it changes."""

import math
from dataclasses import replace

from edge_agent.config.schema import Config
from edge_agent.counts.calendar import DAY_S
from edge_agent.errors import InputError, quoted
from edge_agent.host.logs import Throttle
from edge_agent.mqtt.count_message import NotEndedError, decode_count
from edge_agent.mqtt.sensor_format import DetectorBin, SensorFormat
from edge_agent.service.daemon.sensor_clocks import Sensor, SensorClocks
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.schema import count_days
from edge_agent.service.store.store import Store

MAX_CORRECTIONS_PER_MINUTE = 600
"""Only corrections are rationed. First values are few by nature, and a flood must not crowd them out."""


class CountReader:
    """`trained_until` is the instant of the model's last day: a time that has passed, whatever the clock says.

    `moved` counts the messages that were filed earlier than their stamps.
    """

    def __init__(
        self, config: Config, store: Store, trained_until: float = math.inf, sensors: dict[str, Sensor] | None = None
    ) -> None:
        self._config, self._store, self._trained_until = config, store, trained_until
        self.clocks = SensorClocks(config.calendar.interval_s, config.control.grace_seconds, sensors)
        self._calendar, self._movements = config.calendar, config.site.intersection.movements
        self._feed = config.mqtt.feed
        self._sensor_format = self._feed and SensorFormat(self._feed, self._calendar, self._movements)
        self.moved = 0
        self._corrections = Throttle(MAX_CORRECTIONS_PER_MINUTE)

    def read(self, payload: bytes, topic: str, now: float, own_clock_confirmed: bool = False) -> list[Interval]:
        """The intervals as the message leaves them, without those that it only repeats. Raises InputError.

        `own_clock_confirmed` says that the controller's clock agrees with this computer's.
        """
        if self._feed and self._sensor_format and self._feed.covers(topic):
            detector_bins = self._sensor_format.decode(payload, topic, now)
            changes = self._from_sensor_format(self._sensor_format, detector_bins, now, own_clock_confirmed)
        elif topic == self._config.topic("counts"):
            changes = [self._standard(payload, now, own_clock_confirmed)]
        else:
            raise InputError(f"{quoted(topic)} is not a topic for counts. Its old subscription is being ended.")
        # Not by the clock alone: if that is years ahead, the broker's whole backlog would be refused for good.
        oldest = min(now, self._trained_until) - count_days(self._config) * DAY_S
        if any(new.start < oldest for _, new in changes):
            raise InputError("The count is older than any that is kept. Check the sensor's date.")
        if any(_corrects(old, new) for old, new in changes) and not self._corrections.allows():
            raise InputError(f"Over {MAX_CORRECTIONS_PER_MINUTE} corrections in a minute. Send each interval once.")
        return [new for old, new in changes if new != old]

    def _standard(self, payload: bytes, now: float, own_clock_confirmed: bool) -> tuple[Interval, Interval]:
        count, interval_s = decode_count(payload, self._calendar, self._movements), self._calendar.interval_s
        known = {m: n for m, n in zip(self._movements, count.vehicles.tolist(), strict=True) if not math.isnan(n)}
        back_s = self._check_time(set(known), count.start + interval_s, now, own_clock_confirmed)
        old = self._store.interval(count.start - back_s, interval_s)
        return old, replace(old, whole=True, vehicles=old.vehicles | known)

    def _from_sensor_format(
        self, sensor_format: SensorFormat, detector_bins: list[DetectorBin], now: float, own_clock_confirmed: bool
    ) -> list[tuple[Interval, Interval]]:
        if not detector_bins:
            return []
        end = max(each.interval + (each.place + 1) * sensor_format.bin_s for each in detector_bins)
        back_s = self._check_time({each.detector for each in detector_bins}, end, now, own_clock_confirmed)
        changes = []
        for start in sorted({counted.interval for counted in detector_bins}):
            old = self._store.interval(start - back_s, self._calendar.interval_s)
            in_interval = [each for each in detector_bins if each.interval == start]
            changes.append((old, _summed(sensor_format, old, in_interval)))
        return changes

    def _check_time(self, names: set[str], end: int, now: float, own_clock_confirmed: bool) -> int:
        """How many seconds before its stamp to file a count that ends at `end`. Raises NotEndedError.

        Counts are moved only if our own clock is known to be right. Were it behind, they would overwrite sound ones.
        """
        self.clocks.note(names, end, now)
        back_s = self.clocks.correction_s(names, end, now) if own_clock_confirmed else 0
        if end - back_s > now + self.clocks.lead_limit_s:
            raise NotEndedError(
                f"The count has not ended: its stamp puts the end {end - now:,.0f} s after the present, "
                f"{self._calendar.local(now).isoformat(timespec='seconds')}. Check both clocks, and which end of "
                "its bin the stamp marks."
            )
        if back_s > 0:
            self.moved += 1
        return back_s


def _summed(sensor_format: SensorFormat, old: Interval, detector_bins: list[DetectorBin]) -> Interval:
    """A movement is known once every bin of each of its detectors is. An unknown never erases a known value."""
    bins = {detector: dict(places) for detector, places in old.bins.items()}
    for counted in detector_bins:
        places, minute = bins.setdefault(counted.detector, {}), str(counted.place * sensor_format.bin_s // 60)
        if counted.vehicles is None:
            places.setdefault(minute, None)
        else:
            places[minute] = counted.vehicles
    minutes = [str(second // 60) for second in range(0, old.seconds, sensor_format.bin_s)]
    vehicles, whole = dict(old.vehicles), True
    for movement, detectors in sensor_format.detectors.items():
        heard: list[float | None] = []
        for detector in detectors:
            places = bins.get(detector, {})
            heard += [places[minute] for minute in minutes if minute in places]
        known = [value for value in heard if value is not None]
        bins_due = len(detectors) * len(minutes)
        if len(heard) < bins_due:
            whole = False
        if len(known) == bins_due:
            vehicles[movement] = sum(known)
    return replace(old, whole=whole or old.whole, vehicles=vehicles, bins=bins)


def _corrects(old: Interval, new: Interval) -> bool:
    """Whether a value that was already known has changed, for a movement or for one detector's bin."""
    if any(new.vehicles[movement] != value for movement, value in old.vehicles.items()):
        return True
    for detector, places in old.bins.items():
        for minute, value in places.items():
            if value is not None and value != new.bins[detector][minute]:
                return True
    return False

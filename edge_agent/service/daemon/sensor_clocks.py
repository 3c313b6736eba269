"""How far each sensor's clock is from this computer's, going by when its counts arrive.

A sensor sends a count when its own clock says that the bin has ended. So the count's *lead*, the bin's end less its
arrival, is the error of that clock: above zero if it is fast. Counts also come late because they were queued, but
those come in a rush, while a wrong clock sends them at the usual pace.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from edge_agent.control.core import longest_wait_s
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import DAY_S

NOTABLY_FAST_S = 60.0
"""A smaller lead moves under a fifteenth of a usual interval's traffic into the next, which is not worth a visit."""
FILED_AS_STAMPED_SHARE = 2 / 3
"""A count may lead by this share of an interval. One that leads by nearly a whole one belongs to the one before."""
JITTER_S = 30.0
"""How much later than its last count a late sensor's next may come, and still be waited for."""
REMEMBERED_BINS = 8
"""Enough to find the bin before a new one, when corrections of older ones come between them."""
FORGET_S = 2 * 3600
"""Two of the longest intervals. After that the sensor is silent, which the status reports by itself."""


@dataclass
class Sensor:
    """`error_s` was last judged at `judged_at`. `leads_s` has the first arrival of each recent bin, by its end.

    An arrival on time takes its place, so that running totals sent before a bin ends do not look like a fast clock.
    """

    leads_s: dict[int, float] = field(default_factory=dict)
    error_s: float = 0.0
    judged_at: float = -math.inf
    steady: bool = False


class SensorClocks:
    """Kept for each name that counts come under, since each approach may have a sensor of its own."""

    def __init__(self, interval_s: int, grace_s: float, sensors: dict[str, Sensor] | None = None) -> None:
        self._interval_s, self._grace_s = interval_s, grace_s
        self.lead_limit_s = FILED_AS_STAMPED_SHARE * interval_s
        self._sensors = {} if sensors is None else sensors

    def forget(self) -> None:
        """For when this computer's clock has stepped, since every lead was measured against it."""
        self._sensors.clear()

    def note(self, names: Iterable[str], end: int, now: float) -> None:
        """A count from `names`, for the bin that ends at the instant `end`, has arrived at `now`."""
        lead_s = end - now
        for name in names:
            sensor = self._sensors.setdefault(name, Sensor())
            if now < sensor.judged_at:
                continue  # One that was set aside is being offered again.
            if self._state(lead_s) == "ok":
                sensor.error_s, sensor.judged_at, sensor.steady = lead_s, now, False
            elif end in sensor.leads_s:
                continue  # A repeat or a correction is late for reasons of its own.
            else:
                steady = self._keeps_pace(sensor.leads_s, end, lead_s)
                # No queue makes a count early, so one early count is proof. A late one needs a second.
                if steady or lead_s > 0:
                    sensor.error_s, sensor.judged_at, sensor.steady = lead_s, now, steady
            sensor.leads_s[end] = lead_s
            if len(sensor.leads_s) > REMEMBERED_BINS:
                del sensor.leads_s[next(iter(sensor.leads_s))]

    def correction_s(self, names: Iterable[str], end: int, now: float) -> int:
        """The whole intervals, in seconds, by which to move back a count from a clock that is steadily far ahead."""
        lead_s = end - now
        sensors = (self._sensors[name] for name in names if name in self._sensors)
        explained = any(each.steady and abs(each.error_s - lead_s) < self._interval_s / 2 for each in sensors)
        return self._back_s(lead_s) if explained else 0

    def lateness_s(self, now: float) -> float:
        """How long after a boundary to expect the last of the steady sensors that are worth waiting for, or 0."""
        steady = (each for each in self._sensors.values() if each.steady and now - each.judged_at < FORGET_S)
        return max((self._wait_s(each.error_s) for each in steady), default=0.0)

    def document(self, now: float, own_clock_confirmed: bool) -> Document:
        """The status of the clock that is furthest out. `own_clock_confirmed`: the controller's agrees with ours."""
        errors_s = {name: each.error_s for name, each in self._sensors.items() if now - each.judged_at < FORGET_S}
        if not errors_s:
            return {"state": "unknown", "detail": "No count has shown the sensor's time yet.", "error_s": None}
        wrong_s = {name: error_s for name, error_s in errors_s.items() if self._state(error_s) != "ok"}
        if not wrong_s:
            return {"state": "ok", "detail": "Counts arrive on time.", "error_s": None}
        details = []
        for state in ("fast", "slow"):
            if group := {name: error_s for name, error_s in wrong_s.items() if self._state(error_s) == state}:
                whose = "" if len(group) == len(errors_s) else f" for {', '.join(sorted(group))}"
                details.append(self._explain(whose, max(group.values(), key=abs), own_clock_confirmed))
        worst_s = max(wrong_s.values(), key=abs)
        return {"state": self._state(worst_s), "detail": " ".join(details), "error_s": round(worst_s)}

    def _back_s(self, lead_s: float) -> int:
        return max(math.ceil((lead_s - self.lead_limit_s) / self._interval_s), 0) * self._interval_s

    def _wait_s(self, error_s: float) -> float:
        """0 for a count that comes early, or too late to wait for. One that is moved back may come late too."""
        late_s, longest_s = self._back_s(error_s) - error_s, longest_wait_s(self._interval_s)
        return min(late_s + JITTER_S, longest_s) if 0 < late_s < longest_s else 0.0

    def _state(self, error_s: float) -> str:
        """A slow clock does harm once its counts miss the grace period."""
        if error_s > NOTABLY_FAST_S:
            return "fast"
        return "slow" if -error_s > self._grace_s else "ok"

    def _keeps_pace(self, leads_s: dict[int, float], end: int, lead_s: float) -> bool:
        """Whether the bin before this one was out too, and by about as much.

        In a backlog two leads differ by the whole time between their stamps. Half of that tells the cases apart.
        """
        before = max((earlier for earlier in leads_s if earlier < end), default=None)
        if before is None or self._state(leads_s[before]) != self._state(lead_s):
            return False
        return abs(lead_s - leads_s[before]) < min(end - before, self._interval_s) / 2

    def _explain(self, whose: str, error_s: float, own_clock_confirmed: bool) -> str:
        its, ours = ("fast", "slow") if error_s > 0 else ("slow", "fast")
        finding = f"The sensor's clock{whose} is {_span(abs(error_s))} {its}"
        if not own_clock_confirmed:
            finding += f", or this computer's is as much too {ours}"
        advice = "Set the clock." if own_clock_confirmed else "Check both clocks."
        if error_s < 0:
            effect = "that much later" if self._wait_s(error_s) else "without the latest"
            return (
                f"{finding}, or the counts are held up on the way. They come after control.grace_seconds "
                f"({self._grace_s:g}), so each decision is made {effect}. {advice}"
            )
        if error_s <= self.lead_limit_s:
            return f"{finding}. Its counts are kept. {advice}"
        if own_clock_confirmed:
            return f"{finding}. While that is steady, its counts are moved back by whole intervals. {advice}"
        return f"{finding}. Its counts are set aside until the controller's clock shows which is right. {advice}"


def _span(seconds: float) -> str:
    """In the largest unit of which there are ten, or two for days and years."""
    for unit, unit_s, least in (("years", 365.25 * DAY_S, 2), ("days", DAY_S, 2), ("h", 3600, 10), ("min", 60, 10)):
        if seconds >= least * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{seconds:.0f} s"

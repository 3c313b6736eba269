"""Whether a corridor's controllers, taken together, would keep a timing file's offsets to each other."""

from collections.abc import Iterator, Mapping

from edge_agent.corridor.timing import FREE, Timing
from edge_agent.counts.calendar import DAY_S, hh_mm
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.offsets import sync_minute


def unmet_sync_references(controllers: Mapping[str, Stored], timing: Timing) -> Iterator[str]:
    """Offsets are converted to each controller's sync reference, which holds from that time of day onward.

    Between two controllers' references, one counts from today's and the other from yesterday's. They then agree
    only on a cycle that divides the day.
    """
    minutes = {name: minute for name, stored in controllers.items() if (minute := sync_minute(stored)) is not None}
    if not minutes:
        return
    first, last = min(minutes, key=minutes.__getitem__), max(minutes, key=minutes.__getitem__)
    for name in _scheduled_between(timing, minutes[first], minutes[last]):
        if name != FREE and DAY_S % timing.plans[name].cycle_s:
            yield (
                f"Signal {first} counts cycles from {hh_mm(minutes[first])} and signal {last} from "
                f"{hh_mm(minutes[last])}, so between those times {name} would be out of step. Give every controller "
                "the same sync reference (timebaseAscPatternSync)."
            )
            return


def _scheduled_between(timing: Timing, from_minute: int, until_minute: int) -> Iterator[str]:
    for day in timing.schedule.values():
        ends = [minute for minute, _ in day[1:]] + [DAY_S // 60]
        for (start, name), end in zip(day, ends, strict=True):
            if max(start, from_minute) < min(end, until_minute):
                yield name

"""In words, what a controller is left holding after a change that was given up."""

from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning.all_or_none import ControllerRewrite
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.week import weekly_schedule

_OLD, _NEW, _MIXED = "its old timing", "the new timing", "a mixture of the old timing and the new"


def is_as_it_was(rewrite: ControllerRewrite) -> bool:
    return not rewrite.rows_changed and not rewrite.unconfirmed


def left_holding(rewrite: ControllerRewrite) -> str:
    if is_as_it_was(rewrite):
        return "It holds exactly what it held before."
    scheduled = _scheduled(rewrite, rewrite.stored)
    words = f"Its schedule runs {scheduled}. Rows that differ from its backup: {rewrite.rows_changed}."
    if rewrite.unconfirmed:
        words += f" The write of {next(iter(rewrite.unconfirmed))} and its row was never confirmed."
        if (otherwise := _scheduled(rewrite, apply.after(rewrite.stored, [rewrite.unconfirmed]))) != scheduled:
            words += f" If it was taken, the schedule runs {otherwise}."
    return words


def _scheduled(rewrite: ControllerRewrite, stored: Stored) -> str:
    old, new, held = (_timing_by_day(each) for each in (rewrite.before, rewrite.intended, stored))
    days: dict[str, list[str]] = {}
    for weekday, timing in held.items():
        if old[weekday] != new[weekday] or timing != old[weekday]:
            kind = _OLD if timing == old[weekday] else _NEW if timing == new[weekday] else _MIXED
            days.setdefault(kind, []).append(weekday.title())
    if len(days) <= 1:
        return next(iter(days), _OLD)
    return "; and ".join(f"{kind} on {', '.join(weekdays)}" for kind, weekdays in days.items())


def _timing_by_day(stored: Stored) -> dict[str, dict[int, object]]:
    """What each weekday runs, whichever rows hold it."""

    def timing(number: int) -> object:
        return number if number in (mib.FREE, mib.FLASH) else stored.pattern(number)

    return {
        weekday: {minute: timing(number) for minute, number in starts.items()}
        for weekday, starts in weekly_schedule(stored).items()
    }

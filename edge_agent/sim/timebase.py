"""The controller's scheduler: from a date to a schedule row, a day plan, an event and an action.

Events fire as their minute begins. The standard requires a look back for the latest one only after power
returns or the clock changes; whether an edit causes one too is the profile's choice.
"""

from datetime import date, timedelta

from edge_agent.ntcip.tables.database import Stored, select

_EPOCH, _DAY = date(1970, 1, 1), 24 * 60


class TimeBase:
    """Time is in minutes of the wall clock since 1970."""

    def __init__(self, database: Stored) -> None:
        self._database = database
        self._days: dict[int, tuple[int, int, dict[int, int]]] = {}
        self._minute: int | None = None
        self.action = 0

    def edited(self) -> None:
        self._days.clear()

    def look_back(self) -> None:
        """Have the next `advance` find the latest event of today or yesterday."""
        self._minute = None

    def advance(self, minute: int) -> None:
        if minute == self._minute:
            return
        since = (minute // _DAY - 1) * _DAY - 1
        if self._minute is not None and since < self._minute < minute:
            since = self._minute
        else:
            self.action = 0
        for day in range(since // _DAY, minute // _DAY + 1):
            for start, action in self._day(day)[2].items():
                if since < day * _DAY + start <= minute:
                    self.action = action
        self._minute = minute

    def selection(self, minute: int) -> tuple[int, int]:
        """The schedule row and the day plan; 0 for none."""
        return self._day(minute // _DAY)[:2]

    def _day(self, day: int) -> tuple[int, int, dict[int, int]]:
        if day not in self._days:
            rows = self._database.schedule()
            row = select(rows, _EPOCH + timedelta(days=day))
            plan = rows[row].day_plan if row else 0
            self._days = {n: known for n, known in self._days.items() if abs(n - day) < 3}
            self._days[day] = (row, plan, self._database.day(plan))
        return self._days[day]

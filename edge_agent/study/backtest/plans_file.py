"""The plans file: `date,policy,start,cycle,split_1,…`, a row for each plan.

Free and flash have a blank cycle and splits. No cell holds a user's text.
"""

from collections.abc import Iterable
from datetime import date
from typing import BinaryIO

from edge_agent.counts.calendar import hh_mm
from edge_agent.study.backtest.policies import DayPlans


class PlansFile:
    """Rows are written as each day is run, so that years of them are never held in memory."""

    def __init__(self, stream: BinaryIO, phases: Iterable[int]) -> None:
        self._stream, self._phases = stream, sorted(phases)
        self._row("date", "policy", "start", "cycle", *(f"split_{phase}" for phase in self._phases))

    def add(self, day: date, by_policy: dict[str, DayPlans]) -> None:
        for policy, plans in by_policy.items():
            for minute, plan in zip(plans.minutes, plans.plans, strict=True):
                splits_s = (plan.splits_s.get(phase, "") for phase in self._phases)
                self._row(day, policy, hh_mm(minute), plan.cycle_s or "", *splits_s)

    def _row(self, *cells: object) -> None:
        self._stream.write(f"{','.join(map(str, cells))}\n".encode())

"""Rows of a log that are not events: which of them may have been one, and when it could have happened."""

import re
from collections.abc import Collection, Iterator
from enum import Enum, auto

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.fusion.events import Kind
from edge_agent.history.event_logs.columns import Columns, is_header, whole_number

BESIDE_HOLE = -2
"""In place of a kind, it marks the stamps on either side of rows with no readable time. They share a number."""
OUT_OF_ORDER_S = 60
"""A log in order of time may still have a row this far out of turn."""

_WORD = re.compile(r"[^\W\d_]{3}")
_NO_VALUE = ("null", "nan", "none")


class RowLoss(Enum):
    HARMLESS = auto()
    LOST = auto()
    LOST_IF_AMONG_EVENTS = auto()
    """Text, which is a footer if no event follows it."""


class OddRows:
    """Judges one file's rows that did not read as events. It learns the file's titles, which may come again."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._titles: set[str] = set()

    def judge(self, cells: list[str], has_time: bool, after_events: bool) -> RowLoss:
        text = "".join(cells).strip()
        code, parameter = _cell(cells, self._columns.code), _cell(cells, self._columns.parameter)
        if not text.strip("\x1a") or is_header(cells):
            return RowLoss.HARMLESS
        if has_time:
            return RowLoss.HARMLESS if _is_remark(code, parameter) else RowLoss.LOST
        if whole_number(code) in (Kind.ON, Kind.OFF):
            return RowLoss.LOST
        starts_like_a_time = _cell(cells, self._columns.time[0])[:1].isdigit()
        numbers = sum(cell.strip()[:1].isdigit() for cell in cells)
        wording = re.sub(r"[\d\s]", "", text)
        if not after_events:
            if starts_like_a_time and numbers >= 2:
                return RowLoss.LOST
            self._titles.add(wording)
            return RowLoss.HARMLESS
        if wording and wording in self._titles:
            return RowLoss.HARMLESS
        is_cut_short = text[0].isdigit() and not _WORD.search(text)
        return RowLoss.LOST if numbers >= 2 or is_cut_short or "\0" in text else RowLoss.LOST_IF_AMONG_EVENTS


def _cell(cells: list[str], place: int) -> str:
    return cells[place].strip() if place < len(cells) else ""


def _is_remark(code: str, parameter: str) -> bool:
    """Log translators give the controller's address and version a stamp, no code, and words for a parameter."""
    return not code and bool(_WORD.search(parameter)) and parameter.lower() not in _NO_VALUE


def hole_spans(
    times: Floats, kinds: Floats, parameters: Floats, files: Floats, files_with_holes: Collection[int]
) -> Iterator[tuple[float, float]]:
    """When one day's rows with no readable time could have happened. The arrays are in the order of the files.

    In a file that is in order of time, that is between their neighbours. In any other it is anywhere in the file.
    """
    placed = ~np.isnan(times)
    beside = placed & (kinds == BESIDE_HOLE)
    holes: dict[float, list[float]] = {}
    for number, time in zip(parameters[beside].tolist(), times[beside].tolist(), strict=True):
        holes.setdefault(number, []).append(time)
    yield from ((min(ends), max(ends)) for ends in holes.values())
    for file in set(np.unique(files).tolist()).intersection(files_with_holes):
        own = times[placed & (files == file) & (kinds >= 0)]
        if not _is_in_order(own):
            yield float(own.min()), float(own.max())


def _is_in_order(times: Floats) -> bool:
    """Oldest or newest first."""
    if not len(times):
        return True
    behind_s = np.maximum.accumulate(times) - times
    ahead_s = times - np.minimum.accumulate(times)
    return bool(min(behind_s.max(), ahead_s.max()) <= OUT_OF_ORDER_S)

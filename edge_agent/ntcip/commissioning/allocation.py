"""Finding rows in a controller's tables for what an install has to write."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from edge_agent.errors import InputError

Content = TypeVar("Content")


@dataclass(frozen=True)
class RowAllocator:
    """The rows on offer, with what each holds.

    `kept` rows may be shared but not overwritten, `replaced` ones belong to the old weekly schedule, and
    `programmed` ones are not empty.
    """

    name: str
    held: Mapping[int, object]
    kept: Collection[int]
    replaced: Collection[int]
    programmed: Collection[int] = ()

    def place(self, wanted: Sequence[object]) -> list[int]:
        """A row for each of `wanted`: one that holds it already, or else the best that may be overwritten.

        Equal items share a row. Raises InputError if there are too few.
        """
        items = distinct(wanted)
        found = [self._row_holding(item) for item in items]
        available = [row for row in self.held if row not in found and row not in self.kept]
        available.sort(key=self._reluctance)
        missing = found.count(None)
        if missing > len(available):
            raise too_small(self.name, len(items), len(items) - missing + len(available))
        rows = [available.pop(0) if row is None else row for row in found]
        return [rows[items.index(item)] for item in wanted]

    def _row_holding(self, item: object) -> int | None:
        return next((row for row, content in self.held.items() if content == item), None)

    def _reluctance(self, row: int) -> int:
        """Empty rows go first, then the old schedule's, and last any that a technician may call by hand."""
        if row in self.replaced:
            return 1
        return 2 if row in self.programmed else 0


def distinct(items: Iterable[Content]) -> list[Content]:
    """In order of first appearance. Patterns and day plans cannot be hashed."""
    seen: list[Content] = []
    for item in items:
        if item not in seen:
            seen.append(item)
    return seen


def too_small(kind: str, needed: int, room: int) -> InputError:
    return InputError(
        f"The schedule needs {needed} {kind}, and the controller has room for {room} beside the spares and what "
        "holidays use. Nothing was written. Train with fewer model.periods or model.day_groups."
    )

"""Where the detectors are, and which movements pass over each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Rules:
    """How one movement uses the junction. `turns` holds letters from `LTR`: all three if its name does not say."""

    phases: tuple[int, ...]
    turns: str
    on_red: bool
    yields: bool


@dataclass(frozen=True)
class DetectorMap:
    """Each stop-bar detector is one lane. `rules` has every movement, in the order of a count."""

    rules: Mapping[str, Rules]
    stop_bar: Mapping[str, tuple[str, ...]]
    departure: Mapping[str, tuple[str, ...]]
    settle_s: float
    max_silence_s: float
    min_headway_s: float
    min_gap_s: float

    @cached_property
    def movements(self) -> tuple[str, ...]:
        return tuple(self.rules)

    @cached_property
    def detectors(self) -> tuple[str, ...]:
        return (*self.stop_bar, *self.departure)

    @cached_property
    def exits(self) -> dict[str, tuple[str, ...]]:
        """The departure detectors of each movement, which may be none."""
        return {m: tuple(name for name, over in self.departure.items() if m in over) for m in self.rules}

    @cached_property
    def shared(self) -> dict[str, tuple[str, ...]]:
        return {lane: movements for lane, movements in self.stop_bar.items() if len(movements) > 1}

    @cached_property
    def undetected(self) -> tuple[str, ...]:
        """Movements with no stop-bar detector. They are always unknown."""
        return tuple(m for m in self.rules if not any(m in movements for movements in self.stop_bar.values()))

    def unwatched(self, lane: str) -> str | None:
        """The lane's one movement with no departure detector. A vehicle that is not seen to leave has made it."""
        return next((movement for movement in self.stop_bar[lane] if not self.exits[movement]), None)

    def dependents(self, detector: str) -> set[str]:
        """The movements that cannot be counted without this detector.

        A dead lane's vehicles still leave. They mislead a lane that goes only by whether a departure follows.
        """
        if (own := self.stop_bar.get(detector)) is None:
            return self._sharing_lanes_to({detector}, self.shared)
        exits = {name for movement in own for name in self.exits[movement]}
        return {*own, *self._sharing_lanes_to(exits, filter(self.unwatched, self.shared))}

    def _sharing_lanes_to(self, exits: set[str], lanes: Iterable[str]) -> set[str]:
        reaching = (self.shared[lane] for lane in lanes if any(exits & set(self.exits[m]) for m in self.shared[lane]))
        return {movement for movements in reaching for movement in movements}

"""The site's lane groups laid out as lanes on up to four legs, for traffic that keeps right."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

from edge_agent.config.site import SiteSection
from edge_agent.counts.movements import facing, parse_movement
from edge_agent.errors import InputError, quoted

HEADINGS = ("NB", "EB", "SB", "WB")
"""Directions of travel, clockwise. An approach and an exit are both named for the way that their traffic goes."""

MAX_SATURATION_FLOW_VPH = 2200
"""Per lane. In steps of a second, SUMO's drivers cannot safely follow any closer."""

_DIAGONALS = ("NE", "SE", "SW", "NW")
_QUARTERS = {"R": 1, "T": 0, "L": 3, "U": 2}
"""How far clockwise each turn goes, in the order of lanes from the kerb."""


class UnrepresentableError(InputError):
    """A site or plan that is valid, but that this model of it in SUMO cannot run."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"SUMO cannot represent this site: {problem}.")


@dataclass(frozen=True)
class Route:
    """A way through the junction. A counted movement such as EBTR has one for each of its turns."""

    movement: str
    group: str
    approach: str
    turn: str

    @property
    def exit(self) -> str:
        return exit_of(self.approach, self.turn)


@dataclass(frozen=True)
class Lane:
    """An approach lane at the stop bar. Index 0 is at the kerb. `turns` holds letters from `RTLU`."""

    approach: str
    index: int
    group: str
    turns: str
    bay_m: float | None

    @property
    def id(self) -> str:
        return f"{self.approach}_in_{self.index}"


@dataclass(frozen=True)
class LaneLink:
    """One turn from one lane, which has a signal of its own."""

    lane: Lane
    turn: str
    exit_index: int

    @property
    def exit(self) -> str:
        return exit_of(self.lane.approach, self.turn)

    @property
    def exit_lane_id(self) -> str:
        return f"{self.exit}_out_{self.exit_index}"


@dataclass(frozen=True)
class Junction:
    """No vehicle takes one of the `unused_links`. They are there to wire a lane's detector to its phase."""

    site: SiteSection
    routes: tuple[Route, ...]
    lanes: tuple[Lane, ...]
    unused_links: tuple[LaneLink, ...] = ()

    @cached_property
    def approaches(self) -> Mapping[str, tuple[Lane, ...]]:
        used = dict.fromkeys(lane.approach for lane in self.lanes)
        return {name: tuple(lane for lane in self.lanes if lane.approach == name) for name in used}

    @cached_property
    def exits(self) -> Mapping[str, int]:
        """Each exit's number of lanes: as many as its widest movement has."""
        widths: dict[str, int] = {}
        for route in self.routes:
            widths[route.exit] = max(widths.get(route.exit, 0), len(self._lanes_for(route.approach, route.turn)))
        return widths

    @cached_property
    def links(self) -> tuple[LaneLink, ...]:
        """In the order of the signal's state. Left turns take the exit's inner lanes, and others its outer ones."""
        links = []
        for approach, turn in dict.fromkeys((route.approach, route.turn) for route in self.routes):
            lanes = self._lanes_for(approach, turn)
            first = self.exits[exit_of(approach, turn)] - len(lanes) if turn in "LU" else 0
            links += [LaneLink(lane, turn, first + n) for n, lane in enumerate(lanes)]
        return (*links, *self.unused_links)

    def _lanes_for(self, approach: str, turn: str) -> list[Lane]:
        return [lane for lane in self.approaches[approach] if turn in lane.turns]


def exit_of(approach: str, turn: str) -> str:
    return HEADINGS[(HEADINGS.index(approach) + _QUARTERS[turn]) % 4]


def build_junction(site: SiteSection) -> Junction:
    routes = tuple(_routes(site))
    lanes = tuple(lane for name in HEADINGS for lane in _lanes(site, [r for r in routes if r.approach == name]))
    _check_flows(site)
    _check_crossings(site, routes)
    return Junction(site, routes, lanes)


def heading_of(junction: Junction, direction: str) -> str | None:
    """The heading of the traffic that the site's movements name so. None if none goes that way or the opposite."""
    for route in junction.routes:
        named = parse_movement(route.movement)
        if named and named.approach in (direction, facing(direction)):
            return route.approach if named.approach == direction else exit_of(route.approach, "U")
    return None


def concurrent(site: SiteSection, one: int, other: int) -> bool:
    """Whether two phases can be green together."""
    for runs in site.intersection.barrier_groups:
        if len({n for phase in (one, other) for n, run in enumerate(runs) if phase in run}) == 2:
            return True
    return one == other


def _check_flows(site: SiteSection) -> None:
    for name, group in site.lane_groups.items():
        if group.saturation_flow > MAX_SATURATION_FLOW_VPH:
            raise UnrepresentableError(
                f"lane group {quoted(name)} has a saturation_flow of {group.saturation_flow:g}, and its drivers reach "
                f"at most {MAX_SATURATION_FLOW_VPH}. Check that the figure is for one lane"
            )


def _check_crossings(site: SiteSection, routes: tuple[Route, ...]) -> None:
    for one, other in permutations((route for route in routes if route.turn == "T"), 2):
        phases = (site.lane_groups[route.group].phase for route in (one, other))
        if other.approach == exit_of(one.approach, "R") and concurrent(site, *phases):
            raise UnrepresentableError(
                f"{quoted(one.movement)} and {quoted(other.movement)} cross, but would be green together. Check their "
                "phases and the rings"
            )


def _routes(site: SiteSection) -> Iterator[Route]:
    named = {}
    for group, section in site.lane_groups.items():
        for name in section.movements:
            if not (movement := parse_movement(name)) or not movement.approach:
                raise UnrepresentableError(
                    f"the movement {quoted(name)} does not say which way it goes. Name it like NBL or EB Through"
                )
            named[name] = group, movement
        if len({named[name][1].approach for name in section.movements}) > 1:
            raise UnrepresentableError(f"lane group {quoted(group)} spans approaches. Give each approach its own")
    heading = _squared({movement.approach for _, movement in named.values()})
    for name, (group, movement) in sorted(named.items()):
        for turn in movement.turns or "T":
            yield Route(name, group, heading[movement.approach], turn)


def _squared(approaches: set[str]) -> dict[str, str]:
    """Diagonal approaches are turned by 45 degrees, whichever way leaves each a leg to itself."""
    for shift in (0, 1):
        turned = {name: HEADINGS[(n + shift) % 4] for n, name in enumerate(_DIAGONALS)}
        heading = {name: turned.get(name, name) for name in approaches}
        if len(set(heading.values())) == len(approaches):
            return heading
    raise UnrepresentableError(f"the approaches {', '.join(sorted(approaches))} do not fit on four legs")


def _lanes(site: SiteSection, routes: list[Route]) -> list[Lane]:
    """One approach's lanes."""
    order = list(_QUARTERS)
    ranks = {r.group: sorted({order.index(o.turn) for o in routes if o.group == r.group}) for r in routes}
    lanes: list[Lane] = []
    for group in sorted(ranks, key=lambda group: (ranks[group][0], ranks[group][-1], group)):
        section = site.lane_groups[group]
        if lanes:
            _check_neighbours(site, lanes[-1], group, order[ranks[group][0]])
        for turns in _markings("".join(order[rank] for rank in ranks[group]), section.lanes):
            lanes.append(Lane(routes[0].approach, len(lanes), group, turns, section.bay_length))
    if lanes and all(lane.bay_m for lane in lanes):
        raise UnrepresentableError(f"every lane beside {quoted(lanes[0].group)} is a bay. Remove one bay_length")
    return lanes


def _check_neighbours(site: SiteSection, outer: Lane, group: str, first_turn: str) -> None:
    order, pair = list(_QUARTERS), f"lane groups {quoted(outer.group)} and {quoted(group)}"
    if order.index(first_turn) < order.index(outer.turns[-1]):
        raise UnrepresentableError(f"the turns of {pair} would cross. Group neighbouring turns together")
    one, other = site.lane_groups[outer.group], site.lane_groups[group]
    if first_turn == outer.turns[-1] and one.phase != other.phase:
        raise UnrepresentableError(f"{pair} make the same turn on different phases. Give them one phase")


def _markings(turns: str, lanes: int) -> list[str]:
    """Each lane's turns, from the kerb. Through traffic may use every lane, and turns share the outermost ones."""
    if lanes == 1:
        return [turns]
    main = next(turn for turn in "TLRU" if turn in turns)
    before, _, after = turns.partition(main)
    return [before if before and main != "T" else before + main, *[main] * (lanes - 2), main + after]

"""Point detectors on SUMO's stop bars and exits, heard as a cabinet would hear them: on, off, and the phases.

SUMO streams them to a socket, since it buffers files and asking it at every step is slow.
"""

import queue
import re
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Self
from xml.etree.ElementTree import Element

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import Day
from edge_agent.errors import RunError
from edge_agent.fusion.events import Event, Kind
from edge_agent.sim.sumo.demand import Demand
from edge_agent.sim.sumo.geometry import Junction
from edge_agent.sim.sumo.nema import signal_states
from edge_agent.sim.sumo.network import SIGNAL
from edge_agent.sim.sumo.programs import element
from edge_agent.sim.sumo.simulation import Scene

BEFORE_THE_BAR_M = 2.0
PAST_THE_JUNCTION_M = 3.0
_PATIENCE_S = 120

_PULSE = re.compile(rb'<instantOut id="(\w+)" time="([\d.]+)" state="(enter|leave)" vehID="(\d+)"')
_STEP = re.compile(rb'<tlsState time="([\d.]+)".* state="(\w+)" name="([\d+]*)"')
_COLOURS = {"G": Kind.GREEN, "g": Kind.GREEN, "y": Kind.YELLOW}


def sensors_section(junction: Junction) -> dict[str, Any]:
    """The site file's `sensors` for these detectors. Any movement may leave by any lane of its exit."""
    stop_bar = {
        lane.id: sorted({r.movement for r in junction.routes if r.group == lane.group and r.turn in lane.turns})
        for lane in junction.lanes
    }
    departure = {
        f"{heading}_out_{index}": sorted({route.movement for route in junction.routes if route.exit == heading})
        for heading, lanes in junction.exits.items()
        for index in range(lanes)
    }
    return {"stop_bar": stop_bar, "departure": departure}


class Sensors:
    """Give `additional` to the simulation, and after each advance call `events`. Its time 0 is the instant `zero`.

    `crossed` has the truth: when each vehicle, by its number, left a stop bar.
    """

    def __init__(self, scene: Scene, zero: int) -> None:
        self._scene, self._zero = scene, zero
        self._layout = sensors_section(scene.junction)
        self._links = {
            phase: state.find("G" if "G" in state else "g") for phase, state in signal_states(scene.junction).items()
        }
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._records: queue.SimpleQueue[re.Match[bytes] | None] = queue.SimpleQueue()
        self._shown: tuple[bytes, ...] = ()
        self._colours: dict[int, Kind] = {}
        self._heard_until_s = -1.0
        self.crossed: dict[int, float] = {}

    def __enter__(self) -> Self:
        threading.Thread(target=self._listen, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    @property
    def additional(self) -> list[Element]:
        address = "{}:{}".format(*self._listener.getsockname())
        places_m = dict.fromkeys(self._layout["stop_bar"], -BEFORE_THE_BAR_M)
        places_m |= dict.fromkeys(self._layout["departure"], PAST_THE_JUNCTION_M)
        return [
            *(
                element("instantInductionLoop", {"id": lane, "lane": lane, "pos": place_m, "file": address})
                for lane, place_m in places_m.items()
            ),
            element("timedEvent", {"type": "SaveTLSStates", "source": SIGNAL, "dest": address}),
        ]

    def events(self, until_s: int) -> Iterator[Event]:
        """All that has happened since the last call. Times are to a tenth of a second, as in a controller's log."""
        while self._heard_until_s < until_s - 1:
            record = None
            with suppress(queue.Empty):
                record = self._records.get(timeout=_PATIENCE_S)
            if record is None:
                raise RunError("SUMO stopped reporting its detectors.")
            if record.re is _PULSE:
                yield self._pulse(record)
                continue
            self._heard_until_s = float(record[1])
            if (shown := record.groups()[1:]) != self._shown:
                self._shown = shown
                yield from self._phase_changes(shown[0].decode(), shown[1].decode().split("+"))

    def _pulse(self, record: re.Match[bytes]) -> Event:
        lane, instant = record[1].decode(), self._zero + round(float(record[2]), 1)
        if record[3] == b"enter":
            return Event(instant, Kind.ON, lane)
        if lane in self._layout["stop_bar"]:
            self.crossed[int(record[4])] = instant
        return Event(instant, Kind.OFF, lane)

    def _phase_changes(self, state: str, timing: list[str]) -> Iterator[Event]:
        for phase, link in self._links.items():
            is_timing = link >= 0 and str(self._scene.rings.numbers[phase]) in timing
            colour = _COLOURS.get(state[link], Kind.RED) if is_timing else Kind.RED
            if colour is not self._colours.get(phase):
                self._colours[phase] = colour
                yield Event(self._zero + self._heard_until_s, colour, str(phase))

    def _listen(self) -> None:
        """On a thread, or SUMO could fill the socket in the middle of an advance and wait for ever."""
        with suppress(OSError), self._listener.accept()[0] as connection, connection.makefile("rb") as lines:
            for line in lines:
                if record := _PULSE.search(line) or _STEP.search(line):
                    self._records.put(record)
        self._records.put(None)


def true_counts(junction: Junction, demand: Demand, crossed: Mapping[int, float], day: Day) -> Floats:
    """(T, M): vehicles by their routes, each in the interval in which it left the stop bar."""
    movements = junction.site.intersection.movements
    counts = np.zeros((len(day.slots), len(movements)))
    for vehicle, instant in crossed.items():
        if day.start <= instant < day.end:
            movement = junction.routes[demand.route[vehicle]].movement
            counts[int(instant - day.start) // day.interval_s, movements.index(movement)] += 1
    return counts

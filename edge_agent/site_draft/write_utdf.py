"""A timing plan as UTDF's [Timeplans] and [Phases], for checking in Synchro. Synchro itself has not opened these."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from edge_agent.corridor.street import Corridor, Signal
from edge_agent.corridor.timing import CorridorPlan, OffsetReference, Timing, programmed_greens
from edge_agent.site_draft.synchro_timing import COORDINATED, FIRST_GREEN, YELLOW

_RECALLS = {"none": 0, "min": 1, "pedestrian": 2, "max": 3}
_USUAL_PHASES = 8


def utdf_files(corridor: Corridor, timing: Timing) -> dict[str, str]:
    """The text of a file for each plan, by its name."""
    return {
        re.sub(r"[^\w-]+", "-", name) + ".csv": _plan_text(corridor, plan, timing.offset_reference)
        for name, plan in timing.plans.items()
    }


def node_numbers(corridor: Corridor) -> dict[str, int]:
    """Synchro knows an intersection by a number: its site.id if all are numbers, or else its place in the corridor."""
    ids = [signal.id for signal in corridor.signals]
    are_numbers = all(re.fullmatch(r"[1-9][0-9]{0,8}", signal_id) for signal_id in ids)
    return {signal_id: int(signal_id) if are_numbers else place for place, signal_id in enumerate(ids, 1)}


def utdf_notice(corridor: Corridor, timing: Timing) -> str:
    if not timing.plans:
        return "No UTDF file is written, since every hour runs free."
    renumbered = [f"{number} is {name}" for name, number in node_numbers(corridor).items() if name != str(number)]
    numbers = f" Their INTID {', '.join(renumbered)}." if renumbered else ""
    return f"The UTDF files follow Synchro's own exports, but have not been opened in Synchro.{numbers}"


def _plan_text(corridor: Corridor, plan: CorridorPlan, reference: OffsetReference) -> str:
    numbers = node_numbers(corridor)
    columns = range(1, max(_USUAL_PHASES, *(n for signal in corridor.signals for n in signal.phases)) + 1)
    rows: list[Sequence[object]] = [["[Network]"], ["Network Settings"], ["RECORDNAME", "DATA"], ["UTDFVERSION", 8]]
    rows += [[], ["[Timeplans]"], ["Timing Plan Settings"], ["RECORDNAME", "INTID", "DATA"]]
    for signal in corridor.signals:
        records = _timeplan(signal, numbers[signal.id], plan, reference)
        rows += [[record, numbers[signal.id], value] for record, value in records.items()]
    rows += [[], ["[Phases]"], ["Phasing Data"], ["RECORDNAME", "INTID", *(f"D{n}" for n in columns)]]
    for signal in corridor.signals:
        phases = dict(_phases(signal, plan, reference))
        for record in next(iter(phases.values())):
            values = (phases[n][record] if n in phases else None for n in columns)
            rows.append([record, numbers[signal.id], *("" if v is None else f"{round(v, 1):g}" for v in values)])
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _timeplan(signal: Signal, number: int, plan: CorridorPlan, reference: OffsetReference) -> dict[str, int]:
    first, *others = sorted(signal.coordinated_phases)
    return {
        "Control Type": COORDINATED,
        "Cycle Length": plan.cycle_s,
        "Lock Timings": 0,
        "Referenced To": YELLOW if reference == "end-of-green" else FIRST_GREEN,
        "Reference Phase": 100 * first + others[0] if others else first,
        "Offset": plan.signals[signal.id].offset_s,
        "Master": 0,
        "Yield": 0,
        "Node 0": number,
        "Node 1": 0,
    }


def _phases(
    signal: Signal, plan: CorridorPlan, reference: OffsetReference
) -> Iterator[tuple[int, dict[str, float | None]]]:
    places = {
        number: 100 * barrier + 10 * ring + position
        for ring, runs in enumerate(signal.intersection.rings, 1)
        for barrier, run in enumerate(runs, 1)
        for position, number in enumerate(run, 1)
    }
    offset_s = plan.signals[signal.id].offset_s

    def in_cycle(moment_s: float) -> float:
        return round(moment_s, 1) % plan.cycle_s

    for number, (start_s, end_s) in programmed_greens(signal, plan, reference).items():
        phase, is_coordinated = signal.phases[number], number in signal.coordinated_phases
        # A coordinated phase with a crossing yields, in a 170 controller, when its pedestrian clearance begins.
        yield_170_s = end_s - phase.ped_clear_s * is_coordinated
        records = {
            "BRP": places[number],
            "MinGreen": phase.min_green_s,
            "MaxGreen": end_s - start_s,
            "VehExt": phase.passage_s,
            "Yellow": phase.yellow_s,
            "AllRed": phase.red_clear_s,
            "Recall": _RECALLS["max" if is_coordinated else phase.recall],  # Synchro's C-Max.
            "Walk": phase.walk_s if phase.crossing_s else None,
            "DontWalk": phase.ped_clear_s if phase.crossing_s else None,
            "PedCalls": round(phase.pedestrians_per_hour) if phase.crossing_s else None,
            "Start": in_cycle(start_s),
            "End": in_cycle(end_s + phase.clearance_s),
            "Yield": in_cycle(end_s),
            "Yield170": in_cycle(yield_170_s),
            "LocalStart": in_cycle(start_s - offset_s),
            "LocalYield": in_cycle(end_s - offset_s),
            "LocalYield170": in_cycle(yield_170_s - offset_s),
        }
        yield number, records

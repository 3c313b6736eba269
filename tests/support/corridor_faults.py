"""What goes wrong on a corridor. Each fault is a coroutine that starts it, waits for that long, and ends it."""

import asyncio
from functools import partial

from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import DayPlanEvent
from tests.support.hand_corridor import LinkTrouble
from tests.support.stations import IDS

DRIFT_STEP_S = 10


def _any_cabinet(corridor, chance):
    return corridor.cabinets[chance.choice(IDS)]


async def _daemon_ends(sites, how, corridor, chance, seconds):
    cabinet = corridor.cabinets[chance.choice(sites)]
    if cabinet.daemon is None:
        return
    if how == "kill":
        cabinet.kill()
    else:
        await getattr(cabinet, how)()
    await asyncio.sleep(seconds)
    cabinet.start()


async def _troubled(corridor, trouble, seconds):
    corridor.troubles.append(trouble)
    await asyncio.sleep(seconds)
    corridor.troubles.remove(trouble)


def _any_link(chance):
    """To one cabinet, from one, or between all."""
    return chance.choice([{"senders": (chance.choice(IDS),)}, {"receivers": (chance.choice(IDS),)}, {}])


async def _broker_down(corridor, chance, seconds):
    await _troubled(corridor, LinkTrouble(lost=1), seconds)


async def _link_cut(corridor, chance, seconds):
    site = (chance.choice(IDS),)
    ways = chance.choice([["senders"], ["receivers"], ["senders", "receivers"]])
    await asyncio.gather(*(_troubled(corridor, LinkTrouble(lost=1, **{way: site}), seconds) for way in ways))


async def _messages_lost(corridor, chance, seconds):
    await _troubled(corridor, LinkTrouble(lost=chance.uniform(0.1, 0.6), **_any_link(chance)), seconds)


async def _messages_late(corridor, chance, seconds):
    """Repeated and out of order too."""
    slow_s, late_s = chance.choice([0, 0, 9, 17]), chance.choice([1, 5, 20, 45, 200])
    trouble = LinkTrouble(repeated=0.5, slow_s=slow_s, late_s=late_s, **_any_link(chance))
    await _troubled(corridor, trouble, seconds)


async def _messages_queued(corridor, chance, seconds):
    await _troubled(corridor, LinkTrouble(held_until=corridor.now + seconds, **_any_link(chance)), seconds)


def _shift_computer(corridor, cabinet, seconds):
    cabinet.clock.ahead_s += seconds


def _shift_controller(corridor, cabinet, seconds):
    cabinet.controller.shift_clock(seconds, corridor.now)


async def _clocks_step(shifts, everywhere, corridor, chance, seconds):
    cabinets = list(corridor.cabinets.values()) if everywhere else [_any_cabinet(corridor, chance)]
    step_s = chance.choice([-1, 1]) * chance.choice([2, 8, 20, 50, 300, 3600])
    for by_s in (step_s, -step_s):
        for cabinet in cabinets:
            for shift in shifts:
                shift(corridor, cabinet, by_s)
        await asyncio.sleep(seconds)


async def _clock_drifts(shift, corridor, chance, seconds):
    """Far faster than a real one, so that it passes through every tolerance. Then it is set right."""
    cabinet, each_s, steps = _any_cabinet(corridor, chance), chance.uniform(-3, 3), seconds // DRIFT_STEP_S
    for _ in range(steps):
        shift(corridor, cabinet, each_s)
        await asyncio.sleep(DRIFT_STEP_S)
    shift(corridor, cabinet, -each_s * steps)


async def _keypad_edit(corridor, chance, seconds):
    cabinet = _any_cabinet(corridor, chance)
    stored, pattern = cabinet.controller.database, chance.randint(1, 3)
    plan = stored.number(mib.econoliteTimingPlan[0], 0)

    def minimum_green(phase):
        return mib.ECONOLITE_COLUMNS[mib.phaseMinimumGreen][plan, phase] if plan else mib.phaseMinimumGreen[phase]

    changes = chance.choice(
        [
            {minimum_green(4): 9},  # Harmless.
            {minimum_green(3): 9},  # Every plan is invalid.
            {minimum_green(2): 50},  # The shortest cycle is.
            {mib.splitTime[pattern, 2]: 120},  # One pattern is.
            {mib.splitTime[pattern, 3]: 14, mib.splitTime[pattern, 4]: 22},  # One is valid, and not the plan.
            {mib.patternOffsetTime[pattern]: 7},
            DayPlanEvent(12 * 60, 3).at(stored[mib.dayPlanStatus[0]], 9),
        ]
    )
    if all(stored[ref] != value for ref, value in changes.items()):  # Or else it is in force already.
        undo = cabinet.keypad(changes)
        await asyncio.sleep(seconds)
        cabinet.keypad(undo)


async def _simulators_own(kinds, corridor, chance, seconds):
    _any_cabinet(corridor, chance).suffer(chance.choice(kinds), seconds)


CORRIDOR_FAULTS = {
    "member killed": partial(_daemon_ends, IDS[1:], "kill"),
    "member crashed": partial(_daemon_ends, IDS[1:], "crash"),
    "member stopped": partial(_daemon_ends, IDS[1:], "stop"),
    "master killed": partial(_daemon_ends, IDS[:1], "kill"),
    "master crashed": partial(_daemon_ends, IDS[:1], "crash"),
    "master stopped": partial(_daemon_ends, IDS[:1], "stop"),
    "broker down": _broker_down,
    "link cut": _link_cut,
    "messages lost": _messages_lost,
    "messages late": _messages_late,
    "messages queued": _messages_queued,
    "computer's clock steps": partial(_clocks_step, [_shift_computer], False),
    "computer's clock drifts": partial(_clock_drifts, _shift_computer),
    "controller's clock steps": partial(_clocks_step, [_shift_controller], False),
    "controller's clock drifts": partial(_clock_drifts, _shift_controller),
    "every clock steps": partial(_clocks_step, [_shift_computer, _shift_controller], True),
    "keypad edit": _keypad_edit,
    "backup timer defeated": partial(_simulators_own, ["no-backup", "other-device"]),
    "someone else has a signal": partial(
        _simulators_own, ["flash", "manual", "central", "free-input", "manual-advance", "transaction"]
    ),
    "controller silent": partial(_simulators_own, ["silence"]),
    "SNMP packets lost": partial(_simulators_own, ["lost-requests", "lost-replies"]),
    "preemption": partial(_simulators_own, ["preempt", "preempt", "stop-time", "out-of-step"]),
    "power cycle": partial(_simulators_own, ["power-cycle"]),
}
RIDDEN_OUT = {"preemption", "power cycle"}
"""These are to cut no span short."""

"""Decisions, in the words of a traffic engineer."""

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.control.state import Decision
from edge_agent.counts.calendar import Day, hh_mm
from edge_agent.timing.plans import Plan

FIRST_PLAN = "The day starts on its nominal plan, as there are no counts yet to forecast from."
WAS_OFF = "its time passed while the daemon was not running"
UNTIMED = "the agency runs free or in flash here, which is left alone"
NOT_ADJUSTABLE = "Splits are nominal: this plan omits a phase, or its cycle has no room for the site's minimums."
TOO_FEW_DAYS = "this day group was trained on too few days to forecast"
OMITS_A_PHASE = "a plan here omits a phase, so its delay cannot be weighed"
NO_SAVING = "Splits are nominal: the forecast shows no saving against them."
TOO_RISKY = "Splits are nominal: those designed would cost too much if the counts are false and the day a usual one."
RISK_LIMITED = "Kept nearer nominal than the forecast asks, in case the counts are false and the day a usual one."
HOLD_TOO_RISKY = "Not held any longer: that would cost too much if the counts are false and the day a usual one."
EARLY_START_TOO_RISKY = "Keeping the running plan: an early start would cost too much if the counts are false."
HELD_FROM_NOMINAL = "The nominal splits are expected to do better, but a limit keeps these from them for now."
OTHERS_NO_BETTER = "no others would save enough to be worth a change"
OTHERS_TOO_RISKY = "those that suit the forecast better would cost too much if the counts are false"
HOLD_CUT_SHORT = "Not held any longer: the running plan is expected to add delay, or risks too much."
EARLY_START_REFUSED = "Keeping the running plan: an early start suits the flows, but may well add delay."


def clock(day: Day, boundary: int) -> str:
    return hh_mm(day.minute(boundary))


def fallback(at: Decision, cause: str) -> str:
    if at.minute == at.nominal_minute:
        return f"Nominal time and splits: {cause}."
    return f"Nominal splits from {hh_mm(at.minute)} (nominal time {hh_mm(at.nominal_minute)}): {cause}."


def awaiting_nominal(at: Decision, cause: str) -> str:
    return f"Keeping the running plan until its nominal end at {hh_mm(at.nominal_minute)}: {cause}."


def waiting(best: Decision) -> str:
    return (
        f"Keeping the running plan: the forecast puts the best change at {hh_mm(best.minute)} "
        f"(nominal {hh_mm(best.nominal_minute)})."
    )


def switching(at: Decision, window: range) -> str:
    minutes = at.minute - at.nominal_minute
    if len(window) == 1:
        return "On time: this change may not move."
    if minutes < 0:
        return f"{-minutes} min early: the forecast already suits this plan better than the running one."
    if minutes == 0:
        return "On time: the forecast shows no gain from waiting."
    limit = ", the latest allowed" if at.boundary == window[-1] else ""
    return f"{minutes} min late{limit}: until now the forecast suited the previous plan better."


def outlook(movements: tuple[str, ...], forecast_vph: Floats, usual_vph: Floats, until: str) -> str:
    """How the forecast (h, M) differs from the usual day over the same hours."""
    forecast, usual = forecast_vph.mean(axis=0), usual_vph.mean(axis=0)
    percent = round(100 * (forecast.sum() / usual.sum() - 1)) if usual.any() else 0
    level = f"{abs(percent)}% {'above' if percent > 0 else 'below'} usual" if percent else "as usual"
    most = int(np.abs(forecast - usual).argmax())
    return (
        f"Traffic until {until} is forecast {level}; {movements[most]} differs most, "
        f"at {forecast[most]:.0f} veh/h against {usual[most]:.0f}."
    )


def not_yet(at: Decision) -> str:
    return f"Keeping the running plan: the next (nominal {hh_mm(at.nominal_minute)}) would save nothing worthwhile yet."


def keeping_splits(cause: str) -> str:
    return f"Keeping the running splits: {cause}."


def refreshing(plan: Plan, running: Plan, saving_veh: float) -> str:
    return f"Splits refreshed ({_changes(plan, running)}), to save {_delay_rate(saving_veh)}."


def pulled_back(plan: Plan, running: Plan) -> str:
    return f"Splits refreshed ({_changes(plan, running)}): the running ones now risk too much on today's counts."


def retreating(cause: str) -> str:
    return f"Back to nominal splits: {cause}."


def split_changes(plan: Plan, nominal: Plan) -> str:
    changes = _changes(plan, nominal)
    return f"Against nominal splits: {changes}." if changes else "Splits are nominal."


def saving(saving_veh: float) -> str:
    return f"Expected {'saving' if saving_veh >= 0 else 'cost'} against the schedule: {_delay_rate(abs(saving_veh))}."


def _delay_rate(delay_veh: float) -> str:
    if delay_veh < 1:
        return f"{60 * delay_veh:.1f} vehicle-minutes an hour"
    return f"{delay_veh:.1f} vehicle-hours an hour"


def _changes(plan: Plan, before: Plan) -> str:
    steps = ((phase, split - before.splits_s[phase]) for phase, split in plan.splits_s.items())
    return ", ".join(f"phase {phase} {step:+d} s" for phase, step in steps if step)


def floored(phases: list[int]) -> str:
    return f"No less green is allowed on {_phases(phases)}, which heavy traffic would fill."


def would_starve(phases: list[int]) -> str:
    return f"Splits are nominal: those designed would leave too little green on {_phases(phases)}."


def headroom(phases: list[int], multiple: float) -> list[str]:
    sentence = f"Splits and savings allow for {multiple - 1:.0%} more traffic on {_phases(phases)}, which can gap out."
    return [sentence] if phases else []


def _phases(phases: list[int]) -> str:
    return f"phase{'s' * (len(phases) > 1)} {', '.join(map(str, phases))}"


def unusual(movements: tuple[str, ...], which: Bools) -> list[str]:
    sentence = "Today is unlike any day in the history on {}, so the forecast leans on the latest counts."
    return [sentence.format(_names(movements, which))] if which.any() else []


def heavy(rise: float) -> str:
    return f"Most movements are {rise - 1:.0%} or more above usual, so the guards take that for the usual day."


def lifted(movements: tuple[str, ...], which: Bools) -> list[str]:
    sentence = "Forecast raised toward usual on {}: a fall there alone may be the detector's."
    return [sentence.format(_names(movements, which))] if which.any() else []


def ignored(movements: tuple[str, ...], faults: dict[str, Bools]) -> list[str]:
    """What screening set aside: a sentence for each kind of fault found."""
    return [
        f"Ignored {found.sum()} of today's readings as {fault} ({_names(movements, found.sum(axis=0) > 0)})."
        for fault, found in faults.items()
        if found.any()
    ]


def clamped(movements: tuple[str, ...], which: Bools) -> str:
    return f"Design flow kept near nominal, against the forecast, on {_names(movements, which)}."


def _names(movements: tuple[str, ...], which: Bools) -> str:
    if which.all():
        return "all movements"
    return ", ".join(name for name, chosen in zip(movements, which, strict=True) if chosen)

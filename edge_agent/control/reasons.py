"""Decisions, in the words of a traffic engineer.

A reason is one sentence: what was done, and after a colon its cause. Anything more is a note in the decision's
detail. A guard's note has that guard's function name for its `kind`.
"""

from edge_agent.arrays import Bools
from edge_agent.control.state import Decision, Note
from edge_agent.counts.calendar import Day, hh_mm
from edge_agent.timing.plans import Plan

# ---- Causes, which end a reason

WAS_OFF = "its time passed while the daemon was not running"
MISSED_AN_UPDATE = "a restart or new settings made the daemon miss a split update"
COUNTS_TOO_LATE = "counts came too late to extend the previous plan"
WINDOW_SKIPPED = "the clock change skipped the rest of its window"
FREE_OR_FLASH = "the schedule has free operation or flash here, which is left alone"
TOO_FEW_DAYS = "this day group was trained on too few days to forecast"
OMITS_A_PHASE = "a plan here omits a phase, so its delay cannot be weighed"
LOSING = "on the latest counts the running ones cause more delay, and are expected to go on doing so"
NEXT_PLAN_DUE = "the next plan is due"
FIXED_SPLITS = "this plan's splits cannot be changed"
OTHERS_NO_BETTER = "no others would save enough to be worth a change"
OTHERS_TOO_RISKY = "those that suit the forecast better would cost too much if the counts are false"
EXTENSION_TOO_RISKY = "extending the previous plan would cost too much if the counts are false"
EXTENSION_HARMFUL = "extending the previous plan is expected to add delay, or risks too much"
EARLY_START_TOO_RISKY = "an early start would cost too much if the counts are false"
EARLY_START_HARMFUL = "an early start suits the flows, but may well add delay"


def changed_lately(minutes: int) -> str:
    return f"they changed less than {minutes} minutes ago"


def better_later(best: Decision) -> str:
    return f"the forecast puts the best change at {hh_mm(best.minute)} (scheduled {hh_mm(best.nominal_minute)})"


def no_saving_yet(at: Decision) -> str:
    return f"the next (scheduled {hh_mm(at.nominal_minute)}) would save nothing worthwhile yet"


def why_now(at: Decision, window: range) -> str:
    """The cause of a plan change that no guard has forced."""
    if len(window) == 1:
        return "this plan change may not move"
    if at.minute < at.nominal_minute:
        return "the forecast already suits this plan better than the running one"
    if at.minute == at.nominal_minute:
        return "the forecast shows no gain from waiting"
    limit = ", and it may run no longer" if at.boundary == window[-1] else ""
    return f"until now the forecast suited the previous plan better{limit}"


# ---- Reasons

FIRST_PLAN = "The day starts on its scheduled plan, as there are no counts yet to forecast from."


def plan_change(at: Decision, new_splits: bool, cause: str) -> str:
    minutes = at.minute - at.nominal_minute
    when = f"{abs(minutes)} min {'late' if minutes > 0 else 'early'}" if minutes else "On time"
    return f"{when}, with {'new' if new_splits else 'the scheduled'} splits: {cause}."


def as_scheduled(at: Decision, cause: str) -> str:
    if at.minute == at.nominal_minute:
        return f"Scheduled time and splits: {cause}."
    return f"Scheduled splits from {hh_mm(at.minute)} (scheduled time {hh_mm(at.nominal_minute)}): {cause}."


def awaiting_schedule(at: Decision, cause: str) -> str:
    return f"Keeping the running plan until its scheduled end at {hh_mm(at.nominal_minute)}: {cause}."


def keeping_plan(cause: str) -> str:
    return f"Keeping the running plan: {cause}."


def keeping_splits(cause: str) -> str:
    return f"Keeping the running splits: {cause}."


def split_update(plan: Plan, running: Plan, saving_veh: float) -> str:
    rate = f"{60 * saving_veh:.1f} vehicle-minutes" if saving_veh < 1 else f"{saving_veh:.1f} vehicle-hours"
    return f"Splits updated ({_changes(plan, running)}), to save {rate} an hour."


def pulled_back(plan: Plan, running: Plan) -> str:
    return f"Splits updated ({_changes(plan, running)}): the running ones now risk too much on today's counts."


def back_to_scheduled_splits(cause: str) -> str:
    return f"Back to the scheduled splits: {cause}."


# ---- Notes on the counts and the forecast


def ignored(movements: tuple[str, ...], fault: str, found: Bools) -> Note:
    names = _names(movements, found.sum(axis=0) > 0)
    return Note("detector_check", f"Ignored {found.sum()} of today's counts as {fault} ({names}).")


def unusual(movements: tuple[str, ...], which: Bools) -> Note:
    names = _names(movements, which)
    text = f"Today is unlike any day in the history on {names}, so the forecast leans on the latest counts."
    return Note("unusual_day", text)


def heavy(rise: float) -> Note:
    text = f"Most movements are {rise - 1:.0%} or more above typical, so the guards check plans against such a day."
    return Note("corroborated_day", text)


def raised(movements: tuple[str, ...], which: Bools) -> Note:
    text = f"Forecast raised toward typical on {_names(movements, which)}: a fall there alone may be the detector's."
    return Note("no_lone_fall", text)


def headroom(phases: list[int], multiple: float) -> Note:
    text = f"Splits and savings allow for {multiple - 1:.0%} more traffic on {_phases(phases)}, which can gap out."
    return Note("headroom", text)


# ---- Notes on the plan

NOT_ADJUSTABLE = Note(
    "not_adjustable", "The scheduled splits stay: this plan omits a phase, or its cycle has no room for the minimums."
)
NO_SAVING = Note("no_saving", "The scheduled splits stay: the forecast shows no saving against them.")
TOO_RISKY = Note("too_risky", "The scheduled splits stay: those designed would cost too much if the counts are false.")
RISK_LIMITED = Note("too_risky", "Kept nearer the schedule than the forecast asks, in case the counts are false.")
SHORT_OF_SCHEDULE = Note(
    "short_of_schedule", "The scheduled splits are expected to do better, but a limit keeps these from them for now."
)
NOT_EARLY = Note("harmful_out_of_period", "The guards refused an early start.")
NOT_EXTENDED = Note("harmful_out_of_period", "The guards refused to extend the previous plan.")
LOSSES_CUT = Note("cut_losses", "The last interval lost more against the schedule than the risk limit allows.")


def clamped(movements: tuple[str, ...], which: Bools) -> Note:
    return Note("clamp", f"Design flow kept near the schedule's, against the forecast, on {_names(movements, which)}.")


def invalid(fault: Exception) -> Note:
    return Note("invalid_splits", f"The scheduled splits stay, because in those designed {fault}.")


def floored(phases: list[int]) -> Note:
    return Note("floor", f"No less green is allowed on {_phases(phases)}, which heavy traffic would fill.")


def would_starve(phases: list[int]) -> Note:
    text = f"The scheduled splits stay: those designed would leave too little green on {_phases(phases)}."
    return Note("floor", text)


# ---- Parts of sentences


def clock(day: Day, boundary: int) -> str:
    return hh_mm(day.minute(boundary))


def _changes(plan: Plan, before: Plan) -> str:
    steps = ((phase, split - before.splits_s[phase]) for phase, split in plan.splits_s.items())
    return ", ".join(f"phase {phase} {step:+d} s" for phase, step in steps if step)


def _phases(phases: list[int]) -> str:
    return f"{'phases' if len(phases) > 1 else 'phase'} {', '.join(map(str, phases))}"


def _names(movements: tuple[str, ...], which: Bools) -> str:
    if which.all():
        return "all movements"
    return ", ".join(name for name, chosen in zip(movements, which, strict=True) if chosen)

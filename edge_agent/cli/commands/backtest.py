"""`backtest`."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for
from edge_agent.cli.study_io import Request, drafts, parse_weekdays, progress_bar, show
from edge_agent.config.load import load_config
from edge_agent.corridor.timing import FREE
from edge_agent.counts.faults import find_faults
from edge_agent.errors import InputError, quoted
from edge_agent.model.days import servable_vph
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.simulation import build_scene
from edge_agent.study.backtest.plans_file import PlansFile
from edge_agent.study.backtest.policies import FREE_ALL_DAY, POLICIES, DayPlans, Policy
from edge_agent.study.backtest.scores import score_policies
from edge_agent.study.backtest.summary import backtest_document, delay_table, value_table
from edge_agent.study.backtest.verdict import Recommendation, judge
from edge_agent.study.backtest.walk import Backtest, OnPlans, walk_forward
from edge_agent.study.findings import counted
from edge_agent.study.microsim.summary import microsim_document, microsim_tables
from edge_agent.study.microsim.trial import PlanLog, Results, SumoTrial, run_trial

MAX_VALUE_PER_HOUR = 1e9


def main(
    request: Request,
    policies: Sequence[Policy],
    value_per_hour: float,
    plans_path: Path | None,
    trial: SumoTrial | None,
) -> None:
    assert request.first
    if not request.history:
        raise InputError(f"{request.config} is a site file, which names no counts. Give count files or folders too.")
    if not 0 <= value_per_hour <= MAX_VALUE_PER_HOUR:
        raise InputError(f"--value-per-hour {value_per_hour:g} is out of range. Give 0 to {MAX_VALUE_PER_HOUR:,.0f}.")
    config, weekdays = load_config(request.config), parse_weekdays(request.days)
    if FREE_ALL_DAY in policies and not config.control.actuated:
        raise InputError("--policies: only an actuated signal can run free. Set control.actuated: true, or remove it.")
    with ExitStack() as stack:
        report, plans = stack.enter_context(drafts(request, config, request.report, plans_path))
        scene = trial and build_scene(config.site, Path(stack.enter_context(TemporaryDirectory(prefix="edge-agent-"))))
        history, log = history_for(config, request.history), PlanLog(trial.policies if trial else ())
        on_plans = _telling(log, *([PlansFile(plans, config.site.intersection.phases)] if plans else []))
        on_progress = stack.enter_context(progress_bar())
        backtest = walk_forward(config, history, request.first, request.last, weekdays, on_plans, on_progress, policies)
        simulated = None
        if trial and scene:
            traffic = find_faults(history, request.last or date.max, servable_vph(config)).corrected()
            simulated = run_trial(trial, scene, backtest, traffic, log, on_progress, output.notify)
        # The JSON has figures for every policy that was asked for. People are shown those that really ran.
        shown, shown_in_sumo = backtest.as_run(), simulated and _without(simulated, backtest.never_forecast)
        scores = score_policies(shown, value_per_hour)
        recommendation = judge(shown, scores, value_per_hour, shown_in_sumo)
        if report:
            on_progress("Drawing the report", 1)
            from edge_agent.study.report.backtest import backtest_report

            report.write(backtest_report(shown, scores, recommendation, value_per_hour, shown_in_sumo).encode())
    if backtest.left_out:
        output.notify(f"Not scored: {counted(len(backtest.left_out), 'day')}. --json and --report say why.")
    if request.as_json:
        _print_json(backtest, recommendation, value_per_hour, simulated)
        return
    if backtest.never_forecast:
        output.notify(f"Left out for never making a forecast: {', '.join(backtest.never_forecast)}.")
    tables = [delay_table(scores), value_table(scores, value_per_hour, recommendation.no_yearly_figure)]
    if shown_in_sumo:
        tables += microsim_tables(shown_in_sumo)
    show(recommendation.verdict, tables, [plans_path, request.report], recommendation.notes)


def _without(simulated: Results, policies: Sequence[str]) -> Results:
    kept = tuple(name for name in simulated.trial.policies if name not in policies)
    return replace(simulated, trial=replace(simulated.trial, policies=kept))


def _telling(*listeners: PlanLog | PlansFile) -> OnPlans:
    def tell(day: date, by_policy: dict[str, DayPlans]) -> None:
        for listener in listeners:
            listener.add(day, by_policy)

    return tell


def _print_json(
    backtest: Backtest, recommendation: Recommendation, value_per_hour: float, simulated: Results | None
) -> None:
    document = backtest_document(backtest, score_policies(backtest, value_per_hour), recommendation, value_per_hour)
    if simulated:
        document["sumo"] = microsim_document(simulated)
    print(json.dumps(document, indent=2, allow_nan=False))


def chosen_policies(text: str | None) -> list[Policy]:
    """The forecasting policies that --policies names, and the others, which they are measured against."""
    names = chosen_names("--policies", text, (*(policy.name for policy in POLICIES), FREE))
    if not any(policy.live and policy.name in names for policy in POLICIES):
        live = ", ".join(policy.name for policy in POLICIES if policy.live)
        raise InputError(f"--policies names none that forecasts. Add one of {live}.")
    chosen = [policy for policy in POLICIES if policy.name in names or not policy.live]
    return [*chosen, FREE_ALL_DAY] if text and FREE in names else chosen


def sumo_trial(
    backtested: tuple[str, ...],
    wanted: bool,
    days: int | None,
    seeds: int | None,
    policies: str | None,
    control: str | None,
    jobs: int | None,
    cache: Path | None,
) -> SumoTrial | None:
    """What the --sumo flags ask for, checked before any work is done. The first policy backtested is the baseline."""
    given = {"days": days, "seeds": seeds, "policies": policies, "control": control, "jobs": jobs, "cache": cache}
    if not wanted:
        if stray := [name for name, value in given.items() if value is not None]:
            raise InputError(f"--sumo-{stray[0]} does nothing without --sumo. Add that too.")
        return None
    usual = SumoTrial(backtested)
    chosen = chosen_names("--sumo-policies", policies, usual.policies)
    return SumoTrial(
        policies=tuple(dict.fromkeys((backtested[0], *chosen))),
        controls=tuple(
            map(SignalControl, chosen_names("--sumo-control", control, tuple(kind.value for kind in SignalControl)))
        ),
        days=days or usual.days,
        seeds=seeds or usual.seeds,
        jobs=jobs or usual.jobs,
        cache=cache and _writable_folder(cache),
    )


def chosen_names(flag: str, text: str | None, known: tuple[str, ...]) -> tuple[str, ...]:
    names = known if text is None else [name.strip().lower() for name in text.split(",")]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"{flag}: {quoted(unknown[0])} is not known. Choose from {', '.join(known)}.")
    return tuple(name for name in known if name in names)


def _writable_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--sumo-cache {folder}: {error.strerror}. Name a folder that can be written.") from None
    return folder

"""`backtest`, given a corridor file."""

import json
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from edge_agent.cli import output
from edge_agent.cli.commands.backtest import chosen_names
from edge_agent.cli.study_io import Request, drafts_beside, parse_weekdays, progress_bar, show
from edge_agent.config.corridor import CorridorConfig
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.timing import FREE
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.sim.sumo.corridor.scene import CorridorScene, build_corridor_scene
from edge_agent.study.corridor import backtest_summary as summary
from edge_agent.study.corridor import microsim_summary
from edge_agent.study.corridor.backtest import LIVE, POLICIES, CorridorBacktest, backtest_corridor
from edge_agent.study.corridor.counts import read_counts
from edge_agent.study.corridor.microsim import CorridorResults, TrialDay, run_corridor_trial
from edge_agent.study.corridor.plans_file import plans_csv
from edge_agent.study.findings import OnProgress
from edge_agent.study.microsim.trial import SumoTrial, evenly_spaced


def chosen_policies(config: CorridorConfig, text: str | None, retime_first: bool = False) -> tuple[str, ...]:
    """Today's timing, free operation and the master's own schedule always run: the rest are measured against them."""
    named = chosen_names("--policies", text, tuple(POLICIES))
    if text and "nominal" in named and not config.timing:
        raise InputError(f"--policies: nominal is today's timing, and {config.path} has none. Add corridor.timing.")
    baselines = ("nominal", FREE) if config.timing else (FREE,)
    if set(LIVE) & set(named) and (retime_first or not config.timing):
        named = (*named, "retimed")
    return (*baselines, *(name for name in POLICIES if name in named and name not in ("nominal", FREE)))


def main(
    request: Request,
    config: CorridorConfig,
    policies: tuple[str, ...],
    plans_path: Path | None,
    trial: SumoTrial | None,
    retime_first: bool = False,
) -> None:
    assert request.first
    weekdays, last = parse_weekdays(request.days), request.last or date.max

    def is_wanted(day: date) -> bool:
        return day <= last and WEEKDAYS[day.weekday()] in weekdays

    today = load_timing(config.timing, config.corridor) if config.timing else None
    with ExitStack() as stack:
        report, plans = stack.enter_context(drafts_beside(config.inputs, request.report, plans_path))
        scene = None
        if trial:  # First, so that a corridor that SUMO cannot run is refused before the long work.
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="edge-agent-")))
            scene = build_corridor_scene(config.corridor, [site.site for site in config.sites], folder)
        on_progress = stack.enter_context(progress_bar())
        histories = read_counts(config, output.notify, lambda doing, done: on_progress(doing, 0))
        backtest = backtest_corridor(
            config, histories, today, policies, is_wanted, request.first, on_progress, retime_first
        )
        simulated = _in_sumo(backtest, trial, scene, on_progress) if trial and scene else None
        if plans:
            plans.write(plans_csv(backtest).encode())
        if report:
            from edge_agent.study.report.corridor_backtest import corridor_backtest_report

            report.write(corridor_backtest_report(backtest, simulated).encode())
    if request.as_json:
        in_sumo = {"sumo": microsim_summary.corridor_sumo_document(simulated)} if simulated else {}
        print(json.dumps(summary.document(backtest, simulated) | in_sumo, indent=2, allow_nan=False))
        return
    tables, notes = (
        [summary.cost_table(backtest), summary.live_table(backtest)],
        summary.caveats(backtest, simulated)[1:],
    )
    if simulated:
        tables += microsim_summary.corridor_sumo_tables(simulated)
        notes += microsim_summary.corridor_sumo_points(simulated)
    show(summary.verdict(backtest, simulated), tables, [plans_path, request.report], notes)


def _in_sumo(
    backtest: CorridorBacktest, trial: SumoTrial, scene: CorridorScene, on_progress: OnProgress
) -> CorridorResults:
    dates = evenly_spaced(list(backtest.ran), trial.days)
    days = [TrialDay(day, backtest.days.flows_vph[day], backtest.ran[day]) for day in dates]
    return run_corridor_trial(trial, scene, days, on_progress, output.notify)

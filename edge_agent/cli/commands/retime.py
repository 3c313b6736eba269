"""`retime`."""

import json
from datetime import date
from pathlib import Path

from threadpoolctl import threadpool_limits

from edge_agent.cli import output
from edge_agent.cli.study_io import drafts_beside, progress_bar, require_reports_extra, show
from edge_agent.config.corridor import CorridorConfig, corridor_of_one, is_corridor_file, load_corridor
from edge_agent.config.load import read_site_file
from edge_agent.config.timing_file import load_timing, timing_text
from edge_agent.corridor.design import Limits
from edge_agent.corridor.timing import Timing
from edge_agent.errors import InputError
from edge_agent.site_draft.write_utdf import utdf_files, utdf_notice
from edge_agent.study.corridor.counts import prepare_days, read_counts
from edge_agent.study.corridor.recommendation import document, tables, verdict
from edge_agent.study.corridor.retiming import Retiming, check_limits, retime

_READING_SHARE = 0.1
"""Of the progress bar."""


def main(
    path: Path,
    history: list[Path],
    first: date | None,
    last: date | None,
    limits: Limits,
    out: Path | None,
    as_json: bool,
    report: Path | None,
    utdf_folder: Path | None = None,
    reserves: bool = True,
) -> None:
    if report:
        require_reports_extra()
    if utdf_folder and utdf_folder.exists() and not utdf_folder.is_dir():
        raise InputError(f"--utdf: {utdf_folder} is a file. Name a folder, which gets a file for each plan.")
    config = corridor_or_site(path, history)
    check_limits(config.corridor, limits)
    today = load_timing(config.timing, config.corridor) if config.timing else None
    with (
        drafts_beside(config.inputs, out, report) as (timing_file, report_file),
        threadpool_limits(1),
        progress_bar() as on_progress,
    ):
        histories = read_counts(config, output.notify, lambda doing, done: on_progress(doing, _READING_SHARE * done))
        result = retime(
            config.corridor,
            prepare_days(config, histories, first, last),
            today,
            limits,
            lambda doing, done: on_progress(doing, _READING_SHARE + (1 - _READING_SHARE) * done),
            reserves,
        )
        if timing_file:
            timing_file.write(timing_text(result.with_reserves, _comments(result)).encode())
        if report_file:
            from edge_agent.study.report.retiming import retiming_report

            on_progress("Drawing the report", 1)
            report_file.write(retiming_report(result, config).encode())
    if utdf_folder:
        _write_utdf(config, result.with_reserves, utdf_folder, out)
    if as_json:
        print(json.dumps(document(result), indent=1))
    else:
        show(verdict(result), tables(result), [out, report])


def corridor_or_site(path: Path, history: list[Path]) -> CorridorConfig:
    """A corridor file names its own counts. A site file with `history` is a corridor of one."""
    if is_corridor_file(path):
        if history:
            raise InputError(f"{path} is a corridor file, which names each signal's counts. Remove {history[0]}.")
        return load_corridor(path)
    site = read_site_file(path, secrets=False).config
    if not history:
        raise InputError(f"{path} is a site file, which names no counts. Give count files or folders too.")
    return corridor_of_one(path, site, history)


def _write_utdf(config: CorridorConfig, timing: Timing, folder: Path, *written: Path | None) -> None:
    texts = utdf_files(config.corridor, timing)
    with drafts_beside([*config.inputs, *written], *(folder / name for name in texts)) as files:
        for file, text in zip(filter(None, files), texts.values(), strict=True):
            file.write(text.encode())
    output.notify(f"{folder}: {utdf_notice(config.corridor, timing)}")


def _comments(result: Retiming) -> list[str]:
    dates = list(result.days.flows_vph)
    return [f"Made by edge-agent retime, from the counts of {dates[0]} to {dates[-1]}.", verdict(result).headline]

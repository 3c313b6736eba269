import base64
import csv
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from datetime import timedelta
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from edge_agent.cli.app import main
from edge_agent.cli.study_io import parse_weekdays
from edge_agent.config.load import load_config
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.history.write import write_history
from edge_agent.study.backtest.policies import POLICIES
from tests.support.peers import required
from tests.support.processes import edge_agent
from tests.support.sites import UNUSUAL, config_with, history_for, write_site
from tests.support.studies import GDOT_SITE

FIRST = UNUSUAL - timedelta(days=1)
NAMES = ("<b>N & 北", "_$x^$")


@pytest.fixture
def inputs(tmp_path):
    """Arguments for four weeks of synthetic counts, at a site whose names are markup."""
    groups = zip(GDOT_SITE["lane_groups"].items(), NAMES, strict=True)
    lane_groups = {key: group | {"movements": [name]} for (key, group), name in groups}
    path = write_site(tmp_path, site=GDOT_SITE | {"id": "<i>5th & Main", "lane_groups": lane_groups})
    vehicles = history_for(config_with(site=GDOT_SITE), 28).vehicles
    write_history(History(load_config(path).calendar, NAMES, vehicles), tmp_path / "counts.csv")
    return tmp_path / "counts.csv", "-c", path


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def opened(path):
    """The page as Chromium built it."""
    chromium = required(shutil.which("chromium"), "chromium")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += ["--no-first-run", f"--user-data-dir={path.parent / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    return Page(subprocess.check_output([chromium, *flags, "--dump-dom", path.as_uri()], text=True, timeout=240))


@pytest.mark.parametrize(("command", "charts"), [(["analyze"], 13), (["backtest", "--from", FIRST], 13)])
def test_a_report_is_self_contained_opens_with_its_verdict_and_keeps_names_as_text(inputs, tmp_path, command, charts):
    result = edge_agent(*command, *inputs, "--json", "--report", tmp_path / "report.html")
    assert (result.returncode, result.stderr) == (0, "")
    page = opened(tmp_path / "report.html")
    assert re.search(f"<i>5th & Main\\s+{re.escape(json.loads(result.stdout)['verdict']['headline'])}", page.text)
    assert not page.tags & {"b", "i", "script", "link"}
    assert len(page.links) == charts
    images = [base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True) for link in page.links]
    drawn = " ".join(text for image in images for text in ElementTree.fromstring(image).itertext())
    assert all(name in drawn for name in (NAMES if command == ["analyze"] else ["paper-times"]))


def test_analyze_prints_the_verdict_and_tables_for_the_days_and_horizon_asked(inputs):
    options = ["--days", "mon-thu", "--at", "7:30", "--until", "12:00", "--step", 30, "--periods", 3, "--to", FIRST]
    result = edge_agent("analyze", *inputs, *options)
    assert result.returncode == 0
    assert re.search(r"from 07:30 to 12:00 beats the mean day on \d+ of 15 Mon-Thu", " ".join(result.stdout.split()))
    assert re.findall(r"^ +(\d) +[\d.]+% ", result.stdout, re.MULTILINE) == ["1", "2", "3"]


def test_backtest_writes_every_plan_of_every_day(inputs, tmp_path):
    result = edge_agent("backtest", *inputs, "--from", FIRST, "--plans", tmp_path / "plans.csv")
    assert "Of possible" in result.stdout
    header, *rows = csv.reader((tmp_path / "plans.csv").read_text().splitlines())
    assert header == ["date", "policy", "start", "cycle", "split_2", "split_4", "split_6"]
    plans = Counter(row[1] for row in rows)
    assert list(plans) == [policy.name for policy in POLICIES]
    assert [plans[name] for name in ("nominal", "paper-times", "paper", "static", "bound")] == [*[2 * 7] * 4, 2 * 96]
    assert min(plans.values()) == 2 * 7
    assert rows[0][:4] == [str(FIRST), "nominal", "00:00", "90"]
    assert all(int(row[3]) == int(row[4]) + int(row[5]) for row in rows)


def test_a_backtest_with_no_history_to_forecast_from_shows_no_forecasting_policy(inputs, tmp_path):
    early = UNUSUAL - timedelta(days=22)
    command = ["backtest", *inputs, "--from", early, "--to", early]
    shown = edge_agent(*command, "--report", tmp_path / "report.html")
    assert shown.stdout.startswith("Backtest again with a later --from")
    for text in (shown.stdout, Page((tmp_path / "report.html").read_text()).text):
        assert "static" in text
        assert not re.search("paper|no-refresh", text)
    document = json.loads(edge_agent(*command, "--json").stdout)
    assert document["never_forecast"] == [policy.name for policy in POLICIES if policy.live]
    assert list(document["policies"]) == [policy.name for policy in POLICIES]


def test_fewer_policies_give_the_same_figures_for_those_that_run(inputs):
    every, some = (
        json.loads(edge_agent("backtest", *inputs, "--from", UNUSUAL, "--json", *flags).stdout)["policies"]
        for flags in ([], ["--policies", "Delay"])
    )
    assert some == {name: every[name] for name in ("nominal", "delay", "static", "bound")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyze", "--at", "10:07"], "multiple of 15 minutes"),
        (["analyze", "--at", "ten"], "not a time of day"),
        (["analyze", "--until", "09:00"], "is not after --at"),
        (["analyze", "--periods", 25], "only 24 periods"),
        (["analyze", "--from", "2030-01-01", "--report", "old.html"], "No counts fall within"),
        (["analyze", "--report", "site.yaml"], "already reads or writes"),
        (["analyze", "--report", "."], "not a regular file"),
        (["backtest", "--from", "2020-01-01", "--plans", "new.csv", "--report", "old.html"], "no earlier day"),
        (["backtest", "--from", "2030-01-01", "--plans", "new.csv"], "has counts"),
        (["backtest", "--from", FIRST, "--to", "2025-01-01"], "Swap them"),
        (["backtest", "--from", FIRST, "--value-per-hour", "nan"], "out of range"),
        (["backtest", "--from", FIRST, "--policies", "static"], "names none that forecasts"),
        (["backtest", "--from", FIRST, "--policies", "delay,best"], "'best' is not known"),
        (["backtest", ".", "--from", FIRST, "--plans", "new.csv"], "taken for a count file"),
        (["backtest", "--from", FIRST, "--plans", "counts.csv"], "already reads or writes"),
        (["backtest", "--from", FIRST, "--plans", "old.html", "--report", "old.html"], "already reads or writes"),
        (["backtest", "--from", FIRST, "--report", "old.html", "--plans", "counts.csv/p"], "cannot be written"),
    ],
)
def test_a_bad_request_exits_2_and_changes_no_file(inputs, tmp_path, monkeypatch, capsys, arguments, message):
    (tmp_path / "old.html").write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["edge-agent", *map(str, (*arguments, *inputs))])
    with pytest.raises(SystemExit, match="2"):
        main()
    printed = capsys.readouterr()
    assert not printed.out
    assert message in printed.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_only_a_report_needs_the_reports_extra_and_says_so_before_reading_anything(inputs, tmp_path):
    script = "import sys; sys.modules.update(matplotlib=None, jinja2=None); from edge_agent.cli.app import main; main()"

    def without_extra(*arguments):
        return subprocess.run([sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True)

    assert without_extra("backtest", *inputs, "--from", UNUSUAL).returncode == 0
    result = without_extra("analyze", "absent.csv", *inputs[1:], "--report", tmp_path / "report.html")
    assert result.returncode == 1
    assert 'pip install ".[reports]"' in result.stderr


def test_weekdays():
    assert parse_weekdays("Mon-Thu") == ("mon", "tue", "wed", "thu")
    assert parse_weekdays("sat-mon, Wednesday") == ("mon", "wed", "sat", "sun")
    for text in ("", "t", "mon-", "mon-tue-wed", "weekend"):
        with pytest.raises(InputError, match="--days"):
            parse_weekdays(text)

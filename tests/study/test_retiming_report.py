"""The report of `retime`, on given timings and synthetic flows. Only the last test runs the search."""

import base64
import json
import random
import re
from dataclasses import replace
from datetime import date, timedelta
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

from edge_agent.config.corridor import load_corridor
from edge_agent.corridor.design import Limits
from edge_agent.corridor.links import Link, link_savings
from edge_agent.corridor.progression import GreenWindow, mean_traffic, progression
from edge_agent.corridor.timing import ALWAYS_FREE, CorridorPlan, SignalPlan, Timing
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.study.corridor.counts import CorridorDays
from edge_agent.study.corridor.retiming import Retiming
from edge_agent.study.corridor.totals import totals
from edge_agent.study.report import drawing
from edge_agent.study.report.retiming import retiming_report
from edge_agent.study.report.time_space import time_space_figure
from tests.support.corridors import write_corridor
from tests.support.processes import edge_agent

MONDAY = date(2024, 5, 6)
SPLITS = {1: 15, 2: 45, 3: 15, 4: 25, 5: 15, 6: 45, 7: 15, 8: 25}
GREEN_S = 40
LINK_S = 36
"""500 m at 50 km/h."""


def street(folder, signals=3, main=(2, 6), names=None):
    """Crossroads 500 m apart, where every phase clears in 5 s. `main` is the phases of EB and WB."""
    path = write_corridor(folder, signals, distance_m=500)
    throughs = dict(zip(("EB", "WB", "NB", "SB"), [*main, *sorted({2, 4, 6, 8} - set(main))], strict=True))
    groups = {way: {"movements": [f"{way}T"], "phase": phase, "lanes": 2} for way, phase in throughs.items()}
    groups |= {f"{way}L": {"movements": [f"{way}L"], "phase": n - 1, "lanes": 1} for way, n in throughs.items()}
    for number in range(1, signals + 1):
        file = folder / f"s{number}.yaml"
        site = {
            "id": (names or {}).get(number, f"s{number}"),
            "timezone": "UTC",
            "lane_groups": {name: group | {"saturation_flow": 1800} for name, group in groups.items()},
            "phases": {n: {"min_green": 5, "yellow": 4, "red_clear": 1} for n in SPLITS},
            "rings": [[[1, 2], [3, 4]], [[5, 6], [7, 8]]],
            "coordinated_phases": [2, 6],
        }
        site["phases"][4] |= {"walk": 7, "ped_clear": 11, "max_green": 33}
        file.write_text(json.dumps({"version": 1, "site": site, "timing": {"cycle": 100}}, indent=1))
    return load_corridor(path)


def timed(corridor, offsets_s, reference="end-of-green", name="day", splits=SPLITS):
    plans = {s.id: SignalPlan(offset_s % 100, splits) for s, offset_s in zip(corridor.signals, offsets_s, strict=False)}
    day = ((0, "free"), (360, name), (1260, "free"))
    return Timing(reference, {name: CorridorPlan(100, plans)}, dict.fromkeys(WEEKDAYS, day))


def flows(corridor):
    usual = {"EBT": 900.0, "WBT": 300.0, "NBT": 200.0, "SBT": 200.0}
    return [np.array([usual.get(m, 60.0) for m in signal.intersection.movements]) for signal in corridor.signals]


def retiming(corridor, timing, today, hours=range(24), count=2):
    counted = np.where(np.isin(np.arange(24), hours), 1.0, np.nan)[:, None]
    days = {MONDAY + timedelta(n): tuple(counted * own for own in flows(corridor)) for n in range(count)}
    return Retiming(
        corridor=corridor,
        days=CorridorDays(days, {}, [date(2024, 5, 1), date(2024, 5, 2), date(2024, 5, 4)]),
        limits=Limits(),
        timing=timing,
        today=today,
        retimed=totals(corridor, timing, days),
        nominal=today and totals(corridor, today, days),
        free=totals(corridor, ALWAYS_FREE, days),
        links=link_savings(corridor, timing, days),
    )


def tables(html, caption):
    """Each table with that caption, as its rows by their first cell."""
    found = []
    for body in re.findall(rf"<caption>{re.escape(caption)}</caption>(.*?)</table>", html, re.S):
        rows = [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in body.split("<tr>")[1:]]
        found.append({unescape(first): list(map(unescape, rest)) for first, *rest in rows})
    return found


def drawn(html):
    images = map(base64.b64decode, re.findall(r'base64,([^"]*)"', html))
    return " ".join(text for image in images for text in ElementTree.fromstring(image).itertext())


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return street(tmp_path_factory.mktemp("street"))


@pytest.mark.parametrize(("reference", "start_s"), [("end-of-green", 70), ("start-of-green", 10)])
def test_the_offset_places_the_green_by_its_reference(config, reference, start_s):
    way = progression(config.corridor, timed(config.corridor, [10, 0, 0], reference), "day", None, True)
    assert way.stop_lines[0].programmed == [GreenWindow(start_s, GREEN_S)]


def test_offsets_of_the_travel_time_give_the_whole_green_one_way(config):
    timing = timed(config.corridor, [0, LINK_S, 2 * LINK_S], "start-of-green")
    east, west = (progression(config.corridor, timing, "day", None, forward) for forward in (True, False))
    assert east.band == east.programmed_band == GreenWindow(0, GREEN_S)
    assert [(line.position_m, line.reached_s) for line in west.stop_lines] == [(1000, 0), (500, 36), (0, 72)]
    # Leaving s3 in its green, 72 to 112, is reaching s2 at 8 to 48. That is green from 36, and then s1 is red.
    assert west.link_bands == [[GreenWindow(0, 12)], [GreenWindow(64, 12)]]
    assert west.band is None


def test_the_main_street_is_drawn_where_the_cross_street_is_coordinated(tmp_path):
    corridor = street(tmp_path, main=(4, 8)).corridor
    [line, *_] = progression(corridor, timed(corridor, [0, 0, 0]), "day", flows(corridor), True).stop_lines
    # After the offset come phase 2's clearance and phase 3's split.
    assert line.programmed == [GreenWindow(20, 20)]
    [average] = line.average
    assert 5 < average.start_s < 20
    assert 20 < average.start_s + average.length_s < 40


def test_actuation_starts_the_coordinated_green_early_and_ends_it_on_time(config):
    corridor = config.corridor
    way = progression(corridor, timed(corridor, [80, 16, 52]), "day", flows(corridor), True)
    for line, offset_s in zip(way.stop_lines, [80, 16, 52], strict=True):
        [average] = line.average
        assert average.length_s > GREEN_S + 5
        assert (average.start_s + average.length_s) % 100 == pytest.approx(offset_s, abs=0.11)
    assert way.band.length_s > way.programmed_band.length_s == GREEN_S


def test_a_band_is_the_longest_run_of_drivers_who_meet_no_red(config):
    chance = random.Random(1)
    for _ in range(30):
        offsets_s = [chance.randrange(100) for _ in range(3)]
        timing, forward = timed(config.corridor, offsets_s, "start-of-green"), chance.random() < 0.5
        met_s = offsets_s if forward else offsets_s[::-1]
        passes = [all((t + n * LINK_S - o) % 100 < GREEN_S for n, o in enumerate(met_s)) for t in range(200)]
        longest_s = max(map(len, "".join("x" if each else " " for each in passes).split()), default=0)
        band = progression(config.corridor, timing, "day", None, forward).band
        assert (band.length_s if band else 0) == longest_s
        assert not band or passes[int(band.start_s)]


def test_the_drawing_has_distances_to_scale_and_bands_at_each_links_speed(config):
    first, second, third = config.corridor.signals
    corridor = replace(config.corridor, signals=(first, second, replace(third, distance_m=200, speed_kph=72)))
    timing = timed(corridor, [0, 36, 46], "start-of-green")
    with drawing.styled():
        figure = time_space_figure(corridor, 100, [progression(corridor, timing, "day", None, f) for f in (1, 0)])
    _, band, *_, programmed = figure.axes[0].collections
    outlines = [path.vertices[:6].round(6).tolist() for path in band.get_paths()]
    assert [[0, 0], [36, 500], [46, 700], [86, 700], [76, 500], [40, 0]] in outlines
    assert [[146, 700], [186, 700]] in [segment.tolist() for segment in programmed.get_segments()]


def test_a_plans_traffic_is_that_of_its_own_counted_hours(config):
    timing, by_hour = timed(config.corridor, [0, 0, 0]), np.arange(24.0)[:, None]
    assert mean_traffic(timing, "day", {MONDAY: [np.where(by_hour < 9, by_hour, np.nan)]})[0] == [7]
    assert mean_traffic(timing, "day", {MONDAY: [np.where(by_hour < 6, by_hour, np.nan)]}) is None


def test_the_report_of_a_new_timing(tmp_path):
    config = street(tmp_path, names={2: "<i>5th & $Main$"})
    corridor, site = config.corridor, tmp_path / "s3.yaml"
    site.write_text(
        "# Check every line marked GUESS.\n" + site.read_text().replace('"UTC",', '"UTC",  # GUESS: a zone')
    )
    result = retiming(corridor, timed(corridor, [0, 36, 72], name="<b>am"), timed(corridor, [0, 86, 72]))
    result = replace(result, links=[Link("s1", "<i>5th & $Main$", 500, 9.0), Link("<i>5th & $Main$", "s3", 2000, 0.4)])
    html = retiming_report(result, config)

    assert re.findall("<h2>(.*?)</h2>", html)[0].startswith("Install the new timing")
    assert not re.search("<[ib]>|<script", html)
    assert "<i>5th & $Main$" in drawn(html)
    [whole] = tables(html, "The whole corridor")
    assert whole[""] == ["Today", "New", "Change", "Free all day"]
    today, new, free = (each.travel_s[0] for each in (result.nominal, result.retimed, result.free))
    assert whole["Main-street travel time, EB (s)"] == [
        f"{today:.0f}", f"{new:.0f}", f"{new / today - 1:+.1%}", f"{free:.0f}"
    ]  # fmt: skip
    assert tables(html, "Plans and splits")[1]["<b>am"] == ["100", "36", *map(str, SPLITS.values())]
    phases = tables(html, "Phase settings that the timing rests on")[0]
    assert phases["Maximum green, in free"][:4] == ["25*", "60*", "25*", "33"]
    assert phases["Pedestrian clearance"][:4] == ["-", "-", "-", "11"]
    assert [cells[0] for cells in tables(html, "Day plans")[2].values()] == [
        "Mon-Sun", "00:00 free", "06:00 <b>am", "21:00 free"
    ]  # fmt: skip
    assert "Not worth coordinating: <i>5th & $Main$ to s3." in unescape(html)
    assert "1 line still marked GUESS" in html
    assert tables(html, "Lines still marked GUESS")[0]["s3.yaml"] == ["timezone (6)"]
    assert "2024-05-01 to 2024-05-02, 2024-05-04" in html


def test_when_todays_timing_is_kept_the_sheets_are_todays(config):
    corridor = config.corridor
    html = retiming_report(retiming(corridor, timed(corridor, [0, 37, 72]), timed(corridor, [0, 36, 72])), config)
    assert "<h2>Keep today" in html
    assert tables(html, "Plans and splits")[1]["day"][1] == "36"
    assert "GUESS" not in html


def test_running_free_has_no_plans_to_key_in_and_shows_todays_diagram(config):
    html = retiming_report(retiming(config.corridor, ALWAYS_FREE, timed(config.corridor, [0, 86, 72])), config)
    assert "<h2>Run free all day" in html
    assert tables(html, "The whole corridor")[0][""] == ["Today", "Free all day", "Change"]
    assert tables(html, "Plans and splits") == []
    assert tables(html, "Day plans")[0]["1"] == ["00:00 free"]
    assert "Cycle 100 s: day" in html
    stops = tables(html, "The whole corridor")[0]["Stops"][2]
    assert re.search(r"<li>Against today: delay \S+, stops (\S+)%, EB", html)[1] == f"{float(stops[:-1]):+z.0f}"
    assert "maximum greens that are assumed at every signal" in html


def test_a_reserve_plan_has_a_diagram_and_a_row_to_key_in(config):
    reserves = timed(config.corridor, [0, 40, 80], name="reserve-1").plans
    html = retiming_report(replace(retiming(config.corridor, ALWAYS_FREE, None), reserves=reserves), config)
    assert tables(html, "Plans and splits")[1]["reserve-1"][:2] == ["100", "40"]
    assert "A reserve: the schedule never calls it" in html


@pytest.mark.parametrize("signals", [1, 30])
def test_a_design_hour_with_no_timing_file(tmp_path, signals):
    config = street(tmp_path, signals)
    timing = timed(config.corridor, range(0, 30 * LINK_S, LINK_S), splits=SPLITS | {3: 20, 4: 20})
    html = retiming_report(retiming(config.corridor, timing, None, hours=[17], count=1), config)
    assert "the 1 h that the counts cover" in html
    assert not re.search(r"\bnan\b|>Today<", re.sub(r'base64,[^"]*', "", html) + drawn(html))
    assert [sheet["day"][5] for sheet in tables(html, "Plans and splits")] == ["20 †"] * signals
    assert ("through band" in drawn(html)) == (signals > 1)


def test_the_command_reports_the_timing_that_it_found(tmp_path):
    path, report = write_corridor(tmp_path, signals=2, days=1), tmp_path / "report.html"
    assert "already reads or writes" in edge_agent("retime", "-c", path, "--report", tmp_path / "s1.yaml").stderr
    done = edge_agent("retime", "-c", path, "--cycle", 100, "--max-plans", 1, "--no-free", "--json", "--report", report)
    assert done.returncode == 0, done.stderr
    document, html = json.loads(done.stdout), report.read_text("utf-8")
    assert f"<h2>{document['headline']}</h2>" in unescape(html)
    [(name, plan)] = document["plans"].items()
    assert tables(html, "Plans and splits")[1][name][:2] == ["100", str(plan["signals"]["s2"]["offset"])]

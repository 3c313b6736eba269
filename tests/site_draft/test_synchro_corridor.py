"""A corridor from Synchro's UTDF, and its timing written back as UTDF."""

import math
import re
from pathlib import Path
from random import Random

import numpy as np
import pytest

from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.timing import ALWAYS_FREE, programmed_greens
from edge_agent.errors import InputError
from edge_agent.site_draft.utdf import read_network
from edge_agent.site_draft.write_utdf import utdf_files
from edge_agent.study.corridor.counts import read_counts
from tests.support.networks import greens, network
from tests.support.sites import shared


@pytest.fixture
def init(command):
    def run(text, signals="1,2,3", flags=""):
        Path("net.csv").write_text(text)
        return command(f"init net.csv --intersection {signals} {flags}")

    return run


def worst_error_s(config, timing, expected):
    """Over the start and end of every green."""
    (plan,) = timing.plans.values()
    return max(
        abs(math.remainder(ours - theirs, plan.cycle_s))
        for signal in config.corridor.signals
        for phase, green in programmed_greens(signal, plan, timing.offset_reference).items()
        for ours, theirs in zip(green, expected(signal.id, phase), strict=True)
    )


def greens_in(*paths):
    nodes = read_network(list(map(Path, paths))).nodes
    return lambda name, phase: [nodes[name].number(record, f"D{phase}") for record in ("Start", "Yield")]


@pytest.mark.parametrize("starts", [True, False])
@pytest.mark.parametrize("reference", range(5))
def test_greens_fall_where_synchro_has_them_whatever_the_reference(init, written, reference, starts):
    assert "apart" not in init(network(reference, starts))
    config, timing = written()
    assert timing.offset_reference == ("start-of-green" if reference in (0, 3) else "end-of-green")
    # Half a second from rounding the offset, and up to one from rounding the splits.
    assert worst_error_s(config, timing, lambda name, phase: greens(int(name))[phase]) <= 1.5


def test_a_site_has_its_actuation_and_the_design_hour(init, written):
    assert "synthetic" in init(network())
    config, _ = written()
    signal = config.corridor.signals[0]
    assert signal.intersection.rings == (((1, 2), (3, 4)), ((6, 5), (7, 8)))
    assert signal.coordinated_phases == (2, 6)
    assert [signal.phases[n].recall for n in (1, 2, 4, 7, 8)] == ["none", "min", "pedestrian", "min", "max"]
    phase = signal.phases[2]
    assert (phase.passage_s, phase.max_green_s, phase.pedestrians_per_hour) == (2.5, 35.6, 20)
    assert config.sites[0].site.lane_groups["EBL"].bay_length == 61
    assert config.sites[0].control.actuated
    history = read_counts(config)[0]
    hour = dict(zip(history.movements, np.nansum(history.vehicles[max(history.vehicles)], axis=0), strict=True))
    assert (hour["EBT"], hour["NBL"], hour["SBT"]) == (801, 41, 163)


@pytest.mark.parametrize(("metric", "metres", "kph"), [(0, 0.3048, 1.609), (1, 1, 1)])
def test_links_are_followed_through_a_bend(init, written, metric, metres, kph):
    init(network(metric=metric))
    last = written()[0].corridor.signals[2]
    assert (last.distance_m, last.speed_kph) == pytest.approx((1800 * metres, 45 * kph), abs=0.1)


@pytest.mark.parametrize(
    ("signals", "order", "direction"),
    [("3,2,1", "321", "WB"), ("1,3,2", "123", "EB"), ("2.0 --intersection 1 --intersection 3", "123", "EB")],
)
def test_the_links_settle_the_order(init, written, signals, order, direction):
    init(re.sub(r"(?m)^([\w ]+),1,", r"\1,1.0,", network()), signals, "-o street")
    found = written("street/corridor.yaml")[0].corridor.signals
    assert ("".join(signal.id for signal in found), found[0].direction) == (order, direction)


def test_a_signal_on_a_diagonal_has_its_own_direction(init, written):
    text = network().replace("INTID,EB,WB", "INTID,EB,WB,NE").replace("WBL,WBT", "WBL,WBT,NEL,NET,SWL,SWT")
    text = re.sub(r"(?m)^((?:Up ID|Distance|Speed),3),(\d+),.*", r"\1,,,\2", text)
    text = re.sub(r"(?m)^((?:Lanes|Phase1|SatFlow|Volume),3(?:,\d+){4})", r"\1,,,,", text)
    init(text)
    assert [signal.direction for signal in written()[0].corridor.signals] == ["EB", "EB", "NE"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Cycle Length,2,90", "Cycle Length,2,45", "signal 2 is half-cycled"),
        ("Cycle Length,2,90", "Cycle Length,2,100", "signal 2 runs 100 s, not 90 s"),
        ("Control Type,3,3", "Control Type,3,1", "signal 3 is uncoordinated"),
    ],
)
def test_timing_that_no_plan_can_hold_is_left_out_with_the_reason(init, written, old, new, message):
    assert message in init(network().replace(old, new))
    assert written()[1] is None


def test_uncoordinated_signals_run_free(init, written):
    init(re.sub(r"(Control Type,\d),3", r"\1,1", network()))
    assert written()[1] == ALWAYS_FREE


def test_a_signal_that_is_passed_over_and_an_edited_offset_are_named(init):
    said = init(re.sub(r"Offset,3,.*", "Offset,3,5", network()), "1,3")
    assert "Signal 2 stands between 1 and 3" in said
    assert "Signal 3: its Offset and Start records are" in said


@pytest.mark.parametrize(
    ("old", "new", "signals", "message"),
    [
        ("MaxGreen,2,7.7", "MaxGreen,2,4.7", "1,2,3", "plan synchro, signal 2: the rings do not fill.*phases 1, 2"),
        (",90\n", ",95\n", "1,2,3", "do not fill the 95 s cycle: there are 90 s in phases 1, 2, 3, 4"),
        ("Up ID", "Other", "1,2", "do not join"),
        ("", "", "1,9", "'9' is not a signal"),
        ("", "", "1,2,1", "listed twice"),
        ("", "", "1,2 --speed 50", "gives the direction"),
        ("", "", "1,2 -o timing-today.yaml", "another of the corridor's files"),
    ],
)
def test_a_refusal_writes_nothing(init, old, new, signals, message):
    with pytest.raises(InputError, match=message):
        init(network().replace(old, new), signals)
    assert list(Path().iterdir()) == [Path("net.csv")]


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_network_gives_a_corridor_that_loads_or_a_clean_refusal(init, written, seed):
    random = Random(seed)
    for _ in range(5):
        rows = [line.split(",") for line in network().splitlines()]
        for row in random.sample([row for row in rows if len(row) > 2], 3):
            row[random.randrange(1, len(row))] = random.choice(["", "0", "-1", "2", "9", "0.04", "408", "99999", "x"])
        try:
            init("\n".join(map(",".join, rows)), flags="--force")
        except InputError:
            continue
        assert len(written()[0].sites) == 3


def test_a_corrected_site_file_is_not_replaced_unasked(init):
    init(network())
    Path("corridor.yaml").unlink()
    with pytest.raises(InputError, match="--force"):
        init(network())
    init(network(), flags="--force")


def test_real_counts_take_the_design_hour_s_place(init, command, written):
    init(network())
    command("init net.csv design-hour --intersection 1,2 -o counted")
    assert [paths[0].resolve() for paths in written("counted/corridor.yaml")[0].counts] == [
        Path(f"design-hour/{node}.csv").resolve() for node in (1, 2)
    ]


@pytest.mark.parametrize("reference", [0, 1])
def test_retimed_plans_read_back_from_utdf_to_the_same_greens(init, command, written, reference):
    init(network(reference))
    said = command("retime -c corridor.yaml --cycle 90 --no-free -o new.yaml --utdf utdf")
    assert "not been opened in Synchro" in said
    config, _ = written()
    timing = load_timing(Path("new.yaml"), config.corridor)
    (file,) = Path("utdf").iterdir()
    assert worst_error_s(config, timing, greens_in("net.csv", file)) < 0.06

    assert "apart" not in command("init net.csv", file, "--intersection", "1,2,3", "-o", "again")
    again, read_back = written("again/corridor.yaml")
    assert list(read_back.plans.values()) == list(timing.plans.values())
    assert [s.intersection.rings for s in again.corridor.signals] == [
        s.intersection.rings for s in config.corridor.signals
    ]


@pytest.mark.parametrize(
    ("name", "signals"), [("sedona_sr89a", "20,14,9,10,7,3"), ("grand_ave", "21,46,28,26,27,31,33,34")]
)
def test_consultants_files_convert_both_ways(command, written, name, signals):
    source = shared(f"data/synchro/{name}.csv")
    command("init", source, "--intersection", signals)
    config, timing = written()
    assert worst_error_s(config, timing, greens_in(source)) <= 1
    Path("ours.csv").write_text(utdf_files(config.corridor, timing)["synchro.csv"])
    assert worst_error_s(config, timing, greens_in(source, "ours.csv")) < 0.06

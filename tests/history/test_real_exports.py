"""Totals are from the data's own notes and summary rows, or are added up here with the csv module."""

import csv
from collections import Counter
from datetime import date

import numpy as np

from edge_agent.history.options import Choices
from edge_agent.history.read import import_history
from tests.support.sites import shared


def imported(name, **choices):
    return import_history([shared(f"data/{name}")], Choices(**choices))


def totals(history):
    sums = np.nansum(np.concatenate(list(history.vehicles.values())), axis=0)
    return dict(zip(history.movements, sums.tolist(), strict=True))


def rows(name):
    return list(csv.reader(shared(f"data/{name}").read_text().splitlines()))


def test_utdf():
    assert totals(imported("layouts/utdf_volumes.csv", intersection="1").history)["NBT"] == 13_256
    assert "NBL" not in imported("layouts/utdf_volumes.csv", intersection="3").history.movements


def test_gridsmart():
    result = imported("layouts/gridsmart_day.xls")
    assert not np.isnan(result.history.vehicles[date(2023, 7, 11)]).any()
    assert (totals(result.history)["NBL"], totals(result.history)["EBR"]) == (7826, 7908)
    assert (sum(totals(result.history).values()), result.findings.left_out) == (44_800, {"Unassigned": 127_389})


def test_atspm():
    left = sum(int(row[2]) for row in rows("layouts/atspm_table.csv")[3:] if row)
    assert totals(imported("layouts/atspm_table.csv").history) == {"NBL": left, "SBL": 0, "SBR": 0}


def test_miovision():
    """It has nothing from 01:36 to 01:50, and stops at 10:08."""
    expected = Counter()
    for *_, stamp, kind, entry, _, _, _, turn, volume in rows("layouts/miovision_long.csv")[1:]:
        if kind != "Bicycle" and stamp[11:16] < "10:00" and not "01:30" <= stamp[11:16] < "02:00":
            expected[{"W": "EB", "S": "NB", "N": "SB"}[entry] + turn[0].upper()] += int(volume)
    assert totals(imported("layouts/miovision_long.csv").history) == expected


def test_headerless():
    history = imported("layouts/headerless_5min.csv", columns=tuple(rows("udot_7241.csv")[0])).history
    day = date(2023, 4, 10)
    np.testing.assert_array_equal(history.vehicles[day], imported("udot_7241.csv").history.vehicles[day])

"""`import` with stated layouts, mappings, archives and several intersections."""

import csv
import gzip
import json
import sys
import zipfile

import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.errors import InputError
from edge_agent.history import packed
from edge_agent.history.layout.file import load_layouts, save_layouts
from edge_agent.history.options import Choices
from edge_agent.history.read import import_each
from edge_agent.history.tables.sources import layouts_in
from tests.history.test_guessing import DAY, A, B, C, long, totals
from tests.history.test_guessing import wide as table
from tests.history.test_layouts import assert_is_the_day, imported, saved, workbook
from tests.support.exports import CELLS, LAYOUTS, text, wide
from tests.support.sites import shared

DETECTORS = long(["DeviceId", "Detector", "Total"], [(31, 2, A), (31, 3, B), (31, 9, C)])


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(app, ["import", *map(str, arguments)], catch_exceptions=False).output


def test_the_public_cases(tmp_path):
    index = shared("cases/cases.json")
    cases = [case for case in json.loads(index.read_text()) if case["args"][0] == "import"]
    assert cases
    for case in cases:
        arguments = [index.parent / case["file"], *case["args"][2:]]
        if "error_mentions" in case["expect"]:
            with pytest.raises(InputError, match=case["expect"]["error_mentions"]):
                run(*arguments)
            continue
        run(*arguments)
        _, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
        assert {"total": sum(int(cell) for row in rows for cell in row[1:]), "rows": len(rows)} == case["expect"]


@pytest.mark.parametrize("name", [name for name in LAYOUTS if name != "tally"])
def test_a_saved_layout_reads_as_the_guess_did(tmp_path, name):
    path = saved(tmp_path, LAYOUTS[name]())
    save_layouts(tmp_path / "layout.yaml", layouts_in([path], Choices()), {})
    assert_is_the_day(imported(path, layouts=load_layouts(tmp_path / "layout.yaml")[0]))


def test_a_refused_file_is_read_once_its_layout_is_corrected(tmp_path):
    path, layout = saved(tmp_path, table({"NBL": A, "Slip": B})), tmp_path / "layout.yaml"
    with pytest.raises(InputError, match="'Slip' is unclear"):
        run(path, "-o", "out.csv", "--save-layout", layout)
    with pytest.raises(InputError, match="'Slip' is unclear"):
        run(path, "-o", "out.csv", "--layout", layout)
    with pytest.raises(InputError, match="exists"):
        run(path, "-o", "out.csv", "--save-layout", layout)
    layout.write_text(layout.read_text().replace("role: unclear", "role: count, of: NBR"))
    assert "count: NBL, Slip (NBR)" in run(path, "-o", "out.csv", "--layout", layout)
    assert totals(tmp_path / "out.csv") == {"NBL": sum(A), "NBR": sum(B)}


def test_a_shape_that_cannot_be_guessed_can_be_stated(tmp_path):
    path = saved(tmp_path, [["w", "k", "x", "y"], [DAY, "p", 1, 2], [DAY, "q", 3, 4]])
    with pytest.raises(InputError, match="--save-layout"):
        run(path, "-o", "out.csv", "--save-layout", "layout.yaml")
    stated = (tmp_path / "layout.yaml").read_text().replace("movements: {}", "movements: {p: EBT, q: EBT}")
    for role in ("date", "detector", "count, at: 07:00", "count, at: 07:15"):
        stated = stated.replace("role: unclear", f"role: {role}", 1)
    (tmp_path / "layout.yaml").write_text(stated)
    run(path, "-o", "out.csv", "--layout", "layout.yaml")
    assert (tmp_path / "out.csv").read_text() == f"timestamp,EBT\n{DAY} 07:00,4\n{DAY} 07:15,6\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "version: 2 is not allowed"),
        ("role: date", "role: dat", r"layout.yaml:\d+: .*'dat' is not allowed"),
        ("role: date", "role: time", "two columns have the role time"),
        ("role: time", "role: ignore", "give the time once"),
        ('heading: "NBL"', 'heading: "SBL"', "no row has the headings"),
    ],
)
def test_a_wrong_layout_is_refused(tmp_path, old, new, message):
    path, layout = saved(tmp_path, table({"NBL": A})), tmp_path / "layout.yaml"
    run(path, "-o", "out.csv", "--save-layout", layout)
    layout.write_text(layout.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        run(path, "-o", "out.csv", "--layout", layout)


def test_a_layout_does_not_fit_a_file_whose_approaches_are_in_another_order(tmp_path):
    def under(*approaches):
        return saved(tmp_path, [["", "", *approaches], ["Date", "Time", "T", "T"], [DAY, "07:00", 1, 2]])

    run(under("Northbound", "Southbound"), "-o", "out.csv", "--save-layout", "layout.yaml")
    with pytest.raises(InputError, match="no row has the headings"):
        run(under("Southbound", "Northbound"), "-o", "out.csv", "--layout", "layout.yaml")


def test_columns_renames_adds_and_skips_under_a_header(tmp_path):
    path = saved(tmp_path, table({"No.": [1, 2, 3, 4], "Ch 1": A, "Ch 2": B, "Ch 3": C}))
    assert totals(path, columns=("NBT", "NBT", "-")) == {"NBT": sum(A + B)}
    assert totals(path, columns=("-", "-", "SBT", "NBT")) == {"SBT": sum(B), "NBT": sum(C)}
    with pytest.raises(InputError, match=r"3 columns of counts \(Ch 1, Ch 2, Ch 3\), and --columns names 2"):
        totals(path, columns=("NBT", "SBT"))


def test_a_mapping_turns_detectors_into_movements(tmp_path):
    path = saved(tmp_path, DETECTORS)
    run(path, "-o", "out.csv", "--map", "2=NBT, 3=NB Thru")
    assert totals(tmp_path / "out.csv") == {"NBT": sum(A + B), "9": sum(C)}
    run(path, "-o", "named.csv")
    assert totals(tmp_path / "named.csv", mapping={"2": "NBT", "3": "NBT", "9": "-"}) == {"NBT": sum(A + B)}
    for pairs, message in (("5=NBT", "names '5', which no file counts"), ("2", "--map: '2'"), ("2=A,2=B", "--map")):
        with pytest.raises(InputError, match=message):
            run(path, "-o", "out.csv", "--map", pairs)


def test_each_intersection_gets_a_file(tmp_path):
    (folder := tmp_path / "exports" / "Elm").mkdir(parents=True)
    saved(folder, table({"NBT": A}), "monday.csv")
    saved(folder.parent, table({"SBT": B}), "Oak_2024-05-14.csv")
    saved(folder.parent, long(["Site", "Detector", "Total"], [("../7", 2, A), ("8", 2, B), ("8", 5, C)]), "both.csv")
    with pytest.raises(InputError, match="--each"):
        run("exports", "-o", "out.csv")
    run("exports", "-o", "counts", "--each", "--map", "2=EBT,8/2=WBT")
    assert {path.stem: totals(path) for path in (tmp_path / "counts").iterdir()} == {
        "Elm": {"NBT": sum(A)},
        "Oak": {"SBT": sum(B)},
        "7": {"EBT": sum(A)},
        "8": {"WBT": sum(B), "5": sum(C)},
    }


def test_each_intersection_of_a_real_export_is_as_when_chosen():
    path = shared("data/layouts/utdf_volumes.csv")
    sites = import_each([path], Choices())
    assert len(sites) == 5
    for name in ("1", "3"):
        alone = imported(path, intersection=name)
        assert sites[name].history.movements == alone.movements
        assert [day.tobytes() for day in sites[name].history.vehicles.values()] == [
            day.tobytes() for day in alone.vehicles.values()
        ]


def test_gzip_and_zip(tmp_path):
    undated = text(wide(stamp=lambda time: [time.time()], heading=["Time"]))
    (tmp_path / f"{DAY}.csv.gz").write_bytes(gzip.compress(undated.encode("utf-16")))
    assert_is_the_day(imported(tmp_path))
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"may/{DAY}.csv", undated)
        archive.writestr("may/peds.csv", text(table({"NBT": A})))
        archive.writestr("__MACOSX/._may.csv", b"\0\5")
        archive.writestr("map.pdf", b"%PDF")
        archive.write(workbook(tmp_path, Counts=wide()), "again.xlsx")
    assert_is_the_day(imported(tmp_path / "all.zip"))


def test_an_archive_that_is_cut_off_or_too_large_is_refused(tmp_path, monkeypatch):
    content = text(wide()).encode()
    (tmp_path / "cut.gz").write_bytes(gzip.compress(content)[:-30])
    with pytest.raises(InputError, match=r"cut\.gz: it cannot be unpacked"):
        imported(tmp_path / "cut.gz")
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", len(content) - 1)
    (tmp_path / "large.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "large.zip", "w") as archive:
        archive.writestr("counts.csv", content)
    for name in ("large.gz", "large.zip"):
        with pytest.raises(InputError, match="unpacks to over the limit"):
            imported(tmp_path / name)


def test_parquet_as_the_atspm_package_writes_it(tmp_path, monkeypatch):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    stamps, movements, counts = zip(*reversed(CELLS), strict=True)
    detectors = {movement: n for n, movement in enumerate(sorted(set(movements)), 1)}
    columns = {"TimeStamp": stamps, "DeviceId": [31] * len(CELLS), "Detector": list(map(detectors.get, movements))}
    path = tmp_path / "actuations.parquet"
    parquet.write_table(pyarrow.table(columns | {"Total": pyarrow.array(counts, pyarrow.int16())}), path)
    assert_is_the_day(imported(path, mapping={str(n): movement for movement, n in detectors.items()}))

    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="not a sound Parquet"):
        imported(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        imported(path)

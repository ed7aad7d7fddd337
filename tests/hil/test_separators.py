"""Which character separates the cells of a table whose cells have spaces in them."""

import pytest

from hil.importers.recorded import Recorded
from hil.importers.tables import open_table
from support import scenario

HEADER = ["time", "wx", "wy", "note"]
DATE = "2024-03-05 12:00:00.5"


def cells(tmp_path, lines, wanted=("time", "wx", "wy")):
    (tmp_path / "a.txt").write_text("\n".join(lines))
    return [[cell.strip() for cell in row] for _, row in open_table(tmp_path / "a.txt", wanted).rows()]


@pytest.mark.parametrize("separator", ["\t", " \t", " ; ", " | ", " , "])
@pytest.mark.parametrize("wanted", [("time", "wx", "wy"), ("time",)], ids=["by name", "by number"])
@pytest.mark.parametrize(
    "row",
    [
        [DATE, "0.1", "0.2", "sun point"],
        [DATE, "0.1", "0.2", "pass 7"],
        ["1", "", "0.2", "3"],
        ["1", "2 rpm", "3", "4"],
    ],
    ids=["date and note", "number in a note", "empty cell", "unit"],
)
def test_spaces_within_cells_do_not_separate_them(tmp_path, separator, wanted, row):
    assert cells(tmp_path, [separator.join(one) for one in [HEADER, *[row] * 5]], wanted) == [row] * 5


def test_nor_do_they_in_a_file_with_no_header(tmp_path):
    row = [DATE, "0.1", "0.2", "0.3"]
    assert cells(tmp_path, ["\t".join(row)] * 5) == [row] * 5


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time wx wy note", "1 2 3 4"),
        ("time\twx wy note", "1\t2 3 4"),
        ("time\twx\twy\tnote", "1\t\t2\t\t3\t\t4"),
        ("time\t\twx\twy\tnote", "1\t\t2\t3\t4"),
        ("\ttime\twx\twy\tnote", "\t1\t2\t3\t4"),
    ],
)
def test_blanks_that_only_align_columns_count_as_one(tmp_path, header, row):
    assert cells(tmp_path, [header, *[row] * 5]) == [["1", "2", "3", "4"]] * 5


def test_a_json_line_of_any_depth_is_read_or_skipped(tmp_path):
    lines = ['{"time": 1, "wx": %s}' % ("[" * depth + "]" * depth) for depth in range(800, 1000)]
    (tmp_path / "a.jsonl").write_text("\n".join(lines))
    assert {row for _, row in open_table(tmp_path / "a.jsonl", ["time"]).rows()} == {"it is not a JSON object"}


def test_the_time_is_found_below_a_row_of_group_names(tmp_path):
    rows = [f"{second}\t0.1\t0.2\t0.3" for second in range(7, 12)]
    (tmp_path / "a.tsv").write_text("\n".join(["Details\tRates\t\t", "time\twx\twy\twz", *rows]))
    (tmp_path / "map.toml").write_text('measured_body_rate = ["wx", "wy", "wz"]')
    assert Recorded([tmp_path / "a.tsv"], scenario().vehicle, tmp_path / "map.toml").start == 7

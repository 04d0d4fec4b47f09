"""A rate table that leaves doubt is refused, with its place and the key that settles the doubt."""

import datetime
import io

import openpyxl
import pytest
from expected_errors import refusal

from lossq import model

DAY = "time,rate\n00:00-12:00,2\n12:00-24:00,6\n"


@pytest.fixture
def rate(tmp_path):
    """The arrival rate that a scenario takes from a table, with these keys."""

    def rate(content, **keys):
        path = tmp_path / "demand.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        arrivals = {"kind": "table", "file": str(path), **keys}
        calls = {"arrivals": arrivals, "service": {"kind": "exponential", "mean": 1}}
        tables = {"pools": {"lines": {"servers": 4}}, "classes": {"calls": calls}}
        return model.from_dict(tables).classes["calls"].rate

    return rate


def workbook(*rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


TWO_CLOCKS = "local,utc,rate\n00:00,12:00,2\n12:00,00:00,6\n"
REFUSED = [
    (DAY, {"rate": "rate", "count": "rate"}, "a column of rates or one of counts, not both"),
    (DAY, {"count": "rate", "per": "hour"}, "counts are per their row's interval; leave out per"),
    (DAY, {"period": 24}, "clock times repeat daily and weekdays weekly; leave out period"),
    (DAY, {"decimal": ";"}, """decimal must be "." or ",", not ';'"""),
    (DAY, {"sheet": "Winter"}, "is not a workbook, so it has no sheet 'Winter'"),
    (DAY, {"encoding": "klingon"}, "unknown encoding 'klingon'; try one such as cp1250"),
    (DAY.encode() + b"\xff", {"encoding": "utf-8"}, "is not text in utf-8"),
    (
        "time,rate\n08:00:00-08:00:10,2\n",
        {"closed": "rest"},
        "row 2: the interval is under a minute",
    ),
    (TWO_CLOCKS, {}, """'local' and 'utc' all hold times; choose one with time = "local\""""),
    ("day,rate\n2024-03-04,2\n2024-03-05,6\n", {}, "write weekdays by name, such as Mon"),
    ("ward,rate\neast,2\nwest,6\n", {}, "no column holds clock times, weekdays or ranges"),
    (
        "time,ward\n00:00,east\n12:00,west\n",
        {},
        "no column holds rates or counts; add one beside 'time'",
    ),
    (
        "time,rate\n0,2\n10,6\n",
        {"period": 8},
        "row 3, column 'time': times must be from 0 to below the period 8",
    ),
    ("time,rate\n1,2\n4,6\n", {"period": 8}, "give time 0, and each later time, one row"),
    ("time,rate\n0,2\n4,6\n4,5\n", {"period": 8}, "give time 0, and each later time, one row"),
]


@pytest.mark.parametrize(("content", "keys", "words"), REFUSED, ids=[row[2] for row in REFUSED])
def test_a_table_that_leaves_doubt_is_refused(rate, content, keys, words):
    with refusal(f"demand.csv … {words}"):
        rate(content, **keys)


READ = {
    "the column of times that is named": (TWO_CLOCKS, {"time": "utc"}, [6, 2]),
    "calls per shift as counts": (
        "time,rate per shift\n00:00-12:00,24\n12:00-24:00,72\n",
        {},
        [2, 6],
    ),
    "a weekday that is merged over its rows": (
        "day,time,rate\nMon-Sun,00:00,2\n,12:00,6\n",
        {},
        [2, 6],
    ),
    "a point as the decimal mark between commas": (DAY.replace("2\n", "2.125\n"), {}, [2.125, 6]),
    "a table under a long title": ("Calls\nby\ntime\nof day\n" + DAY.replace(",", ";"), {}, [2, 6]),
    "a workbook with an empty column": (
        workbook(["time", None, "rate"], ["00:00", None, 2], ["12:00", None, 6]),
        {},
        [2, 6],
    ),
    "24:00 as a workbook saves it": (
        workbook(
            ["from", "to", "rate"],
            ["00:00", "12:00", 2],
            ["12:00", datetime.datetime(1900, 1, 1), 6],
        ),
        {},
        [2, 6],
    ),
}


@pytest.mark.parametrize("layout", READ)
def test_a_table_that_leaves_no_doubt_is_read(rate, layout):
    content, keys, expected = READ[layout]
    assert rate(content, **keys)([6, 18]) == pytest.approx(expected)


def test_a_workbook_of_too_many_cells_is_refused_even_if_most_are_empty(rate, monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_VALUES", "1e6")
    wide = workbook(*[{"A": 0, "XFD": 0}] * 62)  # Each row has 16,384 cells.
    with refusal("cells exceed the limit … delete the columns that are not", model.LimitError):
        rate(wide)

"""Files and options that `fit` refuses, each with a message that says where and how to mend it."""

import re

import pandas
import pytest
from logbook import MONDAY, fitter

from lossq.model import InputError

HOUR = pandas.Timedelta(hours=1)


@pytest.fixture
def fit(tmp_path):
    return fitter(tmp_path)


def log(rows=12):
    """A customer every two hours from 08:00 on Monday, who stays for exactly one."""
    arrivals = pandas.date_range(MONDAY + 8 * HOUR, periods=rows, freq="2h")
    return pandas.DataFrame({"arrival": arrivals, "departure": arrivals + HOUR})


def counts(values, every="1h"):
    times = pandas.date_range(MONDAY, periods=len(values), freq=every)
    return pandas.DataFrame({"time": times, "count": values})


def half_converted(last_day, later_form):
    """A customer a day. Up to the 12th of each month, a spreadsheet swapped day and month."""
    days = pandas.date_range("2024-01-01 08:00", f"{last_day} 08:00")
    written = [day.strftime("%Y-%d-%m %H:%M" if day.day <= 12 else later_form) for day in days]
    return pandas.DataFrame({"arrival": written, "stay": "1 h"})


LOG = log()
ARRIVALS = LOG[["arrival"]]

FILES = {
    "one moment": (LOG.assign(arrival=MONDAY), "everyone arrives at one moment"),
    "only zeros": (counts([0] * 48), "it shows no arrivals"),
    "only placeholders": (
        "arrival,departure\n1900-01-01,1900-01-01\n1900-01-01,1900-01-01\n",
        "no row is left to fit (2: there is no arrival time)",
    ),
    "a repeated header": (
        LOG[["arrival", "departure", "arrival"]],
        "two columns are headed 'arrival'",
    ),
    "two durations": (
        ARRIVALS.assign(stay="1 h", duration="2 h"),
        "'stay' and 'duration' could each hold the durations",
    ),
    "two counts": (
        counts([5] * 48).assign(calls=3),
        "'count' and 'calls' could each hold the counts",
    ),
    "two dates": (
        "booked,seen,arrival,stay\n2024-03-01,2024-03-04,08:00,1 h\n",
        "'booked+arrival' and 'seen+arrival' could each hold the arrivals",
    ),
    "a negative count": (counts([1, -2, 3]), "row 3, column 'count': a count cannot be negative"),
    "a single count": (counts([5]), "one time does not tell how long an interval is"),
    "counts that straddle midnight": (
        counts([5] * 12, every="5h"),
        "the intervals do not fit in steps that repeat every 24 h",
    ),
    "words for durations": (
        ARRIVALS.assign(stay=["1 h"] * 8 + ["long"] * 4),
        "row 10, column 'stay': 'long' cannot be read, nor can 3 more; write it like 1:30:00",
    ),
    "words for departures": (
        LOG.assign(departure=[*LOG.departure[:8], *["soon"] * 4]),
        "'soon' cannot be read, nor can 3 more; write it like 2024-03-04 08:15, or check the "
        "column and `dates`",
    ),
    "words for counts": (
        counts([5] * 8 + ["many"] * 4),
        "row 10, column 'count': 'many' cannot be read, nor can 3 more; write it like 12,",
    ),
    "decimal times of day": (
        "date,time,stay\n2024-03-04,8.15,1 h\n2024-03-04,9.5,1 h\n",
        "column 'time': the numbers are not clear as times",
    ),
    "offsets on some times": (
        "arrival,stay\n2024-03-30T08:00+01:00,1 h\n2024-04-01T08:00+02:00,1 h\n"
        "2024-04-02T08:00,1 h\n",
        "some times have a zone offset and some none",
    ),
    "late days left as text": (
        half_converted("2024-01-25", "%d/%m/%Y %H:%M"),
        "days up to the 12th are dates and later ones are text",
    ),
    "swapped dates out of order": (
        half_converted("2024-04-30", "%Y-%m-%d %H:%M"),
        "times by weeks against their order, which swapping them back mends",
    ),
}


@pytest.mark.parametrize(("content", "words"), FILES.values(), ids=FILES)
def test_a_file_that_cannot_be_fitted_is_refused_with_the_reason(fit, content, words):
    with pytest.raises(InputError, match=re.escape(words)):
        fit(content)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scv": 2}, "`scv` goes with `mean_stay`"),
        ({"departure": "departure", "duration": "stay"}, "`departure` or `duration`, not both"),
        ({"interval": "30 min"}, "the file's times come in steps of 60 min"),
        ({"since": "2024-03-05 06:30"}, "nobody arrives from `since` on"),
        ({"service": "gamma"}, "no gamma distribution fits these stays; `service` may be determ"),
        ({"mean_stay": 1, "service": "empirical"}, "needs a log of stays, and no `mean_stay`"),
        ({"mean_stay": 1, "service": "gamma"}, 'service="gamma" needs a spread'),
        ({"mean_stay": 1, "service": "exponential", "scv": 2}, "has no other spread"),
        ({"mean_stay": 1, "service": "deterministic", "scv": 1}, "has no other spread"),
    ],
)
def test_an_option_that_does_not_suit_the_log_is_refused(fit, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        fit(LOG, **options)


@pytest.mark.parametrize("content", [counts([5] * 48), ARRIVALS], ids=["counts", "arrivals"])
def test_starting_where_the_file_ends_takes_stays(fit, content):
    with pytest.raises(InputError, match="needs a log with departures or durations"):
        fit(content, start="end")


@pytest.mark.parametrize("option", ["classes", "pools"])
def test_a_split_into_over_200_classes_is_refused(fit, option):
    named = log(201).assign(name=[f"patient {number}" for number in range(201)])
    with pytest.raises(InputError, match="the split gives 201 classes, and at most 200"):
        fit(named, **{option: "name"})


@pytest.mark.parametrize(
    ("fault", "mend", "daily"),
    [
        ("two counts", {"count": "calls"}, 72),
        ("counts that straddle midnight", {"period": "none"}, 24),
        ("late days left as text", {"dates": "swapped"}, 1),
        ("swapped dates out of order", {"dates": "swapped"}, 1),
    ],
)
def test_the_mend_that_a_refusal_names_gives_the_true_rate(fit, fault, mend, daily):
    rate = fit(FILES[fault][0], **mend).scenario.classes["customers"].rate
    assert 24 * rate.average(24) == pytest.approx(daily, rel=1e-4)


def test_elapsed_times_have_no_day_and_month_to_swap(fit):
    elapsed = "arrival,departure\n1,2\n3,4\n5,7\n"
    with pytest.raises(InputError, match='dates="swapped" does not apply to times that are plain'):
        fit(elapsed, dates="swapped")
    assert not fit(elapsed, dates="elapsed").left_out


@pytest.mark.parametrize("hours", [-1, 0])
def test_an_interval_of_counts_must_end_after_it_starts(fit, hours):
    table = counts([5, 5, 5])
    with pytest.raises(InputError, match="row 2: the interval does not end after it starts"):
        fit(table.assign(end=table.time + hours * HOUR), count="count")

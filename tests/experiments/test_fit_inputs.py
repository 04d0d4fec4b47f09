"""How `fit` reads durations, marks of refusal and long silences."""

import math

import numpy as np
import pandas
import pytest
from logbook import dated, fitter, simulated

from lossq import model
from lossq.experiments.fitting import exposure
from lossq.experiments.fitting.levels import demand_histories
from lossq.experiments.fitting.options import DAY, Options
from lossq.experiments.fitting.rate_profiles import Tally


@pytest.mark.parametrize(
    ("given", "unit", "seconds"),
    [("Weekly", None, 604_800), ("hour", None, 3600), ("90 min", "day", 5400), (2, "minute", 120)],
)
def test_a_duration_is_a_word_or_has_a_unit_or_takes_the_scenarios(given, unit, seconds):
    assert Options(horizon=given, time_unit=unit).seconds("horizon") == seconds


@pytest.mark.parametrize("option", ["period", "gap"])
def test_a_period_or_a_gap_may_be_none(option):
    assert Options(**{option: "none"}).seconds(option) == math.inf


@pytest.mark.parametrize("option", ["interval", "mean_stay", "horizon"])
def test_no_other_duration_may_be_none(option):
    with pytest.raises(model.InputError, match="'none'"):
        Options(**{option: "none"})


def test_a_mark_of_refusal_that_no_row_has_is_answered_with_the_first_six_that_rows_do(tmp_path):
    log = dated(simulated(days=1))
    log["ending"] = pandas.Series(list("hgfedcba") * len(log))
    with pytest.raises(model.InputError, match=r"holds 'a', 'b', 'c', 'd', 'e' and 'f'$"):
        fitter(tmp_path)(log, outcome="ending=z")


def days_in_the_level(empty, **options):
    """Of 100 days with 5 arrivals each, but for a run of empty ones, those that show the level."""
    counts = np.full(100, 5.0)
    counts[50 : 50 + empty] = 0
    tally = Tally(DAY * np.arange(100), np.full(100, float(DAY)), counts)
    history = demand_histories([tally], ["beds"], math.inf, Options(**options))["beds"]
    return history.series.days.tolist()


def test_a_long_silence_that_is_kept_as_recorded_is_not_a_change_of_level():
    assert days_in_the_level(empty=14, gap="none") == [*range(50), *range(64, 100)]


def test_a_few_empty_days_count_towards_the_level():
    assert days_in_the_level(empty=3, gap="none") == list(range(100))


@pytest.mark.parametrize(("busy", "ordinary"), [(9, True), (10, False), (40, False)])
@pytest.mark.parametrize("order", [1, -1], ids=["before", "after"])
def test_a_silence_is_ordinary_unless_ten_arrivals_on_one_side_show_the_usual_demand(
    busy, ordinary, order
):
    # At the usual rate, one arrival is due between each two that come; in the quiet season, five.
    spacings = np.array([1.0] * busy + [30.0] + [5.0] * 40)[::order]
    assert exposure._ordinary(spacings, int(spacings.argmax())) == ordinary

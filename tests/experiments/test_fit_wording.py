"""The words that a fit adds only for several pools or classes, or for an unusual history."""

import numpy as np
import pandas
import pytest
from logbook import MONDAY, fitter, says
from small_systems import exhibit, paragraphs, poisson_log


@pytest.fixture
def fit(tmp_path):
    return fitter(tmp_path)


def wards(count, daily_means):
    logs = (poisson_log(daily_means, seed=n).assign(ward=f"w{n}") for n in range(count))
    return pandas.concat(logs)


def evenly(daily_counts, stay):
    """Each day's customers, at equal gaps."""
    days = np.concatenate([day + np.arange(n) / n for day, n in enumerate(daily_counts)])
    arrivals = (MONDAY + pandas.to_timedelta(days, unit="D")).floor("s")
    return pandas.DataFrame({"arrival": arrivals, "departure": arrivals + pandas.Timedelta(stay)})


def test_of_many_pools_the_first_are_drawn_and_the_worst_miss_is_told(fit):
    fitted = fit(wards(5, [20] * 3), pools="ward", service="exponential")
    assert exhibit(fitted, "occupancy").caption.endswith("The first 4 of 5 pools are drawn.")
    worst = fitted.occupancy_miss["miss"].max()
    assert f"misses the log's occupancy by up to {worst:.0%}" in fitted.report().verdict


def test_the_pool_that_seems_limited_by_capacity_is_named_in_the_mend(fit):
    one_bed = evenly([12] * 5, "1h").assign(ward="full")
    fitted = fit(pandas.concat([one_bed, wards(1, [12] * 5)]), pools="ward")
    assert says(fitted.warnings, "The log for full seems to be limited by capacity")
    assert says(fitted.warnings, "give --servers full=1.")


def test_a_pool_without_arrivals_or_finished_stays_is_kept_and_left_unchecked(fit):
    resident = pandas.DataFrame({"arrival": [MONDAY - pandas.Timedelta("1D")], "ward": "quiet"})
    log = pandas.concat([resident, wards(1, [30] * 3)])
    fitted = fit(log, pools="ward", since="2024-03-04", unfinished="censored")
    assert fitted.scenario.classes["quiet"].rate.level == 0
    assert says(fitted.checks, "the model was not checked for quiet.")


def test_regular_arrivals_are_said_to_be_steadier_than_poisson_ones(fit):
    warnings = fit(evenly([48] * 5, "1h")).warnings
    assert says(warnings, "Arrivals do not look Poisson, but steadier")


def test_the_class_whose_counts_are_averages_is_named_as_untested(fit):
    times = pandas.date_range(MONDAY, periods=72, freq="1h")
    counts = {"walk-ins": np.random.default_rng(0).poisson(5, 72), "forecast": 2.5}
    parts = [pandas.DataFrame({"time": times, "count": c, "kind": k}) for k, c in counts.items()]
    fitted = fit(pandas.concat(parts), classes="kind")
    assert "Not tested for forecast: that takes several cycles, whole counts" in paragraphs(fitted)
    assert says(fitted.notes, "Thu,Fri,Sat,Sun: no counts for forecast, so assumed like the other")


def test_only_the_first_five_rows_of_a_kind_are_listed(fit):
    log = poisson_log([40])
    log.loc[:5, "arrival"] = pandas.NaT
    assert exhibit(fit(log), "unused").frame["row numbers"].tolist() == ["2, 3, 4, 5, 6, …"]


def test_a_short_recent_level_is_fitted_with_the_earlier_weeks_like_it(fit):
    fitted = fit(poisson_log([40] * 28 + [80] * 21 + [40] * 28, stay=0.1))
    assert says(fitted.warnings, "with earlier weeks like it")
    assert exhibit(fitted, "levels").frame["planned for"].tolist() == [True, False, True]


def test_weeks_long_ago_are_not_taken_as_like_the_recent_ones(fit):
    fitted = fit(poisson_log([20] * 28 + [40] * 112 + [20] * 49, stay=0.1))
    assert exhibit(fitted, "levels").frame["planned for"].tolist() == [False, False, True]


def test_busyness_that_would_overstate_blocking_further_is_left_out(fit):
    """Days vary, but arrivals within a day are regular, so Poisson ones lose too many already."""
    daily = np.random.default_rng(0).integers(40, 80, 42)
    fitted = fit(evenly(daily, "2h"))
    assert fitted.scenario.classes["customers"].busyness is None
    assert says(fitted.checks, "Demand varies from day to day, but the scenario has no busyness")
    assert says(fitted.warnings, "The scenario overstates blocking")

"""The notes, warnings and captions of a fit, each held against the file that caused it."""

import numpy as np
import pandas
import pytest
from logbook import MONDAY, fitter, says
from small_systems import exhibit, poisson_log

from lossq import model

HOUR = pandas.Timedelta(hours=1)


@pytest.fixture
def fit(tmp_path):
    return fitter(tmp_path)


def regular(rows=12, every="2h", stay="1h"):
    arrivals = pandas.date_range(MONDAY, periods=rows, freq=every)
    return pandas.DataFrame({"arrival": arrivals, "departure": arrivals + pandas.Timedelta(stay)})


def customers(fitted):
    return fitted.scenario.classes["customers"]


LOG = regular()
ARRIVALS = LOG[["arrival"]]


@pytest.mark.parametrize(
    ("content", "options", "hours", "note"),
    [
        (LOG.assign(count=3), {}, 1, "Each row is one customer, whatever 'count' says"),
        (LOG.assign(stay=3), {}, 1, "'stay' was not used (--duration)"),
        (ARRIVALS.assign(**{"stay in minutes": 90}), {}, 1.5, "'stay in minutes' as duration"),
        (ARRIVALS.assign(**{"stay (mm:ss)": "01:30"}), {}, 0.025, "'stay (mm:ss)' as duration"),
        (ARRIVALS.assign(**{"stay (min)": 2}), {"unit": "hour"}, 2, "was read in hours, as --unit"),
        ("arrival (min),departure (min)\n0,6\n9,15\n", {}, 0.1, "'departure (min)' as departure"),
    ],
)
def test_a_note_says_where_the_stays_came_from(fit, content, options, hours, note):
    fitted = fit(content, **options)
    assert says(fitted.notes, note)
    stay = customers(fitted).service.mean * fitted.estimate.unit / 3600
    assert stay == pytest.approx(hours)


def test_a_repeated_header_that_names_no_role_is_ignored(fit):
    noted = LOG.assign(note="none")[["arrival", "departure", "note", "note"]]
    assert fit(noted).scenario == fit(LOG).scenario


def test_hours_from_1_to_24_start_at_midnight(fit):
    hours = list(range(1, 25))
    fitted = fit(pandas.DataFrame({"date": "2024-03-04", "hour": hours, "count": hours}))
    assert says(fitted.notes, "Hour 1 in 'hour' was taken as the one from midnight.")
    assert customers(fitted).rate(np.array([0.5, 23.5])) == pytest.approx([1, 24])


def test_a_time_of_day_may_be_a_fraction_of_the_day(fit):
    rows = "date,time,stay\n2024-03-04,{},1 h\n2024-03-05,{},1 h\n"
    fractions = fit(rows.format(0.25, 0.75), interval="1 h")
    assert fractions.scenario == fit(rows.format("06:00", "18:00"), interval="1 h").scenario


def test_times_without_dates_are_taken_as_one_day_with_a_warning(fit):
    fitted = fit("arrival,departure\n08:00,09:00\n10:30,11:00\n15:00,15:40\n")
    assert says(fitted.warnings, "The arrivals have no dates, so they were taken as one day's.")
    assert 24 * customers(fitted).rate.average(24) == pytest.approx(3, rel=1e-4)


def test_the_wrong_order_of_day_and_month_is_obeyed_with_a_warning(fit):
    day_first = regular(8, "1D", "1D").apply(lambda column: column.dt.strftime("%d/%m/%Y"))
    warnings = fit(day_first, dates="month-first").warnings
    assert says(warnings, "With --dates month-first, day and month seem to be swapped")
    assert says(warnings, "8 stays are negative or last four weeks or more")
    assert not says(fit(day_first, dates="day-first").warnings, "swapped")


def test_rows_without_a_start_are_refusals_if_nobody_waits(fit):
    log = LOG.assign(start=LOG.arrival)
    log.loc[[2, 5], ["start", "departure"]] = pandas.NaT
    notes = fit(log).notes
    assert says(notes, "Nobody waits, so rows with no start were taken as refusals.")
    assert says(notes, "The log records 2 refusals")


def test_a_queue_in_the_log_is_reported_as_missing_from_the_scenario(fit):
    log = regular(stay="6h")
    fitted = fit(log.assign(start=log.arrival + 5 * HOUR))
    assert says(fitted.warnings, "Up to 3 waited for service, but the scenario has no waiting room")
    assert fitted.scenario.pools["servers"].waiting == 0


def test_dates_without_times_make_the_time_full_rough(fit):
    warnings = fit(regular(20, "1D", "2D"), servers=3).warnings
    assert says(warnings, "Times are rounded to 24 h, so the time full is rough.")


def test_stays_of_no_length_give_way_to_a_placeholder(fit):
    fitted = fit(regular(stay="0h"))
    assert says(fitted.warnings, "No stay in the log has both an end and a length above 0.")
    assert says(fitted.warnings, "is assumed as a placeholder")
    assert customers(fitted).service == model.Exponential(1)


def test_arrivals_alone_take_the_service_that_is_stated(fit):
    fitted = fit(ARRIVALS, mean_stay="2 h", service="gamma", scv=3)
    assert customers(fitted).service == model.Gamma(2, 3)
    assert says(fitted.warnings, "that cannot be told without stays")
    assert not says(fitted.notes, "Service is assumed")


def test_a_class_with_few_stays_borrows_the_service_of_all(fit):
    log = poisson_log([20, 20])
    rare = np.where(log.index < 4, "rare", "common")
    fitted = fit(log.assign(**{"class": rare}))
    assert says(fitted.warnings, "With under 5 finished stays, rare got the service of all classes")
    assert fitted.scenario.classes["rare"].service == customers(fit(log)).service


def test_hours_that_were_never_recorded_are_interpolated_with_a_warning(fit):
    morning = {"since": "2024-03-04 00:00", "until": "2024-03-04 09:00"}
    warnings = fit(poisson_log([60]), period="day", interval="1 h", **morning).warnings
    assert says(warnings, "For 15 h of the cycle, arrivals were never recorded")


def test_counts_outside_since_and_until_are_left_out(fit):
    times = pandas.date_range(MONDAY, periods=72, freq="1h")
    counts = pandas.DataFrame({"time": times, "count": np.repeat([1, 5, 9], 24)})
    fitted = fit(counts, since="2024-03-05", until="2024-03-06")
    assert fitted.left_out["it is before --since"] == list(range(2, 26))
    assert fitted.left_out["it is after --until"] == list(range(50, 74))
    assert customers(fitted).rate.level == pytest.approx(5)


def test_a_missing_interval_among_elapsed_times_is_a_gap(fit):
    counts = "start (min),count\n0,3\n10,4\n20,5\n40,3\n50,5\n"
    fitted = fit(counts, period="none", dates="elapsed")
    assert says(fitted.notes, "The longest is 10 min from minute 30.")
    assert customers(fitted).rate.level == pytest.approx(20 / 50)


def test_a_start_at_the_end_of_a_finished_log_is_its_last_arrival(fit):
    fitted = fit(regular(12, "1h", "150min"), start="end")
    assert says(fitted.notes, "Time 0 is Mon 2024-03-04 11:00, with 3 in service")
    assert customers(fitted).ages == pytest.approx([0, 1, 2], abs=1e-5)


def test_a_log_of_one_server_cannot_be_replayed_through_fewer(fit):
    fitted = fit(regular(60))
    assert "The log cannot be replayed through fewer servers than it used." in fitted.checks
    assert fitted.replay.empty
    assert [panel.title for panel in exhibit(fitted, "model-check").panels] == [
        "servers: by hour of the day"
    ]


def test_regular_arrivals_are_blocked_less_than_the_poisson_model_says(fit):
    """Three are always present, so two servers lose every third."""
    fitted = fit(regular(90, "1D", "3D"), busyness="none")
    assert says(fitted.warnings, "The scenario overstates blocking")
    (losses,) = (words for words in fitted.checks if words.startswith("Replayed"))
    assert "the log needs 3 servers" in losses
    assert "within chance" not in losses
    assert fitted.replay.set_index("servers").log[2] == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize(
    ("week", "parts"), [([30] * 7, "day"), ([30] * 5 + [5] * 2, "day of the week")]
)
def test_a_log_of_dates_is_checked_by_days_and_not_by_hours(fit, week, parts):
    dates = poisson_log(week * 6, stay=48).apply(lambda column: column.dt.floor("D"))
    assert fit(dates).occupancy_miss["by"].tolist() == [parts]


def test_a_cycle_that_is_no_day_or_week_is_told_in_the_time_unit(fit):
    log = poisson_log([200] * 4)
    fitted = fit(log[log.arrival.dt.hour % 6 == 4], period="6 h", interval="1 h", gap="none")
    assert exhibit(fitted, "classes").frame["peak at"].tolist() == ["4"]
    assert says(fitted.checks, "averaged by part of the cycle")


def test_classes_that_are_busy_on_the_same_days_keep_the_variance_of_their_total(fit):
    """The model draws each class's factor independently, so each needs more than its own."""
    factors = np.random.default_rng(0).gamma(5, 0.2, 56)
    logs = [poisson_log(20 * factors, seed=seed).assign(kind=seed) for seed in (1, 2)]
    log = pandas.concat(logs)
    split, together = fit(log, classes="kind"), customers(fit(log))

    def variance(one):
        return one.busyness.scv * one.rate.average(168) ** 2

    total = sum(map(variance, split.scenario.classes.values()))
    assert total == pytest.approx(variance(together), rel=0.1)  # The SCVs tried are 4.5% apart.
    for name, one in split.scenario.classes.items():
        assert says(
            split.checks,
            f"Demand for {name} varies from day to day, so the scenario has busyness with a "
            f"standard deviation of {one.busyness.scv**0.5:.0%} of the rate",
        )


def test_stays_by_time_of_arrival_take_the_family_that_is_asked_for(fit):
    log = poisson_log([30] * 21)
    stays = (log.departure - log.arrival) * np.where(log.arrival.dt.hour < 12, 1, 8)
    service = customers(fit(log.assign(departure=log.arrival + stays), service="gamma")).service
    assert {stay.kind for stay in service.values} == {"gamma"}
    assert service.at(18).mean > 4 * service.at(6).mean


def test_after_a_shift_in_level_occupancy_is_drawn_for_the_planned_weeks(fit):
    fitted = fit(poisson_log([10] * 28 + [30] * 28))
    assert exhibit(fitted, "occupancy").caption.startswith("The log's planned weeks")


def test_the_report_does_without_a_simulation_that_is_beyond_a_limit(fit, monkeypatch):
    fitted = fit(LOG)
    monkeypatch.setenv("LOSSQ_MAX_EVENTS", "1")
    chart = exhibit(fitted, "occupancy")
    assert "The model was not simulated" in chart.caption
    assert "LOSSQ_MAX_EVENTS" in chart.caption
    assert [line.label for line in chart.panels[0].lines] == ["observed"]


def test_a_fit_shows_its_verdict_at_the_prompt_and_in_a_notebook(fit):
    fitted = fit(LOG)
    assert repr(fitted).startswith("<Fit of 'log': ")
    assert "Used 12 of 12 rows of the log" in repr(fitted)
    assert "Used 12 of 12 rows of the log" in fitted._repr_html_()

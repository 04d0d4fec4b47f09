"""A fit finds what a plain model misses, and measures itself against its log."""

import heapq
import tomllib

import numpy as np
import pandas
import pytest
from logbook import MONDAY, fitter, says

from lossq import experiments, model
from lossq.experiments.fitting import run
from lossq.experiments.fitting.change_points import Series
from lossq.experiments.fitting.replay import Customers
from lossq.experiments.fitting.services import BandedStays
from lossq.experiments.fitting.stay_bands import Bands
from lossq.experiments.verification.correction_scopes import Run
from lossq.experiments.verification.corrections import CORRECTIONS

OPEN = np.array([0.0] * 8 + [4.0] * 10 + [2.5] * 4 + [0.0] * 2)
FLAT = np.ones(24)


@pytest.fixture
def fit(tmp_path):
    return fitter(tmp_path)


def arrivals(daily, hourly, seed):
    """Poisson arrivals, in hours, at a rate that is a day's factor times an hour's."""
    draws = np.random.default_rng(seed)
    counts = draws.poisson(np.outer(daily, hourly).ravel())
    return np.sort(np.repeat(np.arange(len(counts)), counts) + draws.random(counts.sum())), draws


def logged(times, stays, **columns):
    stamps = (MONDAY + pandas.to_timedelta(t, unit="h") for t in (times, times + stays))
    arrival, departure = (stamp.floor("s") for stamp in stamps)
    return pandas.DataFrame({"arrival": arrival, "departure": departure, **columns})


def stationary(daily, seed=1, hourly=2 * FLAT):
    times, draws = arrivals(daily, hourly, seed)
    return times, draws.exponential(3, len(times))


def overnight(days=56, seed=1):
    times, draws = arrivals(np.ones(days), OPEN, seed)
    till_morning = 31 - times % 24 + draws.normal(0, 0.7, len(times))
    return times, np.where(times % 24 >= 18, till_morning, draws.gamma(2, 0.3, len(times)))


def refused(times, stays, servers):
    """A replay by other means."""
    leaving, lost = [], np.zeros(len(times), bool)
    for index, (time, stay) in enumerate(zip(times, stays, strict=True)):
        while leaving and leaving[0] <= time:
            heapq.heappop(leaving)
        lost[index] = len(leaving) >= servers
        if not lost[index]:
            heapq.heappush(leaving, time + stay)
    return lost


def erlang_b(servers, load):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


def loaded(text):
    return model.from_dict(tomllib.loads(text))


def only(fitted):
    (customers,) = fitted.scenario.classes.values()
    return customers


def daily_rate(fitted):
    return only(fitted).rate.average(168) * 24


def test_a_replay_agrees_with_a_heap_even_with_ties_and_stays_of_no_length():
    times, stays = map(np.round, stationary(np.ones(20)))
    customers = Customers(times, times + stays, np.ones(len(times), np.int64))
    for servers in (1, 5, 9):
        assert (customers.admitted(servers) == ~refused(times, stays, servers)).all()
    assert customers.busy_time(np.array([0.0, 1e4]))[1] == pytest.approx(stays.sum())


@pytest.mark.parametrize("days", [10, 28, 84])
def test_a_stationary_poisson_log_gets_the_plain_model_and_no_warning(fit, days):
    for seed in range(2):
        log = logged(*stationary(np.ones(days), seed))
        fitted = fit(log, servers=50)
        assert not fitted.warnings
        plain = fit(log, servers=50, stays="pooled", busyness="none", level="average")
        assert fitted.to_toml() == plain.to_toml()


def test_the_replay_and_the_model_both_agree_with_erlang_b_when_it_is_true(fit):
    times, stays = stationary(np.ones(200))
    fitted = fit(logged(times, stays), period="none", service="exponential")
    load = only(fitted).rate.average(24) * only(fitted).service.mean
    for row in fitted.replay.itertuples():
        error = (row.upper - row.lower) / 4
        assert row.model == pytest.approx(erlang_b(row.servers, load), abs=4 * error / 20**0.5)
        assert row.log == pytest.approx(refused(times, stays, row.servers).mean(), abs=error / 2)


def test_overnight_stays_are_fitted_by_arrival_and_the_plain_models_miss_is_measured(fit):
    times, stays = overnight()
    fitted, plain = (fit(logged(times, stays), stays=how) for how in ("auto", "pooled"))
    assert isinstance(only(fitted).service, model.ByArrival)
    assert fitted.occupancy_miss["miss"][0] < 0.05
    assert not says(fitted.warnings, "occupancy")
    assert only(fitted).typical_stay(24).mean == pytest.approx(stays.mean(), rel=0.02)
    assert plain.occupancy_miss["miss"][0] > 0.3
    assert says(plain.warnings, "misses the log's occupancy")
    assert loaded(fitted.to_toml()) == fitted.scenario


def test_the_simulator_gives_the_logs_night_and_day_from_the_fitted_scenario(fit):
    times, stays = overnight()
    report = fit(logged(times, stays)).report()
    chart = next(exhibit for exhibit in report.exhibits if exhibit.name == "occupancy")
    modelled = chart.panels[0].lines[1]
    for hour in (3, 15):
        moments = hour + 24 * np.arange(1, 56)[:, None]
        busy = ((times <= moments) & (times + stays > moments)).sum(axis=1).mean()
        error = (busy / 55) ** 0.5
        assert np.interp(hour, modelled.x, modelled.y) == pytest.approx(busy, abs=4 * error)


def test_a_scenario_that_starts_at_the_end_keeps_its_bands_on_the_clock(fit):
    fitted = fit(logged(*overnight()), until="2024-04-25 14:00", start="end")
    service = only(fitted).service
    means = np.array([stay.mean for stay in service.values])
    early, evening = means[np.searchsorted(service.times, [1, 5], "right") - 1]
    assert early < 1 < 10 < evening


def test_those_present_at_the_end_keep_their_band_though_they_came_on_its_edge(fit):
    times, stays = overnight()
    log = logged(np.floor(times), np.ceil(stays))
    customers = only(fit(log, until="2024-04-26 01:00", start="end", time_unit="day"))
    assert max(customers.ages) == pytest.approx(7 / 24, rel=1e-5)  # From 18:00.
    assert all(customers.service.at(-age).mean > 8 / 24 for age in customers.ages)
    short = BandedStays(Bands(np.arange(7)), [1] * 7, [model.Empirical([1], [1])] * 7)
    assert short.service(3600, ages=[30]).at(-30).sf(30) > 0


def test_stays_over_the_weekend_make_the_cycle_a_week(fit):
    times, draws = arrivals(np.ones(84), FLAT, 2)
    stays = draws.gamma(8, np.where(times // 24 % 7 == 4, 70, 30) / 8)
    fitted = fit(logged(times, stays))
    assert only(fitted).service.period == fitted.scenario.horizon == 168
    assert list(fitted.occupancy_miss["by"]) == ["hour of the day", "hour of the week"]
    assert not says(fitted.warnings, "occupancy")


def test_afternoon_discharges_and_none_at_weekends_are_kept(fit):
    times, draws = arrivals(np.ones(182), FLAT, 7)
    day = np.ceil(times / 24 + draws.gamma(1.2, 4, len(times)))
    day += np.where(day % 7 >= 5, 7 - day % 7, 0)
    stays = 24 * day + draws.normal(14, 1.5, len(times)) - times
    fitted, plain = (fit(logged(times, stays), stays=how) for how in ("auto", "pooled"))
    assert says(fitted.checks, "end at set times")
    assert not says(fitted.warnings, "blocking, so")
    assert says(plain.warnings, "understates blocking")
    assert fitted.occupancy_miss["miss"][0] < plain.occupancy_miss["miss"][0] / 3


def test_stays_that_only_fit_no_family_do_not_pass_for_departures_by_the_clock(fit):
    times, draws = arrivals(np.ones(84), OPEN, 8)
    stays = draws.choice([1, 9], len(times)) + draws.random(len(times))
    assert not isinstance(only(fit(logged(times, stays))).service, model.ByArrival)


def test_earlier_weeks_help_to_fit_stays_unless_theirs_were_different(fit):
    times, draws = arrivals(np.repeat([1, 2], [70, 14]), FLAT, 9)
    stays, morning, recent = draws.gamma(4, 0.5, len(times)), times % 24 < 12, times > 24 * 70
    assert fit(logged(times, stays)).estimate.services.pooled["customers"].finished == len(times)
    service = only(fit(logged(times, stays * np.where(morning == recent, 1, 4)))).service
    assert service.at(18).mean == pytest.approx(8, rel=4 * 0.5 / (14 * 24) ** 0.5)


def test_an_export_without_unfinished_stays_is_not_taken_for_a_fall(fit):
    times, draws = arrivals(np.ones(240), FLAT / 4, 10)
    stays = draws.exponential(24 * 12, len(times))
    ended = times + stays < 24 * 240
    fitted = fit(logged(times[ended], stays[ended]))
    assert says(fitted.warnings, "omit unfinished stays") and not says(fitted.warnings, "fell")
    assert daily_rate(fitted) == pytest.approx(6, abs=4 * (6 / 180) ** 0.5)
    assert only(fitted).typical_stay(24).mean == pytest.approx(24 * 12, rel=4 / (6 * 180) ** 0.5)
    assert not says(fit(logged(times, stays)).warnings, "omit unfinished")


def test_a_collapse_in_demand_is_not_taken_for_gaps_but_an_outage_is(fit):
    factors = np.repeat([1, 0, 1, 0.02], [21, 5, 30, 112])
    fitted = fit(logged(*stationary(factors)))
    assert daily_rate(fitted) == pytest.approx(0.96, abs=4 * (0.96 / 112) ** 0.5)
    assert np.ptp(fitted.estimate.findings.gaps["servers"][0]) / 86_400 == pytest.approx(5, abs=0.2)


def test_two_quiet_weekends_make_the_cycle_a_week_and_do_not_pass_for_busyness(fit):
    for seed in range(4):
        fitted = fit(logged(*stationary(np.tile([1] * 5 + [0.4] * 2, 2), seed, 1.25 * FLAT)))
        assert fitted.scenario.horizon == 168 and only(fitted).busyness is None


def test_long_weekly_steps_get_the_shape_of_the_day(fit):
    peaked = np.where(np.arange(24) == 9, 0.9, 0.35) * (OPEN > 0)
    times, draws = arrivals(np.tile([1, 1, 1, 1, 1, 0.4, 0.4], 12), peaked, 1)
    log = logged(times, draws.exponential(0.5, len(times)))
    fitted = fit(log)
    assert says(fitted.notes, "hourly steps")
    rate = only(fitted).rate(9.5 + 24 * np.arange(5)).mean()
    assert rate == pytest.approx(0.9, abs=4 * (0.9 / 60) ** 0.5)
    assert fitted.occupancy_miss["miss"][0] < fit(log, interval="2 h").occupancy_miss["miss"][0]


def test_busy_days_are_fitted_as_busyness_unless_that_is_turned_off(fit):
    factors = np.random.default_rng(3).gamma(5, 0.2, 200)
    log = logged(*stationary(factors, hourly=4 * FLAT))
    fitted, plain = (fit(log, busyness=how) for how in ("auto", "none"))
    # The variance of a sample variance is (kurtosis - 1) / n, and half of the days are censored.
    assert only(fitted).busyness.scv == pytest.approx(0.2, rel=4 * (3.2 / 100) ** 0.5)
    assert only(fitted).busyness.every == 24
    assert not says(fitted.warnings, "blocking, so") and not says(fitted.warnings, "level")
    assert only(plain).busyness is None
    assert says(plain.warnings, "The scenario understates blocking")


def test_holidays_do_not_pass_for_busy_days(fit):
    factors = np.where(np.arange(140) % 20 == 9, 0.3, 1)
    fitted = fit(logged(*stationary(factors, hourly=6 * FLAT)), gap="none")
    assert (only(fitted).busyness.scv if only(fitted).busyness else 0) < factors.var() / 3


def test_a_log_steadier_than_poisson_is_said_to_be_overstated(fit):
    draws = np.random.default_rng(4)
    times = np.sort(np.add.outer(24 * np.arange(60), draws.uniform(7, 10, 40)).ravel())
    fitted = fit(logged(times + draws.normal(0, 0.2, 2400), draws.gamma(50, 0.16, 2400)))
    assert says(fitted.warnings, "The scenario overstates blocking")
    assert not says(fitted.warnings, "understates blocking")


def test_a_full_site_is_compared_with_a_model_that_is_censored_alike(fit):
    times, stays = stationary(np.ones(90), hourly=4 * FLAT)
    kept = ~refused(times, stays, 8)
    fitted = fit(logged(times[kept], stays[kept]), servers=8)
    assert not fitted.warnings
    assert says(fitted.checks, "whom 8 servers admit")
    uncorrected = fit(logged(times[kept], stays[kept])).warnings
    assert says(uncorrected, "too low") and says(uncorrected, "give --servers 8.")
    assert not says(fit(logged(times, stays)).warnings, "limited by capacity")


@pytest.mark.parametrize(
    ("factors", "level", "planned", "words"),
    [
        (np.repeat([1, 4], [56, 28]), "recent", 4, "rose from"),
        (np.repeat([1, 4], [56, 28]), "average", 2, "has the average"),
        (np.repeat([2, 1], [56, 56]), "recent", 1, "--level peak"),
        (np.repeat([1, 2, 1], [42, 28, 56]), "peak", 2, "2 times"),
        (np.repeat([2, 1], [112, 14]), "recent", 2, "too brief"),
        (np.repeat([2, 1, 2], [70, 21, 14]), "recent", 2, "recent level"),
        (np.linspace(0.2, 3, 364), "recent", np.linspace(0.2, 3, 364)[-28:].mean(), "has a trend"),
        (np.geomspace(1, 3, 140), "recent", np.geomspace(1, 3, 140)[-28:].mean(), "has a trend"),
    ],
)
def test_the_level_that_is_planned_for(fit, factors, level, planned, words):
    fitted = fit(logged(*stationary(factors)), level=level)
    error = (48 * planned / 28) ** 0.5
    assert daily_rate(fitted) == pytest.approx(48 * planned, abs=4 * error)
    assert says(fitted.warnings, words)
    if level != "average":
        assert only(fitted).busyness is None
        assert not says(fitted.warnings, "overdispersed")


def test_counts_have_their_level_found_too(fit):
    counts = np.random.default_rng(5).poisson(np.repeat([40, 80], [60, 30]))
    fitted = fit(pandas.DataFrame({"date": pandas.date_range(MONDAY, periods=90), "count": counts}))
    assert daily_rate(fitted) == pytest.approx(80, abs=4 * (80 / 30) ** 0.5)
    assert says(fitted.checks, "not checked")


def test_each_pool_and_class_has_its_own_level(fit):
    grown, same = np.repeat([1, 3], [42, 42]), np.ones(84)
    parts = [("a", "cars", grown), ("a", "vans", same), ("b", "cars", same)]
    log = pandas.concat(
        logged(*stationary(factors, seed), site=site, kind=kind)
        for seed, (site, kind, factors) in enumerate(parts)
    )
    fitted = fit(log, pools="site", classes="kind")
    rates = {name: c.rate.average(168) * 24 for name, c in fitted.scenario.classes.items()}
    for name, rate in {"cars at a": 144, "vans at a": 48, "cars at b": 48}.items():
        assert rates[name] == pytest.approx(rate, abs=4 * (rate / 42) ** 0.5)
    assert says(fitted.warnings, "Demand for a") and not says(fitted.warnings, "Demand for b")


def test_stays_that_have_shortened_are_fitted_as_they_are_now(fit):
    times, stays = stationary(np.ones(98))
    fitted = fit(logged(times, np.where(times < 24 * 56, stays, stays / 2)))
    assert only(fitted).service.mean == pytest.approx(1.5, rel=4 / (48 * 42) ** 0.5)
    assert says(fitted.warnings, "The mean stay shifted")


def test_busy_days_seldom_pass_for_a_change_of_level():
    draws, found = np.random.default_rng(6), 0
    for _ in range(200):
        counts = draws.poisson(60 * draws.gamma(5, 0.2, 84)).astype(float)
        bounds, _ = Series(np.arange(84.0), counts, np.full(84, counts.mean()), 7).segments()
        found += len(bounds) > 2
    assert found <= 6  # At a rate of 0.01, more has a probability under 0.005.


def test_size_repeats_the_warnings_and_holds_when_the_recent_weeks_are_replayed(fit):
    times, stays = stationary(np.repeat([0.5, 2], [56, 56]))
    fitted = fit(logged(times, stays))
    scenario = loaded(fitted.to_toml())
    sizing = experiments.size(scenario, 0.05, measure="lost", replications=20, jobs=1)
    assert all(says(sizing.notes, warning) for warning in fitted.warnings)
    recent = times >= 24 * 56
    row = fitted.replay.iloc[(fitted.replay.log - 0.05).abs().argmin()]
    lost = refused(times[recent], stays[recent], sizing.servers["servers"]).mean()
    assert lost <= 0.05 + (row.upper - row.lower) / 2


def test_a_manifest_of_the_first_release_is_rerun_with_the_plain_model(fit):
    fitted = fit(logged(*overnight(21)))
    arguments = dict(fitted.report().arguments)
    assert run.rerun(arguments).files["scenario.toml"] == fitted.to_toml()
    del arguments["validated"]
    scenario = loaded(run.rerun(arguments).files["scenario.toml"])
    assert not scenario.notes
    assert scenario == experiments.fit(fitted.path, stays="pooled").scenario


@pytest.mark.parametrize(
    ("options", "row", "words"),
    [
        ({"outcome": "Not_Accepted"}, "", "the wrong way round"),
        ({"outcome": "dropped"}, "", "marked nobody"),
        ({"until": "0"}, "", "ended at time 0"),
        ({}, "2024-03-04 08:00:00,2024-03-04 08:00:59,2", "the wrong length"),
        ({"outcome": "served", "until": "10"}, "2024-03-04 08:00,2024-03-04 09:00,2", None),
    ],
)
def test_a_correction_excuses_only_the_fits_that_it_changed(tmp_path, options, row, words):
    (tmp_path / "log.csv").write_text(f"start,end,count\n{row}")
    if words and row:
        (tmp_path / "scenario.toml").write_text("# Read 'end' as end and 'count' as count.")
    arguments = dict.fromkeys(("path", "as typed"), str(tmp_path / "log.csv"))
    stored = Run(tmp_path, "fit", arguments | {"options": options}, revision=0)
    reasons = [c.reason for c in CORRECTIONS if c.scopes_of(stored, "rates.csv")]
    assert words in reasons[0] if words else not reasons


def flagged(header):
    rows = [f"{2 * k},{2 * k + 1},{int(k % 4 == 0)}" for k in range(40)]
    return "\n".join([f"arrival,departure,{header}", *rows])


def test_a_column_of_flags_never_silently_marks_nobody(fit):
    assert says(fit(flagged("dropped"), outcome="dropped").notes, "10 refusals")
    with pytest.raises(model.InputError, match="flag=1"):
        fit(flagged("flag"), outcome="flag")
    assert says(fit(flagged("flag"), outcome="flag=1").notes, "10 refusals")
    assert says(fit(flagged("flag"), outcome="flag=0").notes, "30 refusals")
    with pytest.raises(model.InputError, match="no row has '2'"):
        fit(flagged("flag"), outcome="flag=2")
    assert says(fit(flagged("status")).warnings, "Nobody was taken as refused")


def test_an_interval_without_a_cycle_is_said_to_have_no_effect(fit):
    fitted = fit(logged(*stationary(np.ones(5))), period="none", interval="2 h")
    assert says(fitted.warnings, "no cycle for --interval")


def test_a_recording_may_end_at_time_zero(fit):
    rows = [f"{k},{k + 1.5}" for k in range(-40, -10, 2)]
    fitted = fit("\n".join(["arrival,departure", *rows, "-9,"]), until=0, unfinished="censored")
    assert says(fitted.notes, "censored at hour 0 ")


def test_days_that_are_all_alike_have_no_busyness(tmp_path):
    hours = pandas.date_range("2024-01-01", periods=24 * 28, freq="h")
    pandas.DataFrame({"time": hours, "count": 5}).to_csv(tmp_path / "counts.csv", index=False)
    scenario = experiments.fit(tmp_path / "counts.csv", mean_stay=1).scenario
    assert [customers.busyness for customers in scenario.classes.values()] == [None]

"""Every option of `lossq fit` changes the scenario that it writes, in the way that it says.

The logs are so regular that the right answer can be worked out by hand.
"""

import tomllib
from functools import cache, partial

import numpy as np
import pandas
import pytest
from folders import undrawn  # noqa: F401
from logbook import MONDAY
from option_inputs import workbook
from option_tables import (
    REFUSED,
    Effect,
    all_options,
    falls,
    form,
    goes,
    report_folders,
    rises,
    run_among,
)
from pytest import approx

from lossq import model

ISO = "%Y-%m-%d %H:%M"


def stamps(hours, form=ISO):
    """Dates and times, from hours since midnight on Monday 4 March 2024."""
    return (MONDAY + pandas.to_timedelta(np.asarray(hours), unit="h")).strftime(form)


def table(**columns):
    return pandas.DataFrame(columns).to_csv(index=False)


def log(arrivals, stays, form=ISO, **columns):
    return table(
        arrival=stamps(arrivals, form), departure=stamps(arrivals + stays, form), **columns
    )


def daily_counts(counts):
    return table(date=stamps(24 * np.arange(len(counts)), "%Y-%m-%d"), count=counts)


HOURS = np.arange(48) + 0.25
"""Somebody arrives at a quarter past each hour, for two days."""
STAYS = np.tile([0.5, 1.5], 24)
WARDS = np.tile(["east", "east", "west", "west"], 12)
TWO_HOURLY = np.arange(0, 24 * 7, 2) + 0.25
RATES = "time,rate\n00:00-12:00,2\n12:00-24:00,6\n"
INPUTS = {
    "log.csv": log(HOURS, STAYS, ward=WARDS, fate=np.tile(["in", "in", "in", "away"], 12)),
    "arrivals.csv": table(arrival=stamps(HOURS)),
    "day-first.csv": log(HOURS, STAYS, "%d/%m/%Y %H:%M"),
    "mornings.csv": table(arrival=stamps([8.5, 32.5, 56.5], "%Y-%m-%dT%H:%MZ")),
    "unnamed.csv": table(a=stamps(HOURS), b=stamps(HOURS + 2)),
    "lengths.csv": table(arrival=stamps(HOURS), x=["90 min"] * 48),
    "numbers.csv": table(arrival=stamps(HOURS), stay=[90] * 48),
    "unfinished.csv": log(HOURS, np.where(HOURS > 44, np.nan, STAYS)),
    "silence.csv": table(arrival=stamps(np.append(HOURS, 72 + HOURS))),
    "overnight.csv": log(TWO_HOURLY, np.where(TWO_HOURLY % 24 < 12, 0.5, 6)),
    "values.csv": table(time=stamps(range(48)), value=[3] * 48),
    "holes.csv": table(time=stamps(np.delete(range(48), [30, 31])), count=[4] * 46),
    "growth.csv": daily_counts([240] * 28 + [480] * 28),
    "busy-days.csv": daily_counts(np.random.default_rng(0).gamma(4, 60, 56).astype(int)),
    "rates.csv": RATES,
    "daytime.csv": "time,rate\n08:00-20:00,6\n",
    "two-rates.csv": "time,summer,winter\n00:00-12:00,2,3\n12:00-24:00,6,9\n",
    "rates.xlsx": workbook(summer=RATES, winter=RATES.replace(",6", ",10")),
    "commas.csv": "time;rate\n00:00-12:00;2,000\n12:00-24:00;6,000\n",
    "cyrillic.csv": table(arrival=stamps(HOURS), **{"class": "больные"}).encode("cp1251"),
    "mine/index.html": "My own page",
    "mine.toml": "# My own scenario",
}
run = cache(partial(run_among, INPUTS))


def scenario(run):
    return model.from_dict(tomllib.loads(run.written["out/fit/scenario.toml"].decode()))


def setting(name):
    return lambda run: getattr(scenario(run), name)


def names(part):
    return lambda run: list(getattr(scenario(run), part))


def customers(run):
    return next(iter(scenario(run).classes.values()))


def hourly_rates(run):
    return customers(run).rate(np.arange(24) + 0.5)


def mean_rate(run):
    return hourly_rates(run).mean()


def peak_rate(run):
    return hourly_rates(run).max()


def busiest_hour(run):
    return hourly_rates(run).argmax()


def service(name):
    return lambda run: getattr(customers(run).service, name)


def servers(run):
    return [pool.servers for pool in scenario(run).pools.values()]


def needs(run):
    return [sum(own.needs.values()) for own in scenario(run).classes.values()]


def stays_vary(run):
    return isinstance(customers(run).service, model.ByArrival)


def days_vary(run):
    return customers(run).busyness is not None


def scenario_files(run):
    return [name for name in run.written if name.endswith(".toml")]


LOG, ARRIVALS = "fit log.csv --service exponential", "fit arrivals.csv"
TABLE = "fit rates.csv --mean-stay 2"
EFFECTS = [
    Effect(TABLE, "--out there", report_folders, goes(["out/fit"], ["there"])),
    Effect(
        TABLE,
        "--out a.toml",
        scenario_files,
        goes(["out/fit/scenario.toml"], ["a.toml", "a-report/scenario.toml"]),
    ),
    Effect(f"{TABLE} --out mine", "--force", report_folders, goes(REFUSED, ["mine"])),
    Effect(
        f"{TABLE} --out mine.toml",
        "--force",
        lambda run: "mine.toml" in run.written,
        goes(REFUSED, True),
    ),
    Effect(TABLE, "--format csv", form, goes("summary", "csv")),
    Effect(TABLE, "--format json", form, goes("summary", "json")),
    # The system
    Effect(TABLE, "--servers 20", servers, goes([12], [20])),
    Effect(LOG, "--servers 2", mean_rate, rises),  # The time spent full is no exposure.
    Effect(LOG, "--classes ward", names("classes"), goes(["customers"], ["east", "west"])),
    Effect(LOG, "--pools ward", names("pools"), goes(["servers"], ["east", "west"])),
    Effect(f"{LOG} --classes ward", "--needs west=3", needs, goes([1, 1], [1, 3])),
    # The arrival rate
    Effect("fit mornings.csv", "--period 12", lambda run: customers(run).rate.period, goes(24, 12)),
    Effect("fit mornings.csv --interval 1", "--interval '4 h'", peak_rate, goes(1, 0.25)),
    Effect("fit silence.csv", "--gap '2 days'", mean_rate, goes(approx(1), approx(0.8, abs=1e-5))),
    Effect(f"{ARRIVALS} --gap none", "--since 2024-03-02", mean_rate, goes(approx(1), approx(0.5))),
    Effect(f"{ARRIVALS} --gap none", "--until 2024-03-08", mean_rate, goes(approx(1), approx(0.5))),
    Effect("fit daytime.csv", "--closed 8PM-8AM", mean_rate, goes(REFUSED, approx(3))),
    Effect("fit busy-days.csv", "--busyness none", days_vary, goes(True, False)),
    Effect("fit growth.csv", "--level average", mean_rate, goes(approx(20), approx(15))),
    # The service time
    Effect(LOG, "--service gamma", service("kind"), goes("exponential", "gamma")),
    Effect(TABLE, "--mean-stay '30 min'", service("mean"), goes(2, 0.5)),
    Effect(TABLE, "--scv 3", service("scv"), goes(1, 3)),
    Effect("fit overnight.csv", "--stays pooled", stays_vary, goes(True, False)),
    # The scenario's settings
    Effect(TABLE, "--start empty", setting("start"), goes("periodic", "given")),
    Effect(TABLE, "--horizon '3 days'", setting("horizon"), goes(24, 72)),
    Effect("fit arrivals.csv", "--time-unit day", mean_rate, goes(approx(1), approx(24))),
    Effect(TABLE, "--name Ward", setting("name"), goes("rates", "Ward")),
    # How the file is read
    Effect("fit unnamed.csv --departure b", "--arrival a", service("mean"), goes(REFUSED, 2)),
    Effect("fit unnamed.csv --arrival a", "--departure b", service("mean"), goes(REFUSED, 2)),
    Effect("fit lengths.csv", "--duration x", service("mean"), goes(1, 1.5)),
    Effect("fit values.csv", "--count value", mean_rate, goes(REFUSED, approx(3))),
    Effect("fit two-rates.csv", "--rate winter", mean_rate, goes(REFUSED, approx(6))),
    Effect(LOG, "--outcome fate=away", service("mean"), falls),  # They would have stayed longest.
    Effect("fit numbers.csv", "--unit minute", service("mean"), goes(REFUSED, 1.5)),
    Effect("fit day-first.csv", "--dates day-first", mean_rate, goes(REFUSED, approx(1))),
    Effect("fit mornings.csv --interval 1", "--zone Asia/Tokyo", busiest_hour, goes(8, 17)),
    Effect(
        "fit unfinished.csv --service exponential", "--unfinished missing", service("mean"), falls
    ),
    Effect(
        "fit holes.csv --absent zero", "--absent gap", mean_rate, goes(approx(46 / 12), approx(4))
    ),
    Effect("fit rates.xlsx", "--sheet winter", mean_rate, goes(REFUSED, approx(6))),
    Effect("fit cyrillic.csv", "--encoding cp1251", names("classes"), goes(REFUSED, ["больные"])),
    Effect("fit commas.csv", "--decimal ,", mean_rate, goes(REFUSED, approx(4))),
]


@pytest.mark.parametrize("effect", EFFECTS, ids=str)
def test_an_option_takes_effect(effect):
    effect.check(run)


def test_every_option_of_fit_has_a_row():
    assert {effect.key for effect in EFFECTS} == {key for key in all_options() if key[0] == "fit"}

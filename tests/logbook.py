"""Logs with known parameters, for the tests of fitting."""

import numpy as np
import pandas

from lossq import model, sim
from lossq.experiments import fit

MONDAY = pandas.Timestamp("2024-03-04")
DAILY = model.Steps([0, 8, 18], [2, 12, 5], 24)


def simulated(rate=DAILY, service=None, servers=1000, days=28, seed=1):
    """The event log of a loss queue, in hours."""
    scenario = model.loss_queue(rate, service or model.Gamma(1, 0.5), servers, horizon=24 * days)
    return sim.event_log(scenario, seed=seed)


def dated(events, tick="s", origin=MONDAY):
    """What a planner would have of an event log: the admitted, by date and time."""
    admitted = events[events.outcome != "lost"]
    stamps = {
        name: (origin + pandas.to_timedelta(admitted[name], unit="h")).dt.floor(tick)
        for name in ("arrival", "departure")
    }
    return pandas.DataFrame(stamps).reset_index(drop=True)


def fitter(folder):
    """A function that saves a frame or text, and fits it."""

    def fitted(content, **options):
        path = folder / "log.csv"
        text = content if isinstance(content, str) else content.to_csv(index=False)
        path.write_text(text, encoding="utf-8")
        return fit(path, **options)

    return fitted


def assert_rate(fitted, truth, index=0):
    """Each step's arrivals are within four standard errors of what the true rate gives."""
    profile = fitted.estimate.findings.demands[index].profile
    within = profile.edges[:, None] + profile.widths[:, None] * (np.arange(48) + 0.5) / 48
    due = truth(within / 3600).mean(axis=1) * profile.exposure / 3600
    assert (np.abs(profile.count - due) <= 4 * np.sqrt(due)).all()
    assert abs(profile.count.sum() - due.sum()) <= 4 * np.sqrt(due.sum())
    customers = list(fitted.estimate.typical.classes.values())[index]
    rates = customers.rate((profile.edges + 1) / 3600)
    assert np.allclose(rates, 3600 * profile.count / profile.exposure, rtol=1e-5)


def says(remarks, words):
    return any(words in remark for remark in remarks)

"""Tiny files and experiments, on which the commands' options are tried."""

import io

import openpyxl
import pandas
import pytest

from lossq import model
from lossq.experiments import Claim, Finding, Outcome, Source
from lossq.experiments.calibration import coverage
from lossq.experiments.comparison import rare_figure
from lossq.experiments.papers.findings import FINDINGS
from lossq.experiments.papers.sources import SOURCES
from lossq.reports.charts import Chart, Line, Panel
from lossq.reports.document import Table


def workbook(**sheets):
    """An xlsx file with these sheets, each given as the text of a CSV file."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for row in text.splitlines():
            sheet.append(row.split(","))
    book.save(saved)
    return saved.getvalue()


WARD = """horizon = 8
step = 2
pools.beds.servers = 4
classes.patients = { arrivals = 3, service = { kind = "exponential", mean = 1 } }
"""
MODEL = """
def run(scenario, rng, extra=0):
    with open("draws.txt", "a") as draws:
        print(rng.random(), file=draws)
    log, departures, now = [], [], 0
    while (now := now + rng.exponential(1 / 3)) < 12:
        departures = [time for time in departures if time > now]
        if len(departures) < scenario.pools["beds"].servers + extra:
            departures.append(now + rng.exponential(1))
            log.append({"arrival": now, "departure": departures[-1], "outcome": "served"})
        else:
            log.append({"arrival": now, "departure": None, "outcome": "lost"})
    return log

def too_many_beds(scenario, rng):
    return run(scenario, rng, extra=2)
"""
LOG = "replication,arrival,departure,outcome\n1,0.5,3,served\n2,1.5,3,served\n"
CURVE = "time,blocking\n" + "".join(f"{time},0.5\n" for time in range(0, 9, 2))
NAMED_CURVE = "method,time,blocking\n" + "".join(f"Эрланг,{t},0.5\n" for t in range(0, 9, 2))
NAMED_LOG = "class,arrival,departure,outcome\nбольные,0.5,3,served\n"
TWO_WARDS = """horizon = 8
step = 2
pools = { beds.servers = 4, cots.servers = 1 }
classes.patients = { arrivals = 3, needs.beds = 1, service = { kind = "exponential", mean = 1 } }
classes.babies = { arrivals = 1, needs.cots = 1, service = { kind = "exponential", mean = 1 } }
"""
PAPER = """
from lossq.experiments import Claim, Finding, Outcome, Source
claim = Claim("It is fast.", "Page 1", "2 s", "Any.", lambda lab: Finding("", "", Outcome.PARTLY))
SOURCE = Source("mine", "Author (2020).", [claim])
"""
INPUTS = {
    "ward.toml": WARD,
    "busy-days.toml": WARD.replace(
        "arrivals = 3", "arrivals = 3, busyness = { scv = 0.2, every = 4 }"
    ),
    "study.toml": 'base = "ward.toml"\nmethods = ["mol"]\ngrid.servers = [3, 4]\n',
    "model.py": MODEL,
    "log.csv": LOG,
    "roomy.toml": WARD.replace("servers = 4", "servers = 20"),
    "closing.toml": WARD.replace("arrivals = 3", "arrivals = 3, needs = { beds = 1, nurses = 1 }")
    + "pools.nurses.servers = { times = [0, 6], values = [20, 0], period = 8 }",
    "rush.toml": WARD.replace(
        "= 3", '= { kind = "steps", times = [0, 4], values = [1, 6], period = 8 }'
    ),
    "periodic.toml": 'start = "periodic"\n'
    + WARD.replace("= 3", '= { kind = "sinusoid", mean = 3, amplitude = 1, period = 2 }'),
    "two-wards.toml": TWO_WARDS,
    "russian.toml": TWO_WARDS.replace("patients", '"больные"'),
    "rare-study.toml": 'base = "roomy.toml"\nmethods = ["mol"]\ngrid.servers = [20]\n'
    'reference = { kind = "simulation", precision = 0.3 }\n',
    "theirs.csv": CURVE,
    "theirs.xlsx": workbook(first=CURVE.replace("0.5", "0.25"), second=CURVE),
    "cyrillic.csv": NAMED_CURVE.encode("cp1251"),
    "commas.csv": "time;blocking\n0;0\n2,000;1\n4,000;1\n6,000;1\n8,000;1\n",
    "short-log.csv": LOG.replace(",3,", ",1.75,"),
    "log.xlsx": workbook(first=LOG.replace(",3,", ",1.75,"), second=LOG),
    "cyrillic-log.csv": NAMED_LOG.encode("cp1251"),
    "commas-log.csv": "arrival;departure;outcome\n1,500;3,000;served\n",
    "paper.py": PAPER,
    "mine/index.html": "My own page",
}
"""The ward is M/M/4/0 with a load of 3. With busy days, no formula covers it."""

QUEUE = model.loss_queue(3, model.Exponential(1), 4, horizon=8, step=2)


def _small_source(key):
    def busy(lab):
        return lab.simulate(QUEUE, 30).busy()

    def figures(lab):
        panel = Panel("Busy", "Time", "Servers", [Line("simulation", QUEUE.times, busy(lab))])
        return [
            Table("busy", "Busy", pandas.DataFrame({"busy": busy(lab)})),
            Chart("curve", "Busy", [panel]),
        ]

    def check(lab):
        return Finding(str(busy(lab).round(4)), "", Outcome.REPRODUCED)

    claim = Claim("Some servers are busy.", "Page 1", "2.4", "Any.", check)
    return Source(key, "Author (2020). A title.", [claim], figures=figures)


@pytest.fixture(autouse=True)
def small_experiments(monkeypatch):
    """Two papers of one case each, one case of rare blocking, and one to calibrate the bands on."""
    monkeypatch.setattr(rare_figure, "SERVICES", {"Log-normal": model.Lognormal(4, scv=2)})
    monkeypatch.setattr(rare_figure, "SERVERS", [25])
    monkeypatch.setattr(rare_figure, "METHODS", ["mol"])
    trial = coverage.Trial("Ward", QUEUE, 30)
    monkeypatch.setattr(coverage, "COVERAGE", [trial])
    monkeypatch.setattr(coverage, "FAULTS", [trial, trial])
    papers = list(SOURCES)
    SOURCES[:] = [_small_source("first"), _small_source("second")]
    for source in SOURCES:
        monkeypatch.setitem(FINDINGS, source.key, lambda tables: "Some servers are busy.")
    yield
    SOURCES[:] = papers

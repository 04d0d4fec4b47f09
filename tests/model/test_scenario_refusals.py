"""A scenario that makes no sense is refused, with the place of the mistake and the mend."""

import numpy as np
import pytest
from expected_errors import refusal
from scipy import stats

from lossq import model as m

STAY = '{ kind = "exponential", mean = 1 }'
WARD = f"""horizon = 24
pools.beds.servers = 4
classes.a.arrivals = 3
classes.a.service = {STAY}
"""
STEPS = 'classes.a.arrivals = {{ kind = "steps", {} }}'
BOOKED = 'classes.a.arrivals = {{ kind = "scheduled", {} }}'
PIECES = 'classes.a.arrivals = {{ kind = "piecewise", periodic = false, {} }}'
PHASES = 'classes.a.service = {{ kind = "phase_type", {} }}'
SERVICE = "classes.a.service = {{ {} }}"
RETRY = f"{{ probability = 0.5, delay = {STAY} }}"


@pytest.fixture
def load(tmp_path):
    """Load the ward, with these lines added or in the place of those with the same key."""

    def load(changes, encoding="utf-8"):
        lines = {line.partition(" =")[0]: line for line in f"{WARD}{changes}".splitlines()}
        (tmp_path / "ward.toml").write_text("\n".join(lines.values()), encoding)
        return m.load(tmp_path / "ward.toml")

    return load


SYSTEMS = [
    ("name = “Ward”", "use straight quotation marks"),
    ("name = 7", "name must be text in quotes, not 7"),
    ('notes = "Winter"', "notes must be a list of sentences"),
    ("pools.cots.waiting = 2", "pools.cots: the key 'servers' is missing"),
    ('pools." ".servers = 2', "pools has ' ' where a name should be"),
    ("classes.a.needs = 2", "classes.a: needs must be a table of names and values, not 2"),
    (
        "pools.cots.servers = 2",
        "classes.a.needs: with several pools, say which: needs = { beds = 1 }",
    ),
    (
        "pools.beds.waiting = 1\nclasses.a.needs.beds = 5",
        "needs 5 of the 4 servers of 'beds', so it would wait for ever",
    ),
    (
        "pools.cots = { servers = 2, waiting = 1 }\nclasses.a.needs = { beds = 1, cots = 1 }",
        "pool 'cots' has a waiting room … route through the pools with next",
    ),
    (
        "classes.a.overflow.a = 1",
        "classes.a.overflow: a class cannot overflow to itself; to try again, use retry",
    ),
    (
        f"classes.a.overflow.b = 1\nclasses.b = {{ service = {STAY}, retry = {RETRY} }}",
        "classes.b.retry: the class only takes overflow … move retry there",
    ),
    ("classes.a.retry = 0.5", "classes.a … retry … 0.5"),
    ("classes.a.busyness = 0.2", "classes.a … busyness … 0.2"),
    ("classes.a.initial = 3\nclasses.a.ages = [1, 2]", "initial is 3 but there are 2 ages"),
    ("classes.a.ages = [1000]", "no stay lasts beyond 1000 … check the unit"),
    ('start = "periodic"\nclasses.a.initial = 1', 'start = "periodic" leaves no place for initial'),
    (
        'start = "periodic"\n' + STEPS.format("times = [0, 8], values = [1, 2]"),
        "needs every rate and schedule that varies to have a period",
    ),
]
ARRIVALS = [
    (STEPS.format("times = [0, 8, 4], values = [1, 2, 3]"), "times must increase, but 4 follows 8"),
    (
        STEPS.format("times = [0, 30], values = [1, 2], period = 24"),
        "below the period 24, but 30 is not",
    ),
    (STEPS.format("times = [0, 8], values = [1]"), "there are 2 times and 1 value"),
    (STEPS.format("times = [6, 8], values = [1, 2]"), "times must start at 0, not 6"),
    (
        BOOKED.format('times = ["08:00", "17:00"], counts = [1, 2, 3]'),
        "there are 2 times and 3 counts; give one for each time",
    ),
    (BOOKED.format('times = ["08:00", "8AM"], counts = 1'), "08:00 is given twice"),
    (BOOKED.format('times = ["08:00", 17], counts = 1'), "17 is not one time of day"),
    (BOOKED.format('times = ["08:00-12:00"], counts = 1'), "'08:00-12:00' is not one time of day"),
    (
        BOOKED.format('times = ["08:00"], counts = 1, period = 12'),
        "repeat every day; leave out period",
    ),
    (
        BOOKED.format('times = ["Mon 08:00"], counts = 1, period = 24'),
        "repeat every week; leave out period",
    ),
    (BOOKED.format("times = [8, 9], counts = [1, 2, 3]"), "there are 2 times and 3 counts"),
    (
        BOOKED.format("times = [8], counts = 1") + "\nclasses.a.batch = 2",
        "take no batch; give their numbers as counts",
    ),
    (
        BOOKED.format("times = [8], counts = 1") + "\nclasses.a.busyness = { scv = 1, every = 24 }",
        "busyness multiplies a Poisson rate, but arrivals are scheduled",
    ),
    (f"classes.a.batch = {STAY}", "batch sizes must be whole numbers"),
    (PIECES.format("edges = [1, 2], coefficients = [[1]]"), "edges must increase from 0"),
    (PIECES.format("edges = [0, 1, 2], coefficients = [[1]]"), "coefficients for each of 2 pieces"),
    ('classes.a.arrivals = { kind = "table", file = 7 }', "file must be text in quotes, not 7"),
    (
        'classes.a.arrivals = { kind = "table", rates = { Mon = 1 }, sheet = "A" }',
        "the other keys are for a file",
    ),
    (
        'classes.a.arrivals = { kind = "table", rates = { Mon = 1 }, closed = "6AM" }',
        "closed: '6AM' is not a range",
    ),
]
SERVICES = [
    (SERVICE.format("mean = 1"), "the key 'kind' is missing; choose from: … lognormal"),
    (
        SERVICE.format('kind = "exponential", mean = 1, scv = 2'),
        'has scv = 1; "gamma" takes any other',
    ),
    (SERVICE.format('kind = "gamma", mean = 1, sd = 0'), 'sd must be above 0 … "deterministic"'),
    (SERVICE.format('kind = "erlang", mean = 1'), "give the number of phases"),
    (SERVICE.format('kind = "erlang", mean = 1, scv = 0.4'), "scv = 1/phases, which 0.4 is not"),
    (
        SERVICE.format('kind = "coxian", mean = 1, scv = 0.001'),
        'over 100 stages; use the kind "gamma"',
    ),
    (SERVICE.format('kind = "empirical", values = [0, 0]'), "every value is 0"),
    (SERVICE.format('kind = "empirical", values = [1, 2], weights = [1]'), "give 2 weights"),
    (SERVICE.format('kind = "empirical", values = [1, 2], weights = [0, 0]'), "not all 0"),
    (SERVICE.format('kind = "scipy", name = "lomax"'), "lomax takes the parameters c, loc, scale"),
    (
        SERVICE.format('kind = "scipy", name = "lomax", args = [0.5]'),
        "must have a finite mean above 0, not inf",
    ),
    (
        SERVICE.format('kind = "scipy", name = "norm", args = [5, 1]'),
        "can be negative … truncate it at 0",
    ),
    (PHASES.format("initial = [0.5], generator = [[-1]]"), "initial must sum to 1, not 0.5"),
    (PHASES.format("initial = [1, 0], generator = [[-1]]"), "must have 2 rows of 2 rates"),
    (PHASES.format("initial = [1, 0], generator = [[-1, 2], [0, -1]]"), "no row that sums above 0"),
    (
        PHASES.format("initial = [1, 0], generator = [[-1, -1], [0, -1]]"),
        "no negative rate off the diagonal",
    ),
    (
        PHASES.format("initial = [1, 0], generator = [[-1, 1], [1, -1]]"),
        "phases that are never left",
    ),
]
MISTAKES = [
    *SYSTEMS,
    *((lines, f"classes.a … {words}") for lines, words in ARRIVALS),
    *((lines, f"classes.a: service … {words}") for lines, words in SERVICES),
]


@pytest.mark.parametrize(("changes", "words"), MISTAKES, ids=[row[1] for row in MISTAKES])
def test_a_mistake_in_a_file_is_located_and_explained(load, changes, words):
    with refusal(f"ward.toml … {words}"):
        load(changes)


def test_a_file_in_an_unknown_code_page_is_not_guessed_at(load):
    with refusal("line 5 is in an unknown code page; save the file as UTF-8"):
        load('name = "Больница"', "cp1251")


def test_times_of_day_may_be_given_a_weekly_period(load):
    booked = load(BOOKED.format('times = ["08:00"], counts = 1, period = "1 week"')).classes["a"]
    assert booked.arrivals == m.Scheduled([8 + 24 * day for day in range(7)], 1, 168)


def test_a_service_rate_that_never_varies_is_plain_exponential_service(load):
    service = load(SERVICE.format('kind = "exponential", rate = 4')).classes["a"].service
    assert service == m.Exponential(0.25)


ONE = m.Exponential(1)
QUEUE = m.loss_queue(3, ONE, 4, horizon=24)


class Triangle(stats.rv_continuous):
    def _cdf(self, x):
        return x**2

    def _ppf(self, p):
        return np.sqrt(p)

    def _stats(self):
        return 2 / 3, 1 / 18, None, None


def overflow_among(count):
    """Classes that each overflow to all the others."""
    names = [f"class {k}" for k in range(count)]
    shares = {name: {other: 1 / count for other in names if other != name} for name in names}
    classes = {
        name: m.CustomerClass(service=ONE, arrivals=1, overflow=shares[name]) for name in names
    }
    return m.Scenario(pools={"beds": 4}, classes=classes)


CALLS = [
    ("classes is empty; a scenario needs at least one", lambda: QUEUE.replace(classes={})),
    ("classes.a must be a CustomerClass, not 3", lambda: QUEUE.replace(classes={"a": 3})),
    ("say how many servers, as in with_servers({'servers': 10})", QUEUE.with_servers),
    ("retry must have a probability and a delay", lambda: m.CustomerClass(service=ONE, retry=0.5)),
    (
        "busyness must have the keys scv and every",
        lambda: m.CustomerClass(service=ONE, busyness=0.2),
    ),
    ("service must be a distribution, such as … not 4", lambda: m.CustomerClass(service=4)),
    (
        "service must be frozen: call it with its parameters",
        lambda: m.CustomerClass(service=stats.gamma),
    ),
    ("spreads over more than a million values", lambda: m.CustomerClass(service=stats.geom(1e-6))),
    (
        "only SciPy's own named distributions can be written to a file … Empirical",
        lambda: m.to_dict(m.loss_queue(3, Triangle(a=0, b=1)(), 4)),
    ),
    ("more than 2,000 ways to go from class to class", lambda: overflow_among(8)),
    (
        "a service rate that varies with time has no fixed distribution",
        lambda: m.CustomerClass(service=m.VaryingExponential(m.Sinusoid(2, 1, 24))).stay,
    ),
    (
        "service by time of arrival has no single distribution",
        lambda: m.CustomerClass(service=m.ByArrival([0, 8], [ONE, m.Exponential(2)])).stay,
    ),
]


@pytest.mark.parametrize(("words", "call"), CALLS, ids=[row[0] for row in CALLS])
def test_a_mistake_in_python_is_explained(words, call):
    with refusal(words):
        call()


def test_a_value_cannot_be_changed_in_place():
    with pytest.raises(AttributeError, match="Exponential is frozen; make a new one"):
        ONE.mean = 2
    with pytest.raises(TypeError, match=r"frozen; use replace\(\)"):
        QUEUE.pools["cots"] = m.Pool(2)


@pytest.mark.parametrize("text", ["many", "0", "-1", "nan"])
def test_a_limit_must_be_a_positive_number(monkeypatch, text):
    monkeypatch.setenv("LOSSQ_MAX_SERVERS", text)
    with refusal(f"LOSSQ_MAX_SERVERS must be a number above 0, not '{text}'"):
        m.Pool(4)


def test_a_discrete_scipy_distribution_of_given_values_keeps_them():
    sizes = stats.rv_discrete(values=([1, 3], [0.75, 0.25]))(loc=1)
    assert m.CustomerClass(service=ONE, arrivals=1, batch=sizes).batch == m.Empirical(
        [2, 4], [0.75, 0.25]
    )

"""The one result type, for every method and engine."""

import csv
import html
import io
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils import textio, validation
from .._utils.exceptions import InputError
from .._utils.typing import Array
from .scenario import Scenario

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas

    from ..reports.charts import GivenAxes

FORMAT = 1
COLUMNS = ("time", "method", "measure", "name", "value", "lower", "upper")
MEASURES = {
    "blocking": "Blocking probability",
    "lost": "Probability of being blocked everywhere",
    "full": "Probability of no room",
    "busy": "Mean busy servers",
    "waiting": "Mean queue",
    "orbit": "Mean number in orbit",
    "departures": "Departure rate",
}


@dataclass(frozen=True, eq=False)
class Curve:
    """A measure at the reported times.

    Attributes
    ----------
    value : ndarray
        The values, which are NaN where the measure is undefined.
    lower, upper : ndarray or None
        The confidence band, if the values come from simulation.

    Examples
    --------
    >>> from lossq import model, sim
    >>> curve = sim.simulate(model.example("ward"), 10).curve("blocking")
    >>> bool((curve.lower <= curve.value).all())
    True
    """

    value: Array
    lower: Array | None = None
    upper: Array | None = None


@dataclass(frozen=True)
class Loss:
    """A class's customers over the horizon, or per unit time in the steady state.

    Attributes
    ----------
    offered : float
        The mean number of first attempts.
    lost : float
        The mean number of those who leave unserved, after any overflow and retries.
    lower, upper : float or None
        A confidence interval for `share`, if it comes from simulation.

    Examples
    --------
    >>> from lossq import model
    >>> model.Loss(offered=200, lost=10).share
    0.05
    """

    offered: float
    lost: float
    lower: float | None = None
    upper: float | None = None

    @property
    def share(self) -> float:
        """lost / offered; NaN if nobody came."""
        return self.lost / self.offered if self.offered else math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a method or a simulation says about a scenario.

    Attributes
    ----------
    scenario : Scenario
        The system.
    method : str
        The method's name, or "simulation".
    curves : mapping of (str, str) to Curve
        By measure, and class or pool. Read them with `curve`, `blocking`, `busy` and so on.
    steady : bool
        Whether these are long-run values. If so, each curve holds one value.
    distributions : mapping
        By pool: the probabilities of 0, 1, … busy servers, a row per time, or a function that makes
        them when asked. Read them with `occupancy`.
    losses : mapping of str to Loss
        Each class's customers offered and lost.
    notes : tuple of str
        Assumptions and caveats, in sentences for the reader.
    details : mapping
        How it was computed, as JSON values: seed, states, estimated numerical error and so on.

    Examples
    --------
    >>> from lossq import analytic, model
    >>> result = analytic.solve(model.loss_queue(1, model.Exponential(1), 2), steady=True)
    >>> print(result.blocking().round(6), result.busy().round(6))
    [0.2] [0.8]
    """

    scenario: Scenario
    method: str
    curves: Mapping[tuple[str, str], Curve]
    steady: bool = False
    distributions: Mapping[str, Curve | Callable[[], Curve]] = field(default_factory=dict)
    losses: Mapping[str, Loss] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def times(self) -> Array:
        """The reported times; a single NaN in the steady state."""
        return np.array([math.nan]) if self.steady else self.scenario.times

    def names(self, measure: str) -> list[str]:
        """The classes or pools for which `measure` is given."""
        if measure == "occupancy":
            return list(self.distributions)
        return [name for kind, name in self.curves if kind == measure]

    def curve(self, measure: str, name: str | None = None) -> Curve:
        """A measure, or "occupancy", with its band. `name` may be left out if there is only one."""
        if name is not None and (measure, name) in self.curves:
            return self.curves[measure, name]
        names = self.names(validation.choice("measure", measure, [*MEASURES, "occupancy"]))
        if not names:
            raise InputError(f"this {self.method} result does not give {measure}")
        if name is None and len(names) > 1:
            raise InputError(f"say whose {measure}: one of {', '.join(names)}")
        name = validation.choice("name", names[0] if name is None else name, names)
        found = self.distributions[name] if measure == "occupancy" else self.curves[measure, name]
        return found() if callable(found) else found

    def blocking(self, name: str | None = None) -> Array:
        """The chance that a customer of a class who arrives at each time is refused."""
        return self.curve("blocking", name).value

    def lost(self, name: str | None = None) -> Array:
        """The probability that a customer who can overflow is blocked everywhere."""
        return self.curve("lost", name).value

    def full(self, name: str | None = None) -> Array:
        """The chance that a pool has no room."""
        return self.curve("full", name).value

    def busy(self, name: str | None = None) -> Array:
        """The mean number of busy servers in a pool."""
        return self.curve("busy", name).value

    def occupancy(self, name: str | None = None) -> Array:
        """The distribution of a pool's busy servers: a row per time, a column per count."""
        return self.curve("occupancy", name).value

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """The rows of the CSV form, with None for what is empty."""
        times = _listed(self.times)
        for (measure, name), curve in self.curves.items():
            parts = (curve.value, curve.lower, curve.upper)
            columns = [[None] * len(times) if part is None else _listed(part) for part in parts]
            for time, *numbers in zip(times, *columns, strict=True):
                yield (time, self.method, measure, name, *numbers)

    def to_frame(self) -> "pandas.DataFrame":
        """One row per time, measure and name."""
        import pandas

        numeric = dict.fromkeys(("time", "value", "lower", "upper"), float)
        return pandas.DataFrame(self.rows(), columns=list(COLUMNS)).astype(numeric)

    def to_csv(self) -> str:
        """The result as CSV, at full precision."""
        return to_csv([self])

    def to_json(self) -> str:
        """The result as JSON, at full precision."""
        return to_json([self])

    def summary(self) -> list[dict[str, Any]]:
        """For each class: peak and average blocking, when the peak falls, and customers lost."""
        rows, overflow_only = [], self.scenario.overflow_only
        for name in self.names("blocking"):
            blocking, loss = self.blocking(name), self.losses.get(name)
            row: dict[str, Any] = {"method": self.method, "class": name}
            if self.steady:
                row["blocking"] = float(blocking[0])
            elif (known := ~np.isnan(blocking)).any():
                times, values = self.times[known], blocking[known]
                peak = np.argmax(values >= values.max() * (1 - 1e-6))  # The first of equal peaks.
                area = np.trapezoid(values, times) / np.ptp(times) if len(times) > 1 else values[0]
                if self.scenario.by_appointment_only(name) and name not in overflow_only:
                    area = np.average(values, weights=self.scenario.booked(name)[known] + 1e-300)
                row |= {"peak": float(values.max()), "peak at": float(times[peak])}
                row["average"] = float(area)
            if ("lost", name) in self.curves and not np.isnan(lost := self.lost(name)).all():
                row[f"{'' if self.steady else 'peak '}blocked everywhere"] = float(np.nanmax(lost))
            if loss is not None:
                row |= {"offered": loss.offered, "lost": loss.lost, "share lost": loss.share}
            rows.append(row | self._backlog(name))
        return rows

    def _backlog(self, name: str) -> dict[str, float]:
        """The mean queue at a class's pool, and its mean orbit: their peaks, if over time."""
        pool, lead = (
            next(iter(self.scenario.classes[name].needs)),
            "mean" if self.steady else "peak",
        )
        keys = {"queue": ("waiting", pool), "orbit": ("orbit", name)}
        found = {label: self.curves[key] for label, key in keys.items() if key in self.curves}
        return {f"{lead} {label}": float(curve.value.max()) for label, curve in found.items()}

    def plot(
        self,
        measure: str = "blocking",
        name: str | None = None,
        *,
        ax: "GivenAxes" = None,
        label: str | None = None,
    ) -> "matplotlib.figure.Figure":
        """Draw one measure, and return the Matplotlib figure.

        Over time there is a panel for each class or pool, and in the steady state a bar.

        Parameters
        ----------
        measure
            As for `curve`. "occupancy" draws the mean of the busy servers with their 10th to 90th
            percentiles, or in the steady state their whole distribution.
        name
            One class or pool. By default all, or of more than 12 those with the highest peaks.
        ax
            Matplotlib axes to draw on: one for everything, or one for each panel.
        label
            The result's name in the legend; by default its method.
        """
        from ..reports.result_charts import chart

        drawn = chart([self if label is None else replace(self, method=str(label))], measure, name)
        title = f"{drawn.title}. {drawn.caption}" if drawn.caption else drawn.title
        return replace(drawn, title=title).draw(ax)

    def __repr__(self) -> str:
        when = "steady state" if self.steady else f"{len(self.times)} times"
        return f"<Result of {self.method} for {self.scenario.name!r}: {when}>"

    def __str__(self) -> str:
        import pandas

        table = pandas.DataFrame(self.summary()).to_string(
            index=False, float_format="{:.4g}".format
        )
        return "\n".join([repr(self)[1:-1], table, *self.notes])

    def _repr_html_(self) -> str:
        import pandas

        from ..reports.result_charts import chart

        table = pandas.DataFrame(self.summary()).to_html(index=False, float_format="{:.4g}".format)
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        picture = "" if self.steady else chart([self]).to_html()
        return f"<p><b>{html.escape(self.scenario.name)}</b></p>{table}{picture}{notes}"


def _listed(values: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def to_csv(results: Sequence[Result]) -> str:
    """Several results under one header."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(COLUMNS)
    for result in results:
        safe = {name: textio.escape_formula(name) for _, name in result.curves}
        method = textio.escape_formula(result.method)
        writer.writerows((r[0], method, r[2], safe[r[3]], *r[4:]) for r in result.rows())
    return output.getvalue()


def to_json(results: Sequence[Result], **extra: Any) -> str:
    """The rows of the CSV form as records, then each method's losses, notes and details."""
    methods = {
        result.method: {
            "losses": {name: asdict(loss) for name, loss in result.losses.items()},
            "notes": result.notes,
            "details": dict(result.details),
        }
        for result in results
    }
    rows = [dict(zip(COLUMNS, row, strict=True)) for result in results for row in result.rows()]
    scenario = results[0].scenario
    document = {"format": FORMAT, "scenario": scenario.name, "time_unit": scenario.time_unit}
    document |= jsonable({"methods": methods, **extra})
    return json.dumps(document | {"rows": rows}, allow_nan=False) + "\n"


def jsonable(value: Any, infinity: str | None = None) -> Any:
    """Nested values in plain Python types, with None for what is not finite.

    Inputs must be read back, so they give "inf" as the word for `infinity`, as scenario files do.
    """
    if isinstance(value, Mapping):
        return {key: jsonable(item, infinity) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist(), infinity)
    if isinstance(value, list | tuple):
        return [jsonable(item, infinity) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return infinity if value > 0 else None
    return value

"""`validate`: another simulator, or its event logs, against a scenario."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from ... import analytic, sim
from ..._utils import user_code, validation
from ...model import InputError, LossqError, Result, Scenario
from ...model.io.scenario_files import from_dict
from ...model.scenario import check_scenario
from ...reports.document import Report
from ...sim.external import log_files, log_summary, replicate
from ...sim.external.batches import Model
from ...sim.external.summary import Summary, to_result
from ...sim.plan import check_seed
from ...sim.replications import ENGINES
from ...sim.simulation import BANDS
from ...sim.workload import expected_arrivals
from ..comparison.timing import exact_is_affordable
from .judgement import curve_level, judge
from .result import Validation

_REPLICATIONS = 2000
_REFERENCE_EVENTS = {"compiled": 2e8, "simpy": 2e6}


def validate(
    scenario: Scenario,
    run: Model | str | None = None,
    *,
    logs: Any = None,
    tolerance: float | None = None,
    replications: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    band: str = "simultaneous",
    warm_up: float | str | None = None,
    exact: bool = True,
    engine: str = "compiled",
    jobs: int | None = None,
    progress: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Validation:
    """Test whether a simulation model behaves as a scenario says, and find out why if it does not.

    Parameters
    ----------
    scenario
        What the model is meant to simulate.
    run
        The function that simulates one replication, as for `sim.replicate`, or "FILE.py:NAME".
        One that returns an event log gets the fullest diagnosis.
    logs
        Instead of `run`: a file, folder or data frame, or several, with the columns of
        `sim.event_log`, of Ciw's records or of simmer's arrivals. One that holds more than one
        replication has a column named replication.
    tolerance
        The largest acceptable error in blocking. Without one, any difference counts.
    replications
        2,000 by default. With `logs`, needed only if some replications have no row.
    precision
        Instead of `replications`: enough for a blocking band of this half-width at any level.
    confidence
        A correct model is said to differ with a probability of at most 1 − `confidence`.
    band
        The kind of band in `result`. The verdict always rests on simultaneous ones.
    warm_up
        The time on the event logs' clock that is time 0 of the scenario.
    exact
        Use the exact solution if it is affordable. Otherwise lossq simulates the reference.
    seed, engine, jobs, progress
        As for `sim.simulate`.
    sheet, encoding, decimal
        How to read files of logs, where that is in doubt.

    Returns
    -------
    Validation
        The `verdict`, its `causes`, and a `report`.

    Raises
    ------
    InputError
        If an argument or a log cannot be used, or a replication fails.

    Examples
    --------
    >>> from lossq import experiments, model, sim
    >>> ward = model.loss_queue(3, model.Exponential(1), 4, horizon=5)
    >>> def run(scenario, rng):
    ...     return sim.event_log(scenario.with_servers(5), seed=int(rng.integers(2**60)))
    >>> found = experiments.validate(ward, run, replications=50)
    >>> found.verdict, found.causes
    ('differs', ['capacity'])
    """
    if check_scenario(scenario).horizon is None:
        raise InputError(
            "the scenario has no horizon; add the length of one run, as in horizon = 96"
        )
    replicate.require_covered(scenario)
    if (run is None) == (logs is None):
        raise InputError("give either a function that runs one replication, or event logs")
    arguments: dict[str, Any] = {
        "scenario": scenario,
        "tolerance": None if tolerance is None else validation.fraction("tolerance", tolerance),
        "seed": check_seed(seed),
        "confidence": validation.fraction("confidence", confidence),
        "band": validation.choice("band", band, BANDS),
        "engine": validation.choice("engine", engine, ENGINES),
        "warm_up": replicate.log_origin(scenario, warm_up) or None,
        "exact": bool(exact),
        "model": run if isinstance(run, str) else None,
        "logs": None,
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
        "notes": [],
    }
    if precision is not None:
        if replications is not None or run is None:
            raise InputError(
                "a precision chooses how often to run a model; leave out --replications and --logs"
            )
        replications = _enough(scenario, validation.fraction("precision", precision), confidence)
    if run is not None:
        count = _REPLICATIONS if replications is None else replications
        summary = _of_model(arguments, run, count, jobs, progress)
        name = run if isinstance(run, str) else getattr(run, "__name__", "given")
        arguments["source"] = f"the function {name}"
    else:
        summary, arguments["notes"] = _of_logs(arguments, logs, replications, progress)
        given = logs if isinstance(logs, list | tuple) else [logs]
        paths = arguments["logs"] = [str(path) for path in given if isinstance(path, str | Path)]
        more = f" and {len(paths) - 3:,} more files" if paths[3:] else ""
        arguments["source"] = f"the program behind {', '.join(paths[:3]) or 'a data frame'}{more}"
    return _validation(arguments, summary, jobs, progress)


def _enough(scenario: Scenario, precision: float, confidence: float) -> int:
    """The replications for a band of this half-width, even where blocking is one half.

    A measure's band has at least a sixteenth of the significance level.
    """
    points = len(scenario.times) * len(scenario.classes)
    z = -special.ndtri((1 - confidence) / 16 / points / 2)
    return math.ceil((z / 2 / precision) ** 2 + 1 / precision)


def _of_model(
    arguments: Mapping[str, Any], run: Model | str, count: int, jobs: int | None, progress: bool
) -> Summary:
    options = {key: arguments[key] for key in ("seed", "warm_up")}
    with user_code.contained():
        function = load_model(run) if isinstance(run, str) else run
        return replicate.summarise(
            function, arguments["scenario"], count, jobs=jobs, progress=progress, **options
        )


def _of_logs(
    arguments: Mapping[str, Any], logs: Any, count: int | None, progress: bool
) -> tuple[Summary, list[str]]:
    scenario = arguments["scenario"]
    options = {key: arguments[key] for key in ("sheet", "encoding", "decimal")}
    log, notes = log_files.read_logs(scenario, logs, count, progress=progress, **options)
    return log_summary.of_logs(scenario, log.shifted(arguments["warm_up"] or 0)).finish(), notes


def model_parts(name: str) -> tuple[str, str]:
    """The file and the function of "FILE.py:NAME"; "FILE.py" means FILE.py:run."""
    path, _, function = name.rpartition(":")
    return (path, function) if path and function.isidentifier() else (name, "run")


def load_model(name: str) -> Model:
    """Run the file of "FILE.py:NAME", and return its function."""
    path, function = model_parts(name)
    module = vars(user_code.run_file(path))
    if not callable(module.get(function)):
        own = [
            key
            for key, value in module.items()
            if getattr(value, "__module__", None) == module["__name__"]
        ]
        others = f" (it has {', '.join(own)})" if own else ""
        raise InputError(
            f"{path} has no function {function!r}{others}; "
            "name the one that runs a replication, as in FILE.py:NAME"
        )
    return module[function]


def _reference(
    arguments: Mapping[str, Any], summary: Summary, jobs: int | None, progress: bool
) -> Result:
    """The exact solution, or up to ten times as many replications as the model had."""
    scenario, engine = arguments["scenario"], arguments["engine"]
    earlier = arguments.get("reference")  # A rerun keeps its kind of reference.
    if earlier == "exact" or (
        earlier is None and arguments["exact"] and exact_is_affordable(scenario, False)
    ):
        with suppress(LossqError):  # It may be beyond a limit after all.
            return analytic.solve(scenario, "exact")
    events = expected_arrivals(scenario, scenario.end, scenario.end) + len(scenario.times)
    count = int(
        np.clip(
            _REFERENCE_EVENTS[engine] / events,
            summary.replications,
            max(10 * summary.replications, 1000),
        )
    )
    level = curve_level(scenario, summary, 1 - arguments["confidence"], simulated=True)
    return sim.simulate(
        scenario,
        count,
        seed=arguments["seed"],
        engine=engine,
        jobs=jobs,
        confidence=1 - level,
        progress=progress,
    )


def _validation(
    arguments: Mapping[str, Any], summary: Summary, jobs: int | None, progress: bool
) -> Validation:
    scenario, alpha = arguments["scenario"], 1 - arguments["confidence"]
    reference = _reference(arguments, summary, jobs, progress)
    found = judge(scenario, summary, reference, alpha, arguments["tolerance"])
    stored = {
        "replications": summary.replications,
        "reference": reference.method,
        "summary": summary.to_json(),
    }
    smallest = [test.smallest for test in found.tests if test.errors.kind == found.measure]
    return Validation(
        verdict=found.verdict,
        causes=found.causes,
        reasons=found.reasons,
        checks=found.checks,
        detectable=float(np.fmax.reduce(smallest)),
        result=to_result(scenario, summary, arguments["band"], alpha),
        reference=reference,
        notes=list(dict.fromkeys([*arguments["notes"], *found.notes, *scenario.notes])),
        _judgement=found,
        _arguments={**arguments, **stored},
    )


def rerun(
    arguments: Mapping[str, Any], model: Model | str | None = None, logs: Any = None
) -> Report:
    """The report again: from the sums in its manifest, or from what the caller names.

    The names of the model and the logs in the manifest are only shown, never opened.
    """
    given = {**arguments, "scenario": from_dict(arguments["scenario"])}
    jobs, count = given.pop("jobs", None), given["replications"]
    if model is not None and given["logs"] is not None:
        raise InputError("this folder was made from event logs, so leave out --model")
    if logs is not None and given["logs"] is None:
        raise InputError("this folder was made by running a model, so leave out --logs")
    if model is not None:
        summary = _of_model(given, model, count, jobs, progress=False)
    elif logs is not None:
        summary, _ = _of_logs(given, logs, count, progress=False)
    else:
        summary = Summary.from_json(given["summary"])
    return _validation(given, summary, jobs, progress=False).report()

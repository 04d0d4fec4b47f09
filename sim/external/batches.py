"""Running some replications of a user's function, here or on a worker."""

import random
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils import user_code
from ..._utils.exceptions import message_of
from ...model import InputError, Scenario
from . import global_generators, log_summary, summary
from .logs import Log
from .outputs import Output, to_output
from .summary import Summary

Model = Callable[[Scenario, np.random.Generator], Any]


class ReplicationError(InputError):
    """One replication of a user's model raised an exception, or returned something unusable.

    Its attribute `replication` is the lowest number that failed.

    Examples
    --------
    >>> from lossq import model, sim
    >>> ward = model.loss_queue(1, model.Exponential(1), 2, horizon=3)
    >>> try:
    ...     sim.replicate(lambda scenario, rng: 1 / 0, ward)
    ... except sim.ReplicationError as error:
    ...     error.replication
    0
    """

    replication: int


@dataclass(frozen=True)
class Failure:
    """A replication that gave no result, and why."""

    number: int
    reason: str

    def error(self, seed: int | None = None) -> ReplicationError:
        """The error. Given the seed, it says how to run the replication alone."""
        message = f"replication {self.number} {self.reason}"
        if seed is not None:
            options = f"--seed {seed} and --only {self.number}"
            message += f". To run it alone, repeat the run with {options}"
        error = ReplicationError(message)
        error.replication = self.number
        return error


class _WrongOutputError(InputError):
    """The model ran, but what it returned cannot be used."""


class ImportFolder:
    """The folder of a function's file. Unpickling it lets a worker import the file's neighbours."""

    def __init__(self, run: Model) -> None:
        file = getattr(getattr(run, "func", run), "__globals__", {}).get("__file__")
        folder = str(Path(file).absolute().parent) if file else None
        self.path = folder if folder in sys.path else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.path = state["path"]
        if self.path and self.path not in sys.path:
            sys.path.append(self.path)


@dataclass
class Task:
    """What a worker needs. `logs` is whether the first replication gave an event log."""

    folder: "ImportFolder"  # Before `run`, so that a worker has it when it unpickles that.
    run: Model
    scenario: Scenario
    seed: int
    warm_up: float
    logs: bool | None = None
    journal: Path | None = None
    """A file in which to say which replication is running."""

    def alone(self, number: int) -> Summary:
        """The summary of one replication, whose exceptions pass through, but for an exit."""
        with global_generators.borrowed():
            try:
                return self._summary([self._output(number)], 0)
            except SystemExit as error:
                raise Failure(number, _raised(error, self.run)).error() from error

    def batch(self, first: int, count: int) -> Summary | Failure:
        """The summary of `count` replications. What they print goes to standard error."""
        outputs = []
        with (
            global_generators.borrowed(),
            redirect_stdout(sys.stderr),
            user_code.journal(self.journal),
        ):
            for number in range(first, first + count):
                try:
                    outputs.append(self._output(number))
                except _WrongOutputError as error:
                    return Failure(number, f"returned what cannot be used: {message_of(error)}")
                except (Exception, SystemExit) as error:
                    return Failure(number, _raised(error, self.run))
        return self._summary(outputs, first) if outputs else Summary()

    def _output(self, number: int) -> Output:
        own, shared = (np.random.SeedSequence(self.seed, spawn_key=(number, i)) for i in (0, 1))
        words = shared.generate_state(8)
        random.seed(words[:4].tobytes())
        np.random.seed(words[4:])
        with user_code.running(f"replication {number}"):
            returned = self.run(self.scenario, np.random.default_rng(own))
        try:
            output = to_output(self.scenario, returned)
        except InputError as error:
            raise _WrongOutputError(message_of(error)) from None
        if self.logs is not None and isinstance(output, Log) != self.logs:
            raise _WrongOutputError("some replications give an event log, and others busy servers")
        if self.warm_up and not isinstance(output, Log):
            raise _WrongOutputError(
                "busy servers have no clock for --warm-up to shift; give it to sim.record instead"
            )
        return output

    def _summary(self, outputs: list[Any], first: int) -> Summary:
        if isinstance(outputs[0], Log):
            return log_summary.of_logs(
                self.scenario, Log.joined(outputs).shifted(self.warm_up), first
            )
        busy = {name: np.array([output[name] for output in outputs]) for name in outputs[0]}
        return summary.of_busy_servers(self.scenario, busy, first)


def _raised(error: BaseException, run: Model) -> str:
    """The exception, and the last line of the model's own file that it passed through."""
    while error.__cause__ is not None and type(error.__cause__) is type(error):
        error = error.__cause__  # SimPy raises a copy of what a process raised.
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
    own = [
        frame
        for frame in frames
        if frame.filename == getattr(getattr(run, "__code__", None), "co_filename", None)
    ] or frames
    place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
    hint = "" if own else " (it is called as run(scenario, rng))"
    return f"raised {type(error).__name__}{place}: {message_of(error).rstrip('.')}{hint}"

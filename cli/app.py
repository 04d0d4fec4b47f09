"""The list of commands, and what becomes of errors."""

import functools
import gc
import os
import sys
import traceback
from collections.abc import Callable
from typing import Annotated, Any

import typer

from .._utils import waiting
from . import supervisor
from .commands import (
    compare,
    erlang,
    fit,
    listing,
    papers,
    simulate,
    size,
    solve,
    study,
    validate,
    verify,
    whatif,
)
from .output import say, warn

COMMANDS: list[Callable[..., None]] = [
    solve.solve,
    simulate.simulate,
    compare.compare,
    validate.validate,
    study.study,
    size.size,
    whatif.whatif,
    erlang.erlang,
    fit.fit,
    papers.figures,
    papers.audit,
    papers.calibrate,
    verify.verify,
    listing.methods,
    listing.example,
]

_ACTIVITIES = {
    "solve": "Solving",
    "simulate": "Simulating",
    "compare": "Comparing the methods",
    "validate": "Checking the model",
    "study": "Running the study",
    "size": "Searching for the number of servers",
    "whatif": "Preparing the designs",
    "erlang": "Solving Erlang's formula",
    "fit": "Reading and fitting the log",
    "figures": "Computing the paper's figures",
    "audit": "Testing the claims",
    "calibrate": "Calibrating",
    "verify": "Running the recorded command again",
}
"""What a command that takes long says that it is doing, where no part of it says more."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        say(f"lossq {metadata.version('lossq')}")
        raise typer.Exit


@app.callback()
def _lossq(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """How likely an arrival at time t is to be turned away, and how far each formula holds.

    To begin: lossq example ward > ward.toml, then lossq compare ward.toml
    """


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Every failure exits with 2, because 1 is a verdict."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from .._utils import origins
        from .._utils.exceptions import LossqError

        try:
            # Files that are read are recorded, so that no output replaces one.
            with origins.recording(), waiting.doing(_ACTIVITIES.get(command.__name__, "Working")):
                command(**arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader has seen enough, as with `| head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (LossqError, OSError, MemoryError) as error:
            warn(f"error: {_message(error)}")
            raise typer.Exit(2) from None
        except (typer.Exit, KeyboardInterrupt):
            raise
        except BaseException as error:  # Even SystemExit, which only someone else's code raises.
            traceback.print_exc()
            warn(f"error: an unexpected {type(error).__name__} stopped the command; see above")
            raise typer.Exit(2) from None

    return run


def _message(error: Exception) -> str:
    from .._utils.exceptions import message_of

    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return (
        "out of memory; make the problem smaller"
        if isinstance(error, MemoryError)
        else message_of(error)
    )


for _command in COMMANDS:
    app.command(short_help=(_command.__doc__ or "").partition("\n")[0])(_guarded(_command))


def main() -> None:
    """Run the command line."""
    if supervisor.names_code(sys.argv[1:]):
        sys.exit(supervisor.watch(sys.argv[1:]))
    run_command()


def run_command() -> None:
    """`main`, in this process."""
    # Small matrices gain nothing from threads, which would also make results depend on the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Importing and compiling make a million objects that are never garbage. Python's collector
    # would spend a fifth of a short command in searching them, during the run and at exit.
    gc.set_threshold(100_000)
    try:
        with waiting.commentary(warn):
            app(prog_name="lossq")
    finally:
        gc.freeze()

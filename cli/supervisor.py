"""A command that runs the user's code is run in a second process, which this one watches.

That code may end its process with any exit status, as a C library's ``exit(0)`` does, and the
programs that it calls may write to standard output. Neither must pass for lossq's answer.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from .output import warn

_OPTIONS_FOR_CODE = ("--model", "--source")
_FINISHED = "finished with status "
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop(1)); "
    "from lossq.cli.app import run_command; from lossq.cli.supervisor import be_watched; "
    "be_watched(run_command, sys.argv.pop(1))"
)
_SECONDS_TO_STOP = 2


def names_code(arguments: Sequence[str]) -> bool:
    """Whether a command line may name a Python file to be run."""
    return any(argument.partition("=")[0] in _OPTIONS_FOR_CODE for argument in arguments)


def watch(arguments: Sequence[str]) -> int:
    """Run the command line in another process, and return the status with which to exit."""
    from .._utils import user_code

    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "journal")
        start = [sys.executable, "-P", "-c", _START, json.dumps(sys.path), str(journal)]
        with subprocess.Popen([*start, *arguments]) as process:
            status = _wait(process)
        last = user_code.last_entry(journal)
    if last.startswith(_FINISHED):
        return int(last.removeprefix(_FINISHED))
    if -status in (signal.SIGINT, signal.SIGTERM):
        return 128 - status
    how = f"exit status {status}" if status >= 0 else signal.strsignal(-status)
    where = f"in {last}" if last else "outside your code"
    warn(f"error: the process ended ({how}) {where}, so there is no result")
    return 2


def _wait(process: "subprocess.Popen[bytes]") -> int:
    """The process's exit status. A request to stop this process is passed on to it."""
    signal.signal(signal.SIGTERM, lambda *_: process.terminate())
    interrupted = False
    while True:
        try:
            # Ctrl-C at a terminal reaches both processes, and must not reach the other one twice.
            return process.wait(_SECONDS_TO_STOP if interrupted else None)
        except KeyboardInterrupt:
            interrupted = True
        except subprocess.TimeoutExpired:
            interrupted = False
            if sys.platform != "win32":
                process.send_signal(signal.SIGINT)


def be_watched(run: Callable[[], None], journal: str) -> None:
    """The other process: `run` the command, and tell the journal how it ended."""
    from .._utils import user_code

    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    _keep_standard_output()
    with user_code.journal(journal):
        try:
            run()
        except SystemExit as ending:
            user_code.enter(f"{_FINISHED}{ending.code or 0}")
            raise


def _end_with(parent: int) -> None:
    """Do not outlive a watching process that was killed."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


def _keep_standard_output() -> None:
    """Leave `sys.stdout` the only way to standard output. All else goes to standard error."""
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding)
    os.dup2(2, 1)

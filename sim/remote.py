"""What `cluster` adds to joblib's Dask back end: parcels of work, and failures that are errors."""

import hashlib
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import distributed
import joblib
from joblib._dask import DaskDistributedBackend

from ..model import limits
from .cluster import ClusterError, WorkersDiedError

T = TypeVar("T")
_GLANCE = 0.25  # Seconds between looks at the cluster's health.
_SAME_EVERYWHERE = "install the same lossq on the scheduler, on every worker and here"


@cache
def edition() -> str:
    """The version of lossq, with a digest of the code that workers run."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in ("model", "analytic", "sim", "experiments"):
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())
    return f"{metadata.version('lossq')} (code {digest.hexdigest()[:8]})"


def carry_out(parcel: bytes, expected: str | None, settings: dict[str, str | None]) -> bytes:
    """On a worker: run a pickled task under the sender's limits, and pickle the result."""
    if expected not in (None, edition()):
        raise ClusterError(
            f"the worker at {distributed.get_worker().address} has lossq {edition()}, but this is "
            f"{expected}; {_SAME_EVERYWHERE}"
        )
    for variable, value in settings.items():
        if value is None:
            os.environ.pop(variable, None)
        else:
            os.environ[variable] = value
    function, task = pickle.loads(parcel)
    with joblib.parallel_config(backend="sequential"):
        return cloudpickle.dumps(function(*task))


class Client(distributed.Client):
    """A client that gives up on a lost scheduler: a new one would know nothing of the work."""

    async def _reconnect(self) -> None:
        await self._close()


@dataclass(eq=False)
class Connection:
    """An open cluster. A `foreign` one was started by someone else, perhaps from other code."""

    client: Client
    patience: float
    foreign: bool

    def slots(self) -> int:
        """How many tasks can run at once just now."""
        try:
            if self.client.status == "running":
                return sum(self.client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, CancelledError):
            pass  # It is closing.
        raise ClusterError("the connection to the Dask scheduler was lost; restart it, and rerun")

    def wait_for_a_worker(self) -> None:
        """Return once there is one, or raise `ClusterError`."""
        deadline = time.monotonic() + self.patience
        while not self.slots():
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"the Dask cluster has had no worker for {self.patience:g} s; start some with "
                    f"`dask worker {self.client.scheduler.address}`"
                )
            time.sleep(_GLANCE)

    def require_workers(self) -> None:
        """Raise `ClusterError` unless there are workers, and they and the scheduler have lossq."""
        self.wait_for_a_worker()
        try:
            self.client.run_on_scheduler(metadata.version, "lossq")
            self.client.run(metadata.version, "lossq")
        except ImportError:
            raise ClusterError(f"part of the cluster lacks lossq; {_SAME_EVERYWHERE}") from None
        except OSError:
            pass  # A worker has just died. The rest carry on.

    def run_all(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """`function(*task)` for each task, in the order in which they finish.

        A task travels as bytes. Otherwise joblib would park its large arguments on one worker,
        and they would be lost with it.
        """
        expected = edition() if self.foreign else None
        settings = {name: os.environ.get(name) for name in map(limits.variable, limits.DEFAULTS)}
        parcels = (cloudpickle.dumps((function, task)) for task in tasks)
        parallel = joblib.Parallel(
            -1, _Backend(self), return_as="generator_unordered", batch_size=1
        )
        for result in parallel(joblib.delayed(carry_out)(p, expected, settings) for p in parcels):
            yield pickle.loads(result)


class _Backend(DaskDistributedBackend):
    """As joblib's, which waits for ever on a task that Dask has given up or cannot place."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(client=connection.client)
        self.connection = connection
        self.unfinished: set[Callable[[Any], None]] = set()

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(self.connection.slots(), 2)  # With one, joblib would run the tasks here.

    def get_nested_backend(self) -> tuple[Any, None]:
        return joblib.parallel.SequentialBackend(), None

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Future[Any]:
        def finish(outcome: Any) -> None:
            try:
                self.unfinished.remove(finish)
            except KeyError:
                return
            callback(outcome)

        def report_failure(done: Future[Any]) -> None:
            if error := done.exception():
                finish(error)

        self.unfinished.add(finish)
        future = super().submit(func, finish)
        future.add_done_callback(report_failure)
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, distributed.KilledWorker):
            raise WorkersDiedError(
                "every worker that tried one of the tasks died; if they ran out of memory, give "
                "them more"
            )
        if isinstance(out, CancelledError):
            raise ClusterError("the Dask scheduler was lost, or cancelled the work; rerun it")
        return super().retrieve_result_callback(out)

    @contextmanager
    def retrieval_context(self) -> Iterator[None]:
        over = threading.Event()
        threading.Thread(target=self._watch, args=(over,), daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _watch(self, over: threading.Event) -> None:
        while not over.wait(_GLANCE):
            try:
                self.connection.wait_for_a_worker()
            except ClusterError as error:
                for finish in self.unfinished.copy():
                    finish(error)

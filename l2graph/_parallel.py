"""Running independent tasks on this machine's cores or on a Dask cluster, with progress."""

import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from itertools import islice
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

_RESENDS = 3


def n_threads(n_jobs: int | None) -> int:
    """Count threads. None means as many as BLAS may use, so outer limits are respected."""
    if n_jobs is None:
        pools = _controller().select(user_api="blas").info()
        return min((pool["num_threads"] for pool in pools), default=joblib.cpu_count())
    return n_jobs if n_jobs > 0 else max(joblib.cpu_count() + 1 + n_jobs, 1)


def limit_threads(limit: int) -> AbstractContextManager:
    """Limit the BLAS and OpenMP pools inside a `with` block."""
    return _controller().limit(limits=limit)


def threads_for(multiplications: float) -> AbstractContextManager:
    """Keep BLAS on one thread for small work: once woken, its threads spin and slow ours."""
    return limit_threads(1) if multiplications < 1e8 else nullcontext()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # takes milliseconds, as long as a small fit


def active_cluster() -> Any:
    """Return the Dask client inside `joblib.parallel_config(backend="dask")`, else None."""
    return getattr(joblib.parallel.get_active_backend()[0], "client", None)


class Workers:
    """Runs tasks that share one array, on the active Dask cluster or else on threads."""

    def __init__(self, data: Any, n_jobs: int | None) -> None:
        self.data, self.n_jobs = data, n_jobs
        self.client = active_cluster()
        self.shared: Any = None  # the cluster's copy, which Dask frees along with this object

    def run(self, function: Callable, tasks: Iterable[tuple]) -> Iterator:
        """Yield function(data, *task) in order."""
        if self.client is None:
            return on_threads(lambda task: function(self.data, *task), tasks, self.n_jobs)
        return self._on_cluster(function, iter(tasks))

    def _on_cluster(self, function: Callable, tasks: Iterator[tuple]) -> Iterator:
        """Dask reruns a dead worker's tasks, but cannot restore data that only it held."""
        client = self.client
        waiting: deque[tuple] = deque()
        for _ in range(_RESENDS + 1):
            client.wait_for_workers(1, timeout=60)
            ahead = 3 * max(sum(client.nthreads().values()), 1)
            if self.shared is None:
                self.shared = client.scatter(self.data, hash=False)
            running: deque = deque()
            try:
                while True:
                    waiting.extend(islice(tasks, max(ahead - len(waiting), 0)))
                    if not waiting:
                        return
                    for task in list(waiting)[len(running) :]:
                        running.append(client.submit(function, self.shared, *task, pure=False))
                    result = running[0].result()
                    running.popleft()
                    waiting.popleft()
                    yield result
            except CancelledError:
                self.shared = None
            finally:
                client.cancel(list(running))
        raise RuntimeError(
            f"The Dask cluster lost the data {_RESENDS + 1} times. See its workers' logs."
        )


def on_threads(function: Callable, items: Iterable, n_jobs: int | None) -> Iterator:
    """Yield function(item) in order. Few items are drawn ahead, so an interrupt is prompt."""
    count = n_threads(n_jobs)
    with limit_threads(1):
        if count == 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(count) as pool:
            running: deque[Future] = deque()
            try:
                for item in items:
                    running.append(pool.submit(function, item))
                    if len(running) > 2 * count:
                        yield running.popleft().result()
                while running:
                    yield running.popleft().result()
            finally:
                pool.shutdown(cancel_futures=True)


def progress(
    items: Iterable, label: str, verbose: bool | str, total: int | None = None
) -> Iterable:
    """Wrap items in a bar. "auto" shows it after 2 s, and only in a terminal or in Jupyter."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not verbose or (verbose == "auto" and not watched):
        return items
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then prints text
        from tqdm.auto import tqdm

    return tqdm(items, label, total, leave=False, delay=2 if verbose == "auto" else 0)

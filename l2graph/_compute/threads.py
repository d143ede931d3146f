"""Sharing this machine's cores within a fit and between fits, and showing progress."""

import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from itertools import islice
from numbers import Integral
from operator import length_hint

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from l2graph._checks import check

_SMALL_WORK = 1e8  # multiplications; once woken, BLAS's threads spin and slow ours
_PATIENCE = 2  # seconds before verbose="auto" shows a bar

# The `n_jobs` and `verbose` of the innermost `resources` block.
_settings: ContextVar[tuple[int, bool | str]] = ContextVar("settings", default=(0, False))


@cache
def _pools(api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=api)  # takes as long as a small fit


class _ProcessState:
    """BLAS's thread count and the warnings filters, which all Python threads share.

    Code that saves and restores them, scikit-learn's included, goes wrong when two threads
    interleave. So the first user saves them, the lowest limit holds, and the last user restores.
    """

    def __init__(self) -> None:
        self.lock, self.saved = threading.RLock(), ExitStack()
        self.limits: list[int] = []

    def allowed(self) -> int:
        """Return the threads that BLAS had before any limit of ours."""
        with self.lock:
            counts = (pool.num_threads for pool in _pools("blas").lib_controllers)
            return self.outer if self.limits else min(counts, default=0) or joblib.cpu_count()

    @contextmanager
    def limit(self, count: int) -> Iterator[None]:
        with self.lock:
            if not self.limits:
                self.outer: int = self.allowed()
                self.saved.enter_context(warnings.catch_warnings())
                self.saved.enter_context(_pools("blas").limit(limits=count))
            self.limits.append(count)
            self._apply()
        try:
            yield
        finally:
            with self.lock:
                self.limits.remove(count)
                self._apply()

    def _apply(self) -> None:
        """Set the lowest limit, or restore what was saved if none is left."""
        if not self.limits:
            return self.saved.close()
        for pool in _pools("blas").lib_controllers:
            pool.set_num_threads(min(self.limits))


_process = _ProcessState()


def n_threads() -> int:
    """Count the threads that the running work may use."""
    return _settings.get()[0] or _process.allowed()


@contextmanager
def resources(n_jobs: int | None = None, verbose: bool | str | None = None) -> Iterator[None]:
    """Set the threads and the progress bars of everything inside a `with` block.

    None keeps those of the block around it. Outside any, there are as many threads as BLAS may
    use, so that a caller's limits are respected, and no bars.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    if not isinstance(verbose, Integral | None):
        check("verbose", verbose, "auto", True, False)
    count = n_jobs or n_threads()
    count = count if count > 0 else max(joblib.cpu_count() + 1 + count, 1)
    token = _settings.set((count, _settings.get()[1] if verbose is None else verbose))
    try:
        # OpenMP's limit, unlike BLAS's, belongs to the calling thread.
        with _process.limit(count), _pools("openmp").limit(limits=count):
            yield
    finally:
        _settings.reset(token)


def threads_for(multiplications: float) -> AbstractContextManager:
    """Keep small work on one thread."""
    return resources(1) if multiplications < _SMALL_WORK else nullcontext()


@contextmanager
def without_blas_threads() -> Iterator[None]:
    """Leave all cores to `on_threads`, in work that consists of many tasks of middling size.

    After each product that woke them, BLAS's threads would spin for longer than such a task takes.
    """
    with _process.limit(1):
        yield


def on_threads(function: Callable, items: Iterable) -> Iterator:
    """Yield function(item) in order, each call on one thread. A lone item may use them all."""
    count = n_threads()
    if count == 1 or length_hint(items) == 1:
        yield from map(function, items)
        return
    alone = resources(1)(function)
    with without_blas_threads(), ThreadPoolExecutor(count) as pool:
        yield from in_order((pool.submit(alone, item) for item in items), ahead=2 * count)


def in_order(futures: Iterator[Future], ahead: int) -> Iterator:
    """Yield the results of futures that start as they are drawn.

    Few are drawn ahead, so an interrupt is prompt, and a task can use what earlier ones found.
    """
    running = deque(islice(futures, ahead))
    try:
        while running:
            running.extend(islice(futures, 1))
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def progress(items: Iterable, label: str, total: int | None = None) -> Iterable:
    """Wrap items in a bar. verbose="auto" shows it only in a terminal or in Jupyter."""
    verbose = _settings.get()[1]
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not verbose or (verbose == "auto" and not watched):
        return items
    # A line of text, also in Jupyter, where even a hidden widget would send a dozen messages.
    delay = _PATIENCE if verbose == "auto" else 0
    return tqdm(items, label, total, leave=False, position=0, delay=delay)

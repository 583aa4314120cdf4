"""The one parallel map, with a progress bar."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from sm_envmodels.base.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_IN_TASK = ContextVar("in_task", default=False)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded() -> Any:
    """A context with one BLAS thread.

    Our matrices are too small to gain from threads, and sums split over threads round
    differently, which would make results depend on ``n_jobs``.
    """
    return _thread_pools().limit(limits=1)


def _run(function: Callable[[Task], Result], task: Task) -> Result:
    outer = _IN_TASK.set(True)
    try:
        with single_threaded():
            return function(task)
    finally:
        _IN_TASK.reset(outer)


def progress_bar(
    total: int, description: str, progress: bool | None, items: Any = None, **options: Any
) -> Any:
    """A tqdm bar. With ``progress=None`` it shows only on a terminal or as a notebook's widget."""
    with warnings.catch_warnings():
        # In a notebook without ipywidgets this import warns, even if no bar is wanted.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    hidden = None if progress is None else not progress
    return tqdm(items, total=total, desc=description, disable=hidden, **options)


def parallel_map(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    n_jobs: int = -1,
    progress: bool | None = None,
    description: str = "",
) -> Iterator[Result]:
    """Yield ``function(task)`` for each task, in order.

    ``n_jobs=-1`` uses every core. ``progress=None`` shows the bar only on a terminal or in a
    notebook. A task that needs random numbers carries its own generator from `rng.streams`. A map
    within a task stays in that task's thread.
    """
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of processes, or -1 for all; got {n_jobs!r}.")
    results = (_run(function, task) for task in tasks)
    # Inside a Dask worker even joblib's one job would go back to the scheduler, and give up its
    # thread while it holds its locks.
    if not _IN_TASK.get():
        from joblib import Parallel, delayed

        jobs = n_jobs if len(tasks) > 1 else 1
        workers = Parallel(n_jobs=jobs, return_as="generator", batch_size=1)
        results = workers(delayed(_run)(function, task) for task in tasks)
    yield from progress_bar(len(tasks), description, progress, results)


def counting(blocks: Iterable[Any], total: int, description: str) -> Iterator[Any]:
    """Pass blocks of draws on, with a `progress_bar` once they have taken two seconds.

    The draws lie along a block's last axis, and number ``total``.
    """
    with progress_bar(total, description, None, delay=2, leave=False) as bar:
        for block in blocks:
            yield block
            bar.update(block.shape[-1])


@contextmanager
def cluster(scheduler: str | None) -> Iterator[None]:
    """Send every `parallel_map` inside to a Dask scheduler, if an address is given."""
    if scheduler is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask: install the package with its dask extra."
        ) from None
    try:
        client = Client(scheduler)
    except (OSError, ValueError) as error:
        raise InputError(f"Could not reach the Dask scheduler at {scheduler}: {error}") from error
    with client, parallel_config(backend="dask"):
        yield

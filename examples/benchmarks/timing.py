"""What the benchmarks share: one core, and times taken side by side in one run."""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

threadpool_limits(1)


def sized(full, tiny):
    """The tiny size where SM_ENVMODELS_QUICK is set, as in the tests. Its figures mean nothing."""
    return tiny if os.environ.get("SM_ENVMODELS_QUICK") else full


def seconds(function, repeats=3):
    """The least processor time of several calls, which other programs disturb least."""
    times = []
    for _ in range(sized(repeats, 1)):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def _peak(function):
    function()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def peak_megabytes(function):
    """The peak memory of a new process that calls a module-level function."""
    if sized(False, True):
        return _peak(function)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_peak, function).result()


def report(what, top, bottom, target):
    """Print a ratio of two times beside its target."""
    print(
        f"{what}: {top:.3g} s / {bottom:.3g} s = {top / bottom:.1f} (target: {target})", flush=True
    )

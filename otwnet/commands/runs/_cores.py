"""Sharing out the cores among processes that run at once."""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def core_count() -> int:
    """The cores that this process may use, within any container's or scheduler's limit."""
    import joblib

    return joblib.cpu_count()


def threads_each(processes: int) -> int:
    """An equal share of the cores, and no more than the user's OMP_NUM_THREADS."""
    share = max(1, core_count() // processes)
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(share, int(limit)) if limit.isdigit() and int(limit) > 0 else share

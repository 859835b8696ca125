"""Settings of the whole process, which the command line may make and a library may not."""

import atexit
import gc
import os
import sys

# By default an idle OpenMP thread spins for milliseconds, on a core that another job's threads then
# wait for at every barrier. These leave a spin that only bridges two operations in a row.
SHORT_WAITS = {
    "OMP_WAIT_POLICY": "PASSIVE",
    "GOMP_SPINCOUNT": "1000",  # GNU's OpenMP
    "KMP_BLOCKTIME": "0",  # Intel's and LLVM's
    "OPENBLAS_THREAD_TIMEOUT": "16",  # 2 ** 16 cycles
}
# New objects between two collections of cycles. Imports make about a million, and no garbage.
YOUNG_OBJECTS = 100_000


def tune_process() -> None:
    """Call this before torch and NumPy are imported, which is when they read the variables."""
    if not SHORT_WAITS.keys() & os.environ.keys():  # else the user has chosen how threads wait
        os.environ.update(SHORT_WAITS)
    gc.set_threshold(YOUNG_OBJECTS)
    # Python would search all objects for cycles several times on its way out. Handlers run last to
    # first, so those of the libraries still come before this one.
    atexit.register(_skip_collections)


def _skip_collections() -> None:
    gc.freeze()
    # Lightning imports Triton where it is installed, which would list its frozen objects as leaks.
    if "triton" in sys.modules:
        sys.stderr.flush()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)

"""Tunes the whole Python process for speed.

Only the commands and their workers do this. Used as a library, Rangewatch leaves the process alone.
"""

import atexit
import gc
import os

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_process() -> None:
    """Limit BLAS to one thread and make garbage collection rarer, for the whole process."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # see worker_pool.one_blas_thread
    # At the default of 700, a query of 1,000 rows makes the collector visit every imported object.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # spares the collection at exit from visiting them too

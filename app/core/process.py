"""Settings of the whole process, for the commands and their workers. A library sets none."""

import atexit
import gc
import os

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # see worker_pool.one_blas_thread
    # At Python's 700, a query of a thousand rows has the collector walk all that imports made.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # nor need it walk them on the way out

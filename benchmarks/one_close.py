"""Fetches and scans one day, as the separate process that the close benchmarks time.

Run it as `python -m benchmarks.one_close DAY WORKERS TEMPLATES`. 0 workers means the default.
"""

import sys

from app.core.process import tune_process

if __name__ == "__main__":
    tune_process()  # as every command does

    # Imported late, as in a real command, because each worker process imports this file again.
    from benchmarks.closing import one_close

    one_close(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))

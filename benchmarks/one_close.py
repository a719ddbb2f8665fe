"""The process that is measured: one_close.py DAY WORKERS TEMPLATES. 0 workers is the default."""

import sys

from app.core.process import tune_process

if __name__ == "__main__":
    tune_process()  # as every command does

    from benchmarks.closing import one_close  # as late as in a command: workers import this file

    one_close(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))

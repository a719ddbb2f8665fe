"""Times `rangewatch --help` against a Python interpreter that does nothing."""

import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks.support import RANGEWATCH, print_table, seconds


def main() -> None:
    ours, bare = (
        median(seconds(partial(subprocess.check_output, command)) for _ in range(15))
        for command in ([*RANGEWATCH, "--help"], [sys.executable, "-c", "pass"])
    )
    print_table(["rangewatch --help", "python -c pass"], [[f"{ours:.2f} s", f"{bare:.2f} s"]])

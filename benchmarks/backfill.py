"""Times a scan of five years of 20 instruments, with one worker and with two."""

import subprocess
import sys

from benchmarks.support import RANGEWATCH, fresh_world, measure, print_table, seconds
from tests.support.market import bars

_BUSY_LOOP = (
    "from detector import detect, simulate\n"
    "curves = simulate(n_curves=120, n_points=78).curves\n"
    "for _ in range(3000): detect(curves)"
)


def main() -> None:
    times, verdicts = [], []
    for workers in (1, 2):
        with fresh_world() as world:
            for number in range(20):
                world.load(bars("2021-01-04", "2025-12-31", symbol=f"S{number}"), f"S{number}")
            times.append(measure([*RANGEWATCH, "scan", "--workers", workers], world)[0])
            verdicts.append(world.sql("SELECT instrument_id, date, status, distance FROM verdicts"))
    assert verdicts[0] == verdicts[1]
    ceiling = 2 * _independent_processes(1) / _independent_processes(2)
    print_table(
        ["Verdicts", "1 worker", "2 workers", "Speed-up", "This machine's ceiling"],
        [
            [
                f"{len(verdicts[0]):,}",
                *(f"{t:.0f} s" for t in times),
                f"{times[0] / times[1]:.2f}",
                f"{ceiling:.2f}",
            ]
        ],
    )


def _independent_processes(count: int) -> float:
    """Return the seconds that `count` unrelated busy processes take to finish side by side.

    This shows the best speed-up possible: two virtual cores may share one real core.
    """
    processes = [subprocess.Popen([sys.executable, "-c", _BUSY_LOOP]) for _ in range(count)]
    return seconds(lambda: [process.wait() for process in processes])

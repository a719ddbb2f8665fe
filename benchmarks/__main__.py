"""Runs the benchmarks named on the command line, or all of them, and prints Markdown tables."""

import argparse
import importlib
import os
from pathlib import Path

NAMES = [
    "risk",
    "portfolios",
    "replayed_warnings",
    "paper",
    "grid",
    "choices",
    "segments",
    "other_noise",
    "real",
    "events",
    "whitened_events",
    "detect",
    "release",
    "close",
    "portfolio_speed",
    "live",
    "vendor_close",
    "imports",
    "backfill",
    "loss_behind_backfill",
    "api",
    "pages",
    "polling",
    "startup",
]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Run benchmarks, and print their results as Markdown.",
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"benchmarks to run; default: {' '.join(NAMES)}"
    )
    parser.add_argument(
        "--data", type=Path, help="folder with SPY_5min.csv.gz and the other real bars"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    if options.data:
        os.environ["BENCHMARK_DATA"] = str(options.data.resolve())

    from benchmarks.support import Unavailable

    for name in options.names or NAMES:
        print(f"\n## {name}", flush=True)
        try:
            importlib.import_module(f"benchmarks.{name}").main()
        except Unavailable as reason:
            print(f"Skipped: {reason}")


if __name__ == "__main__":
    main()

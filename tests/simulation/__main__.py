"""python -m tests.simulation [--seeds 0-33] [--closes 63] [--postgres] [--without GUARD]"""

import argparse
import logging
import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

from app.jobs.worker_pool import one_blas_thread
from tests.simulation.faults import WITHOUT
from tests.simulation.reporting import simulate
from tests.support.postgres import scratch_database


def run_seed(seed, closes, postgres):
    logging.disable()
    with (
        one_blas_thread(),
        tempfile.TemporaryDirectory() as folder,
        scratch_database() if postgres else nullcontext() as url,
    ):
        return simulate(seed, Path(folder), url, closes=closes)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", default="0-33", help="one, or FIRST-LAST")
    parser.add_argument("--closes", type=int, default=63)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--without", choices=WITHOUT, help="take out a guard")
    options = parser.parse_args()
    for name, broken in WITHOUT.get(options.without, {}).items():
        mock.patch(name, broken).start()
    first, _, last = options.seeds.partition("-")
    seeds, years, failed = range(int(first), int(last or first) + 1), 0, 0
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        for outcome in pool.map(
            partial(run_seed, closes=options.closes, postgres=options.postgres), seeds
        ):
            years, failed = years + outcome.instrument_years, failed + bool(outcome.failure)
            print(outcome.failure or f"Seed {outcome.seed} holds.", flush=True)
    print(f"{len(seeds)} seeds, {years:.0f} instrument-years, {failed} failed.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())

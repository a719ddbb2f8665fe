"""python -m tests.simulation [--seeds 0-33] [--closes 63] [--postgres] [--without GUARD|each]"""

import argparse
import logging
import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

from app.core.process import tune_process
from app.jobs.worker_pool import one_blas_thread
from tests.simulation.faults import WITHOUT
from tests.simulation.reporting import simulate
from tests.support.postgres import scratch_database


def run_seed(seed, closes, postgres, without):
    logging.disable()
    tune_process()
    with (
        ExitStack() as patches,
        one_blas_thread(),
        tempfile.TemporaryDirectory() as folder,
        scratch_database() if postgres else nullcontext() as url,
    ):
        for name, broken in WITHOUT.get(without, {}).items():
            patches.enter_context(mock.patch(name, broken))
        return simulate(seed, Path(folder), url, closes=closes)


def run_seeds(pool, run, seeds):
    """Print how each seed went, and return whether all held."""
    years, failed = 0, 0
    for outcome in pool.map(run, seeds):
        years, failed = years + outcome.instrument_years, failed + bool(outcome.failure)
        print(outcome.failure or f"Seed {outcome.seed} holds.", flush=True)
    print(f"{len(seeds)} seeds, {years:.0f} instrument-years, {failed} failed.")
    return not failed


def is_missed(guard, run, seeds):
    """Print the first seed that fails without the guard, and return whether there is one."""
    for outcome in map(partial(run, without=guard), seeds):
        if outcome.failure:
            rules = [line for line in outcome.failure.splitlines()[1:] if line[0] != " "]
            print(f"Without {guard}, seed {outcome.seed} fails: {rules[0]}", flush=True)
            return True
    print(f"Without {guard}, every seed holds. The simulation does not prove it.", flush=True)
    return False


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", default="0-33", help="one, or FIRST-LAST")
    parser.add_argument("--closes", type=int, default=63)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument(
        "--without",
        choices=[*WITHOUT, "each"],
        help="take out a guard. With `each`, take out all in turn, and expect a failure for each",
    )
    options = parser.parse_args()
    first, _, last = options.seeds.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    run = partial(run_seed, closes=options.closes, postgres=options.postgres)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        if options.without == "each":
            return not all(list(pool.map(partial(is_missed, run=run, seeds=seeds), WITHOUT)))
        return not run_seeds(pool, partial(run, without=options.without), seeds)


if __name__ == "__main__":
    sys.exit(main())

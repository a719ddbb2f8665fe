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
from tests.simulation.faults import CLOSES_OF_A_PROOF, PROVING_SEED, WITHOUT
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


def prove_guards(pool, run):
    """Print whether each guard's seed fails without it, and return whether all are proved.

    The seeds also run with every guard in, as a seed that fails anyway would prove nothing.
    """
    without = {guard: pool.submit(run, seed, without=guard) for guard, seed in PROVING_SEED.items()}
    is_proved = run_seeds(pool, partial(run, without=None), sorted(set(PROVING_SEED.values())))
    for guard, running in without.items():
        outcome = running.result()
        rules = [line for line in outcome.failure.splitlines()[1:] if line[0] != " "]
        verdict = f"fails: {rules[0]}" if rules else "holds. The simulation does not prove it."
        print(f"Without {guard}, seed {outcome.seed} {verdict}", flush=True)
        is_proved &= bool(rules)
    return is_proved


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", default="0-33", help="one, or FIRST-LAST")
    parser.add_argument("--closes", type=int, default=63)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument(
        "--without",
        choices=[*WITHOUT, "each"],
        help="take out a guard. With `each`, take out each in turn, on the seed that proves it",
    )
    options = parser.parse_args()
    first, _, last = options.seeds.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    run = partial(run_seed, closes=options.closes, postgres=options.postgres)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        if options.without == "each":
            return not prove_guards(pool, partial(run, closes=CLOSES_OF_A_PROOF))
        return not run_seeds(pool, partial(run, without=options.without), seeds)


if __name__ == "__main__":
    sys.exit(main())

"""Runs one seed, and tells what broke, with the history that bears on it."""

import datetime as dt
from typing import NamedTuple

from tests.simulation.invariants import breaches
from tests.simulation.running import Simulation

_LINES = 12
_LOOK_BACK = dt.timedelta(days=8)


class SeedOutcome(NamedTuple):
    seed: int
    instrument_years: float
    digest: str
    failure: str  # empty if all holds


def simulate(seed, folder, url=None, *, closes):
    with Simulation(seed, folder, url, closes=closes) as run:
        try:
            run.run()
            found = breaches(run)
        except Exception as error:
            error.add_note(f"In seed {seed}, at {run.world.now}.")
            raise
        lines = []
        for rule in sorted({breach.rule for breach in found}):
            first, *others = sorted(breach for breach in found if breach.rule == rule)
            lines += [f"{rule}: {first.text} ({len(others)} more)", *_history(run, first)]
        heading = f"Seed {seed} fails: python -m tests.simulation --seeds {seed} --closes {closes}"
        years = len(run.market.funds) * closes / 252
        return SeedOutcome(seed, years, run.digest(), "\n".join([heading, *lines]) if lines else "")


def _history(run, breach):
    words = (
        *breach.about,
        "service",
        "holidays",
        ": down",
        ": without",
        ": empty",
        "history",
        ": throttling",
    )
    bearing = [
        f"    {moment:%m-%d %H:%M} {text}"
        for moment, text in sorted(run.history)
        if breach.at - _LOOK_BACK <= moment <= breach.at and any(word in text for word in words)
    ]
    return bearing[-_LINES:]
